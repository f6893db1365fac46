import { formatHostPort, parseIp, parseSubnet, type Subnet, subnetHolds } from '@wanopt/config/plain';
import type { Route } from '@wanopt/tunnel';
import type { PassReason, Policy } from '../commands.js';
import { HEALTH_MS, type PeerHealth } from '../handover.js';
import { Routes } from '../intake/routes.js';
import type { Naming } from '../naming.js';
import type { Occupancy } from '../occupancy.js';

/** A peer whose thread has not reported for this long is taken to be down. */
const STALE_HEALTH_MS = 4 * HEALTH_MS;
/** For how long connections go straight through after one like them could not be carried, and so had to wait. */
const AVOID_MS = 30_000;
const MAX_AVOIDED = 10_000;

export type Decision =
  | { action: 'optimize' | 'compress'; pairId: string; peer: number; rttMs: number }
  | { action: 'pass'; reason: PassReason; peer: number };

/** Policy for the bridge: what to do with a connection that has no context yet. Does no I/O. */
export class Decider {
  /** False while the routers of a one-armed appliance cannot be relied on to send it the rest of a connection. */
  isRedirected = (): boolean => true;
  readonly #occupancy: Occupancy;
  readonly #naming: Naming;
  readonly #health = new Map<string, PeerHealth & { atMs: number }>();
  readonly #avoided = new Map<string, { reason: PassReason; untilMs: number; isSure: boolean }>();
  #routes = new Routes([], []);
  #numbers = new Map<string, number>();
  #reachable: Subnet[] = [];
  #blockedUntilMs = 0;

  constructor(occupancy: Occupancy, naming: Naming) {
    this.#naming = naming;
    this.#occupancy = occupancy;
  }

  get isBlocked(): boolean {
    return performance.now() < this.#blockedUntilMs;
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
      if (health.obstacle !== this.#health.get(health.pairId)?.obstacle) this.#avoided.clear();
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
    if (this.#occupancy.isFull) return pass('limit');
    if (this.isBlocked) return pass('blocked');
    const ip = parseIp(client.host)!;
    if (!this.#reachable.some((subnet) => subnetHolds(subnet, ip))) return pass('no-route');
    const avoided = this.#avoided.get(formatHostPort(server));
    if (avoided?.isSure && nowMs < avoided.untilMs) return pass(avoided.reason);
    return { action, pairId, peer, rttMs: health.rttMs };
  }

  /** A connection was tried, and then had to go straight through after all. */
  failed({ server }: Route, reason: PassReason): void {
    const nowMs = performance.now();
    if (reason === 'blocked') this.#blockedUntilMs = nowMs + AVOID_MS;
    if (reason !== 'one-way' && reason !== 'no-answer' && reason !== 'peer-refused') return;
    const key = formatHostPort(server);
    // One answer that is late or a refusal may be chance.
    const isSure = reason === 'one-way' || nowMs < (this.#avoided.get(key)?.untilMs ?? 0);
    if (this.#avoided.size >= MAX_AVOIDED) this.#avoided.clear();
    this.#avoided.set(key, { reason, untilMs: nowMs + AVOID_MS, isSure });
  }

  succeeded({ server }: Route): void {
    this.#avoided.delete(formatHostPort(server));
  }
}
