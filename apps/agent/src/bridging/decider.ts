import { formatHostPort, parseIp, parseSubnet, type Subnet, subnetHolds } from '@wanopt/config/plain';
import { type IpVersion, versionOf } from '@wanopt/intercept/ip-version';
import { SHED_MS } from '@wanopt/intercept/marks';
import type { Route } from '@wanopt/tunnel';
import type { PassReason, Policy } from '../commands.js';
import { HEALTH_MS, type PeerHealth } from '../handover.js';
import { Routes } from '../intake/routes.js';
import type { Naming } from '../naming.js';
import type { Occupancy } from '../occupancy.js';
import { Handshakes } from './handshakes.js';
import { Recent } from './recent.js';

/** A peer whose thread has not reported for this long is taken to be down. */
const STALE_HEALTH_MS = 4 * HEALTH_MS;
/** For how long connections go straight through after one like them could not be carried, and so had to wait. */
const AVOID_MS = 30_000;
const MAX_AVOIDED = 10_000;

export type Decision =
  | { action: 'optimize' | 'compress'; pairId: string; peer: number; rttMs: number }
  | { action: 'pass'; reason: PassReason; peer: number };

/** A server and port whose connections have had to go straight through after they were tried. */
interface Avoided {
  reason: PassReason;
  untilMs: number;
  isSure: boolean;
  /** Of the last connection that was tried. */
  client: string;
  /** The server did not answer the peer, and then did answer that very client. */
  answersDirectly: boolean;
}

/** Policy for the bridge: what to do with a connection that has no context yet. Does no I/O. */
export class Decider {
  /** False while the routers of a one-armed appliance cannot be relied on to send it the rest of a connection. */
  isRedirected = (): boolean => true;
  /** False while the self-check does not show that a client's connection can be accepted here. */
  canAccept: (version: IpVersion) => boolean = () => false;
  readonly handshakes = new Handshakes();
  readonly #occupancy: Occupancy;
  readonly #naming: Naming;
  readonly #health = new Map<string, PeerHealth & { atMs: number }>();
  readonly #avoided = new Map<string, Avoided>();
  /** The clients that the kernel has been told to pass, each until a time. Some of their SYNs were on the way. */
  readonly #shed = new Recent<number>(SHED_MS);
  #routes = new Routes([], []);
  #numbers = new Map<string, number>();
  #reachable: Subnet[] = [];

  constructor(occupancy: Occupancy, naming: Naming) {
    this.#naming = naming;
    this.#occupancy = occupancy;
  }

  /** The servers that are being passed because they answer their clients, but not the peer. */
  get unansweredAtPeers(): string[] {
    const nowMs = performance.now();
    return [...this.#avoided].flatMap(([server, { isSure, untilMs, answersDirectly }]) =>
      isSure && answersDirectly && nowMs < untilMs ? server : [],
    );
  }

  apply(policy: Policy, routes: Routes): void {
    this.#routes = routes;
    this.#numbers = new Map(policy.peers.map(({ pairId, number }) => [pairId, number]));
    this.#occupancy.apply(policy);
    this.#avoided.clear();
  }

  setReachable(subnets: string[]): void {
    this.#reachable = subnets.map(parseSubnet);
  }

  heard(peers: PeerHealth[]): void {
    for (const health of peers) {
      // Then it was the peer, and not its servers, that kept connections waiting.
      const before = this.#health.get(health.pairId);
      const isChanged =
        health.obstacle !== before?.obstacle || health.blockedVersions.join() !== before?.blockedVersions.join();
      if (isChanged) this.#avoided.clear();
      this.#health.set(health.pairId, { ...health, atMs: performance.now() });
    }
  }

  /** The number of the peer that serves a host; 0 if none does. */
  peerOf(host: string): number {
    return this.#numbers.get(this.#routes.remotePeerFor(host) ?? '') ?? 0;
  }

  decide({ client, server }: Route): Decision {
    const pairId = this.#routes.remotePeerFor(server.host);
    if (!pairId) return { action: 'pass', reason: 'no-peer', peer: 0 };
    const peer = this.#numbers.get(pairId)!;
    const pass = (reason: PassReason): Decision => ({ action: 'pass', reason, peer });
    const { action } = this.#naming.judge('tcp', client, server, this.#naming.begin('tcp', client, server).names);
    if (action === 'pass') return pass('rule');
    if (this.#occupancy.isDraining) return pass('draining');
    if (!this.isRedirected()) return pass('not-redirected');

    const nowMs = performance.now();
    const health = this.#health.get(pairId);
    if (!health || nowMs - health.atMs > STALE_HEALTH_MS) return pass('peer-down');
    if (health.obstacle) return pass(health.obstacle);
    const version = versionOf(client.host);
    if (this.#occupancy.isFull || this.isShed(client.host)) return pass('limit');
    const ip = parseIp(client.host)!;
    if (!this.#reachable.some((subnet) => subnetHolds(subnet, ip))) return pass('no-route');
    if (!this.canAccept(version) || this.handshakes.isSuspended({ client, server })) return pass('blocked');
    if (health.blockedVersions.includes(version)) return pass('peer-not-inline');
    const avoided = this.#avoided.get(formatHostPort(server));
    if (avoided?.isSure && nowMs < avoided.untilMs) return pass(avoided.reason);
    return { action, pairId, peer, rttMs: health.rttMs };
  }

  /** A connection was tried, and then had to go straight through after all. */
  failed({ client, server }: Route, reason: PassReason): void {
    const nowMs = performance.now();
    if (reason !== 'one-way' && reason !== 'no-answer' && reason !== 'peer-refused') return;
    const key = formatHostPort(server);
    // One answer that is late or a refusal may be chance.
    const isSure = reason === 'one-way' || nowMs < (this.#avoided.get(key)?.untilMs ?? 0);
    if (this.#avoided.size >= MAX_AVOIDED) this.#avoided.clear();
    this.#avoided.set(key, {
      reason,
      untilMs: nowMs + AVOID_MS,
      isSure,
      client: formatHostPort(client),
      answersDirectly: false,
    });
  }

  /** A connection that passed has been answered by its server. */
  answeredDirectly({ client, server }: Route): void {
    const avoided = this.#avoided.size ? this.#avoided.get(formatHostPort(server)) : undefined;
    if (avoided?.reason === 'no-answer' && avoided.client === formatHostPort(client)) avoided.answersDirectly = true;
  }

  isShed(client: string): boolean {
    return performance.now() < (this.#shed.get(client) ?? 0);
  }

  shed(client: string): void {
    this.#shed.set(client, performance.now() + SHED_MS);
  }

  succeeded({ server }: Route): void {
    this.#avoided.delete(formatHostPort(server));
  }
}
