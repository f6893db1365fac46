import { setTimeout as sleep } from 'node:timers/promises';
import { formatHostPort } from '@wanopt/config/plain';
import type { Context, ContextTable } from '@wanopt/context-table';
import {
  type Ends,
  type HeldFrame,
  keepFrame,
  type LoggedPacket,
  PacketPath,
  type PathDevice,
} from '@wanopt/intercept';
import { DATAGRAM_ODDS, readIcmpError, readTcp, readUdp, TCP_FLAG, type TcpSegment } from '@wanopt/intercept';
import { HEARTBEAT_MS, IP_VERSIONS, type IpVersion, type PathState, versionOf } from '@wanopt/intercept';
import { Socket } from '@wanopt/native';
import type { Route } from '@wanopt/tunnel';
import type { OneArmedPolicy, PassReason, Policy } from '../commands.js';
import { isCarried, tcpKey, unpacked } from '../contexts.js';
import { type Handback, HEALTH_MS } from '../handover.js';
import type { Hosts } from '../intake/hosts.js';
import type { Naming } from '../naming.js';
import { Redirection, type RedirectionStatus } from '../one-armed/redirection.js';
import type { Tally } from '../tally.js';
import type { Tracer } from '../tracer.js';
import type { PassedUsage } from '../usage.js';
import { Backlog } from './backlog.js';
import type { Decider } from './decider.js';
import { HeldSyns, nameOf, type Syn } from './held-syns.js';
import { OwnSyns } from './own-syns.js';
import { PassedDatagrams } from './passed-datagrams.js';
import { PassedFlows } from './passed-flows.js';
import type { Side } from './passed-name.js';
import { PassedTotals } from './passed-totals.js';
import { Recent } from './recent.js';
import { type ProbeFailure, SelfCheck } from './self-check.js';

const SWEEP_MS = 1000;
const RECENT_MS = 3000;
/** Real connections that cross show for this long that a probe was stopped by a deliberate filter. */
const CROSSING_MEMORY_MS = 600_000;
// Time for another thread to reset a flow, so that its server has forgotten it when the new SYN comes.
const RESET_MS = 20;

const routeOf = ({ source, destination }: Ends): Route => ({ client: unpacked(source), server: unpacked(destination) });
const backwards = ({ source, destination }: Ends): Ends => ({ source: destination, destination: source });

interface Surroundings {
  table: ContextTable;
  decider: Decider;
  naming: Naming;
  hosts: Hosts;
  tally: Tally;
  tracer: Tracer;
  policy: () => Policy;
  /** Other probes of the self-check fail than before. */
  onSelfCheck: () => void;
}

export interface PathReport {
  /** `silent` while heartbeats do not come back, and `blocked` while no family's connections can be diverted. */
  state: 'active' | 'silent' | 'blocked';
  failures: ProbeFailure[];
  /** The families that this site and a peer both serve, and in which the bridge has no route. */
  unrouted: IpVersion[];
  /** Connections that pass because real handshakes like theirs have failed here, or at the server's site. */
  suspended: string[];
  unansweredAtPeers: string[];
}

export interface ArmTerms {
  policy: OneArmedPolicy;
  ownAddresses: string[];
}

/**
 * The intake thread's side of the bridge: it gives each packet that the rules hand over to whatever deals with it.
 * With one arm all is the same, but that the routers must be told whether to redirect.
 */
export class Bridge {
  readonly #path: PacketPath;
  readonly #table: ContextTable;
  readonly #decider: Decider;
  readonly #hosts: Hosts;
  readonly #tracer: Tracer;
  readonly #held: HeldSyns;
  readonly #passed: PassedFlows;
  readonly #datagrams: PassedDatagrams;
  readonly #totals = new PassedTotals();
  readonly #ownSyns: OwnSyns;
  readonly #redirection: Redirection | undefined;
  readonly #released = new Recent<{ frame: HeldFrame; how: 'passToWan' | 'passToLan' }>(RECENT_MS);
  readonly #timers: NodeJS.Timeout[];
  readonly #backlog = new Backlog();
  readonly #selfCheck: SelfCheck;
  readonly #policy: () => Policy;
  /** When a real connection that passes last completed its handshake, since the probe for forwarding began to fail. */
  readonly #crossedAtMs = new Map<IpVersion, number>();
  #pathState: PathState | undefined;
  #heldCount = 0;
  #isClosed = false;

  constructor(
    device: PathDevice,
    arm: ArmTerms | undefined,
    { policy, onSelfCheck, table, decider, naming, hosts, tally, tracer }: Surroundings,
  ) {
    this.#path = new PacketPath(
      device,
      arm !== undefined,
      (logged) => this.#onPacket(logged),
      (fd) => this.#onAccepted(new Socket(fd)),
    );
    const isStandby = (): boolean => Boolean(policy().isStandby);
    try {
      this.#redirection = arm && new Redirection(this.#path, arm.policy, arm.ownAddresses, isStandby);
    } catch (error) {
      this.#path.close();
      throw error;
    }
    decider.isRedirected = () => this.#redirection?.isRedirected ?? true;
    this.#selfCheck = new SelfCheck(
      this.#path.probes,
      () => this.#path.isAlive,
      () => {
        this.#path.beat();
        this.#announce();
        for (const version of IP_VERSIONS)
          if (this.#selfCheck.passes('forward', version)) this.#crossedAtMs.delete(version);
        onSelfCheck();
      },
    );
    decider.canAccept = (version) => this.#selfCheck.passes('accept', version);
    this.#policy = policy;
    this.#table = table;
    this.#decider = decider;
    this.#hosts = hosts;
    this.#tracer = tracer;
    this.#held = new HeldSyns(this.#path, hosts, decider, (syn, reason, peer) => this.#pass(syn, 'lan', reason, peer));
    this.#ownSyns = new OwnSyns(this.#path);
    const passing = { table, naming, totals: this.#totals, rules: this.#path };
    this.#passed = new PassedFlows(passing, tally, (segment) => this.#noteCrossing(routeOf(segment)));
    this.#datagrams = new PassedDatagrams(passing, (host) => decider.peerOf(host));
    this.#timers = [setInterval(() => this.#sweep(), SWEEP_MS), setInterval(() => this.#announce(), HEALTH_MS)];
  }

  get listenerPorts(): PacketPath['listenerPorts'] {
    return this.#path.listenerPorts;
  }

  get report(): PathReport {
    const { handshakes, unansweredAtPeers } = this.#decider;
    if (!this.#path.isAlive || !this.#selfCheck.hasRun) {
      return { state: 'silent', failures: [], unrouted: [], suspended: [], unansweredAtPeers: [] };
    }
    const failures = this.#selfCheck.failures.filter(
      ({ kind, version }) => kind !== 'forward' || !this.#isCrossed(version),
    );
    const { subnets, peers } = this.#policy();
    const servedHere = subnets.map(versionOf);
    const servedByPeers = peers.flatMap((peer) => peer.subnets).map(versionOf);
    const served = new Set([...servedHere, ...servedByPeers]);
    const inUse = IP_VERSIONS.filter((version) => (served.size ? served.has(version) : version === 4));
    const unrouted = inUse.filter(
      (version) =>
        servedHere.includes(version) && servedByPeers.includes(version) && !this.#pathState?.lanHosts[version],
    );
    const isBlocked = inUse.every((version) => !this.#canHold(version));
    return {
      state: isBlocked ? 'blocked' : 'active',
      failures,
      unrouted,
      suspended: handshakes.suspended,
      unansweredAtPeers,
    };
  }

  /** How many connections have come and gone. It only grows. */
  get turnover(): number {
    return this.#heldCount + this.#passed.turnover;
  }

  get redirection(): RedirectionStatus | undefined {
    return this.#redirection?.status;
  }

  /** Call whenever the kernel's side has been looked at anew. Resolves once the self-check has been run on it. */
  async run(pathState: PathState): Promise<void> {
    this.#pathState = pathState;
    this.#path.startHeartbeat((version) => this.#canHold(version) && !this.#backlog.isPaused(performance.now()));
    for (let waitedMs = 0; !this.#path.isAlive && waitedMs < HEARTBEAT_MS; waitedMs += 5) await sleep(5);
    await this.followPolicy();
  }

  async followPolicy(): Promise<void> {
    if (!this.#pathState) return;
    const { peers, subnets, isStandby = false } = this.#policy();
    await this.#selfCheck.follow({
      path: this.#pathState,
      peerSubnets: peers.flatMap((peer) => peer.subnets),
      ownSubnets: subnets,
      isOneArmed: this.#redirection !== undefined,
      isStandby,
    });
  }

  hear(handback: Exclude<Handback, { kind: 'claimed' | 'proxy' | 'retry' }>): void {
    if (handback.kind === 'health') this.#decider.heard(handback.peers);
    else this.#held.answer(handback.hold, handback.answer);
  }

  takeUsage(): PassedUsage[] {
    return this.#totals.take();
  }

  close(): void {
    this.#isClosed = true;
    this.#timers.forEach(clearInterval);
    this.#selfCheck.close();
    this.#redirection?.close();
    this.#held.releaseAll();
    this.#passed.clear();
    this.#datagrams.clear();
    this.#path.close();
  }

  #sweep(): void {
    this.#passed.sweep();
    this.#datagrams.sweep();
    this.#released.sweep();
    this.#decider.handshakes.sweep();
    for (const { kind, version } of this.#selfCheck.failures)
      if (kind === 'accept') this.#decider.handshakes.forget(version);
  }

  #announce(): void {
    const isActive = this.#path.isAlive && this.#decider.isRedirected();
    const canConnect = (version: IpVersion): boolean =>
      this.#pathState?.lanHosts[version] !== undefined && this.#selfCheck.passes('connect', version);
    this.#hosts.tellAll({
      kind: 'bridge',
      isActive,
      blockedVersions: IP_VERSIONS.filter((version) => !canConnect(version)),
    });
  }

  #canHold(version: IpVersion): boolean {
    return this.#selfCheck.passes('accept', version) && !this.#decider.handshakes.isFamilySuspended(version);
  }

  #isCrossed(version: IpVersion): boolean {
    return performance.now() - (this.#crossedAtMs.get(version) ?? -Infinity) < CROSSING_MEMORY_MS;
  }

  #onAccepted(socket: Socket): void {
    const { remote: client, local: server } = socket;
    if (!client || !server) return socket.reset();
    if (!this.#path.probes.claim(socket, client)) this.#held.accepted(socket, { client, server });
  }

  #onPacket(logged: LoggedPacket): void {
    if (logged.prefix === 'icmp') return this.#onIcmpError(logged.packet);
    if (logged.prefix === 'scout') return this.#ownSyns.scoutReturned(logged);
    const segment = readTcp(logged.packet);
    if (!segment) return this.#onDatagram(logged);
    this.#trace('detail', 'packet', segment, { seen: logged.prefix, flags: segment.flags });
    if (segment.flags & TCP_FLAG.syn && this.#redirection?.loops.isProbe(logged, segment)) return;
    switch (logged.prefix) {
      case 'held-lan':
        return this.#onClientSyn({ frame: keepFrame(logged), segment, route: routeOf(segment) });
      case 'held-wan':
        return this.#onFarSyn({ frame: keepFrame(logged), segment, route: routeOf(segment) });
      case 'own':
        return this.#ownSyns.left({ frame: keepFrame(logged), segment, route: routeOf(segment) });
      case 'awaited':
        return this.#held.heardFrom(routeOf(segment));
      case 'reset':
        return this.#held.reset(routeOf(segment), segment.sequence);
      case 'lan':
      case 'wan':
        return this.#onSample(segment, logged.packet, logged.prefix, false);
      case 'tagged-lan':
      case 'tagged-wan':
        return this.#onSample(segment, logged.packet, logged.prefix === 'tagged-lan' ? 'lan' : 'wan', true);
      case 'drawn-lan':
      case 'drawn-wan':
      case 'heartbeat':
        return;
    }
  }

  #onDatagram({ prefix, packet }: LoggedPacket): void {
    const datagram = readUdp(packet);
    const side = prefix.endsWith('lan') ? 'lan' : 'wan';
    if (datagram) this.#datagrams.saw(datagram, side, prefix.startsWith('drawn') ? DATAGRAM_ODDS : 1);
  }

  #onClientSyn(syn: Syn): void {
    const { host } = syn.route.client;
    const { backlogMs } = this.#path;
    const isShed = this.#decider.isShed(host);
    const overload = isShed ? undefined : this.#backlog.note(host, backlogMs, performance.now());
    if (overload === 'all') this.#path.beat();
    else if (overload === 'client') this.#held.shed(syn);
    if (this.#held.repeated(syn)) return;
    if (this.#passed.isRepeat(syn.segment)) return this.#path.release(syn.frame, 'passToWan');
    // Our socket tells a stray SYN from a client that has started anew, as the server's would.
    if (this.#carried(syn.segment)) return this.#path.deliver(syn.frame.packet);
    if (isShed && Backlog.isLong(backlogMs)) return this.#path.release(syn.frame, 'passToWan');
    const decision = this.#decider.decide(syn.route);
    if (decision.action === 'pass') this.#pass(syn, 'lan', decision.reason, decision.peer);
    else if (syn.segment.needsItsServer) this.#pass(syn, 'lan', 'tcp-option', decision.peer);
    else if (this.#backlog.isPaused(performance.now())) this.#pass(syn, 'lan', 'limit', decision.peer);
    else {
      this.#trace('events', 'taken', syn.segment, { action: decision.action, pairId: decision.pairId });
      this.#heldCount++;
      this.#held.hold(syn, decision);
    }
  }

  /** A SYN from the WAN, with the addresses of a connection that is carried here or lately was. */
  #onFarSyn(syn: Syn): void {
    if (this.#ownSyns.returned(syn)) return;
    const pass = (): void => this.#pass(syn, 'wan', 'other-site', this.#decider.peerOf(syn.route.client.host));
    const carried = this.#carried(syn.segment);
    if (!carried) return pass();
    this.#hosts.tellAll({ kind: 'end', ref: carried.ref });
    setTimeout(() => this.#isClosed || pass(), RESET_MS);
  }

  #pass({ frame, segment, route }: Syn, side: Side, reason: PassReason, peer: number): void {
    const how = side === 'lan' ? 'passToWan' : 'passToLan';
    this.#trace('events', 'passed', segment, { reason });
    this.#passed.add(segment, frame.packet, side, true, reason, peer);
    this.#released.set(nameOf(route), { frame, how });
    this.#path.release(frame, how);
  }

  #onSample(segment: TcpSegment, packet: Buffer, side: Side, isTagged: boolean): void {
    const kind = segment.flags & (TCP_FLAG.syn | TCP_FLAG.ack);
    const isAnswer = kind === (TCP_FLAG.syn | TCP_FLAG.ack);
    if (!isTagged && side === 'wan' && isAnswer && this.#held.strayAnswer(routeOf(backwards(segment)))) return;
    if (segment.flags & TCP_FLAG.rst && this.#releaseAgain(segment)) return;
    const isNew = kind === TCP_FLAG.syn && !this.#passed.isRepeat(segment) && !this.#carried(segment);
    if ((!isNew && this.#passed.saw(segment, packet)) || segment.flags & TCP_FLAG.rst) return;

    // Without a SYN to go by, the end with the higher port is taken for the client.
    const isFromClient = isNew || (!isAnswer && segment.source.port > segment.destination.port);
    const route = routeOf(isFromClient ? segment : backwards(segment));
    const clientIsHere = isFromClient === (side === 'lan');
    const decision = clientIsHere && isNew ? this.#decider.decide(route) : undefined;
    const peer = this.#decider.peerOf((clientIsHere ? route.server : route.client).host);
    let reason: PassReason;
    if (isTagged) reason = 'tagged';
    // The rules did not hold a SYN that policy would have carried.
    else if (decision) reason = decision.action === 'pass' ? decision.reason : 'limit';
    else if (clientIsHere && !peer) reason = 'no-peer';
    else reason = isNew || isAnswer ? 'other-site' : 'open-before-start';
    this.#trace('events', 'passed', segment, { reason });
    this.#passed.add(segment, packet, side, isFromClient, reason, peer);
  }

  /** A connection that passes has completed its handshake. */
  #noteCrossing(route: Route): void {
    const version = versionOf(route.client.host);
    if (!this.#selfCheck.passes('forward', version)) this.#crossedAtMs.set(version, performance.now());
    this.#decider.answeredDirectly(route);
  }

  /**
   * A server that still has the far appliance's connection answers a released SYN as part of that, and the client
   * resets it. The server is then free, and need not wait a second or two for the client to try again.
   */
  #releaseAgain(reset: TcpSegment): boolean {
    const name = nameOf(routeOf(reset));
    const released = this.#released.get(name);
    if (!released || reset.flags & TCP_FLAG.ack || this.#passed.hasHandshaken(reset)) return false;
    this.#released.delete(name);
    this.#path.release(released.frame, released.how);
    return true;
  }

  /** An error about one of our packets is addressed to the host that we speak for, so our socket needs a copy. */
  #onIcmpError(packet: Buffer): void {
    const about = readIcmpError(packet);
    if (about && this.#carried(about)) this.#path.deliver(packet);
  }

  #trace(level: 'events' | 'detail', message: string, ends: Ends, fields: Record<string, string | number>): void {
    if (!this.#tracer.wants('bridge', level)) return;
    const [source, destination] = [ends.source, ends.destination].map((end) => formatHostPort(unpacked(end)));
    this.#tracer.write('bridge', message, { source, destination, ...fields });
  }

  #carried({ source, destination }: Ends): Context | undefined {
    const match = this.#table.lookup(tcpKey(source, destination));
    const context = match && this.#table.read(match.ref);
    return context && isCarried(context) ? context : undefined;
  }
}
