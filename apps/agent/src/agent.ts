import { setTimeout as sleep } from 'node:timers/promises';
import { MessageChannel } from 'node:worker_threads';
import type { TraceLevel } from '@wanopt/config';
import { parseHostPort } from '@wanopt/config/plain';
import { type Context, ContextTable } from '@wanopt/context-table';
import { LinkRoutes, portCounters } from '@wanopt/intercept';
import { BIGGER_SIZES, forgetOtherPairs, Quota } from '@wanopt/repository/layout';
import { createKey, getKey, NoSuchKey } from '@wanopt/repository/kmip';
import { readToken } from '@wanopt/tunnel/trust';
import { examine } from './bridging/examination.js';
import { BridgeKeeper, vetArm, vetBridge } from './bridging/keeper.js';
import type { PeerHost, PeerHostSetup } from './carrying/peer-host.js';
import type { CallResult, DataPlane, DataPlaneOptions, DataPlaneStatus, FlowRecord } from './commands.js';
import type {
  AdapterStatus,
  Finding,
  FlowCommand,
  HostEvent,
  KmipServer,
  Obstacle,
  Orphan,
  Policy,
  Preparation,
  Shortfalls,
} from './commands.js';
import { flowRecordOf, isCarried } from './contexts.js';
import { CrlServer } from './crl-server.js';
import { examineDatagrams } from './datagrams/examination.js';
import { DatagramKeeper } from './datagrams/keeper.js';
import { Surveyor } from './discovery/surveyor.js';
import { examineRoom } from './disk-room.js';
import { FailoverKeeper } from './failover/keeper.js';
import { Orphans } from './failover/orphans.js';
import { createCertificate, createIdentity } from './identity.js';
import type { Intake, IntakeEvent } from './intake/intake.js';
import { Joining } from './joining.js';
import { NodeCheck } from './node-check.js';
import { NodeLines } from './node-lines.js';
import { Occupancy } from './occupancy.js';
import { allocateSharedMemory, DATAGRAM_THREAD, INTAKE_THREAD, MAIN_THREAD, MAX_PEER_THREADS } from './shared.js';
import { Tally } from './tally.js';
import { Thread } from './threads.js';
import type { Gauges } from './usage.js';

const RESTART_DELAY_MS = 200;
const STOP_PATIENCE_MS = 8000;

type ThreadHealth = Pick<Thread<object, never>, 'isBehind' | 'isStuck'>;
type InterceptionStatus = Pick<DataPlaneStatus, 'bridge' | 'oneArmed'>;

/** The data plane, seen from the main thread: it starts the other threads, gives them policy, and replaces any that fail. */
export class Agent implements DataPlane {
  readonly #options: DataPlaneOptions;
  readonly #shared = allocateSharedMemory();
  readonly #table = new ContextTable(this.#shared.contexts, MAIN_THREAD);
  readonly #orphans = new Orphans(this.#table);
  readonly #occupancy = new Occupancy(this.#shared.occupancy);
  readonly #quota = new Quota(this.#shared.quota, MAIN_THREAD);
  readonly #bridge: BridgeKeeper;
  readonly #datagrams: DatagramKeeper;
  readonly #failover = new FailoverKeeper({
    isFit: () => this.#bridge.isSetUp,
    onState: (state) => this.#options.onEvent({ kind: 'failover', state }),
    onChange: () => {
      if (this.#policy && this.#policy.isStandby !== this.isStandby && !this.#isStopping) void this.apply(this.#policy);
    },
  });
  readonly #crlServer = new CrlServer(() => {
    if (this.#policy && !this.#isStopping) void this.apply(this.#policy);
  });
  readonly #linkRoutes = new LinkRoutes();
  readonly #tally = new Tally(this.#shared.tally);
  readonly #joining: Joining;
  readonly #surveyor: Surveyor;
  readonly nodeCheck = new NodeCheck(async () => (await this.pairsUp()) !== undefined);
  readonly nodeLines = new NodeLines(this.#tally);
  /** A thread starts when its first peer comes. */
  readonly #hosts: Thread<PeerHost, HostEvent>[] = [];
  readonly #threadOf = new Map<string, number>();
  readonly #traced = new Map<number, TraceLevel>();
  #intake: Thread<Intake, IntakeEvent>;
  #policy: Policy | undefined;
  /** Set while the bridge is that of a change which is not committed: what `status` shows meanwhile. */
  #committedInterception: InterceptionStatus | undefined;
  #isStopping = false;

  constructor(options: DataPlaneOptions) {
    this.#options = options;
    this.#joining = new Joining(options, this.#tally);
    this.#surveyor = new Surveyor({
      name: options.siteName,
      virtualAddresses: () => this.#failover.status.member?.addresses ?? [],
    });
    this.#intake = this.#startIntake();
    this.#bridge = new BridgeKeeper({
      notesFile: options.bridgeNotesFile,
      intake: () => this.#intake,
      endFlows: () => Promise.all(this.#hosts.map((host) => host.ask('leaveBridge', []))),
      onFailure: (cause) => options.onEvent({ kind: 'bridgeFailed', cause }),
      isInFailoverPair: () => this.#failover.isInPair,
    });
    this.#datagrams = new DatagramKeeper({
      shared: this.#shared,
      onUsage: (event) => options.onEvent(event),
      onEnd: (cause) => {
        this.#table.evictThread(DATAGRAM_THREAD);
        if (cause) this.#replace('datagrams', cause, () => {});
      },
    });
  }

  get flowCount(): number {
    return this.#occupancy.total;
  }

  get isDraining(): boolean {
    return this.#occupancy.isDraining;
  }

  set isDraining(isDraining: boolean) {
    this.#occupancy.isDraining = isDraining;
  }

  get isStandby(): boolean {
    return this.#failover.isStandby;
  }

  get crl(): DataPlane['crl'] {
    return this.#crlServer.status;
  }

  get contextCount(): number {
    return this.#table.size;
  }

  get lateThreads(): string[] {
    return [...this.#threads].flatMap(([name, thread]) => (thread.isBehind ? name : []));
  }

  readonly biggerSizes = BIGGER_SIZES;
  readonly createIdentity = createIdentity;
  readonly createCertificate = createCertificate;
  readonly createAuthority: DataPlane['createAuthority'] = async (...terms) =>
    (await import('@wanopt/adapters/authority')).createAuthority(...terms);
  readonly constraintsOf: DataPlane['constraintsOf'] = async (certificate) =>
    (await import('@wanopt/adapters/authority')).constraintsOf(certificate);
  readonly vetBridge = vetBridge;
  readonly vetArm = vetArm;
  readonly readToken = readToken;
  readonly survey: DataPlane['survey'] = () => this.#surveyor.survey();
  readonly makeToken: DataPlane['makeToken'] = (terms) => this.#joining.makeToken(terms);
  readonly join: DataPlane['join'] = (invitation, ownName) => this.#joining.join(invitation, ownName);

  async prepare({ entrances, interception }: Preparation): Promise<Obstacle | undefined> {
    const checks = [...this.#threads].map(async ([name, thread]) => ((await thread.isStuck()) ? name : undefined));
    const stuck = (await Promise.all(checks)).find(Boolean);
    if (stuck) return { kind: 'thread', thread: stuck };
    const failures = entrances.length ? await this.#intake.ask('reserve', [entrances]) : [];
    if (!failures) return { kind: 'thread', thread: 'intake' };
    if (failures[0]) return { kind: 'listener', ...failures[0] };
    if (!interception) return undefined;
    // Last, because a bridge that replaces another can be tried only by taking that one down.
    this.#committedInterception = await this.#interceptionStatus();
    const cause = await this.#bridge.apply({ ...this.#policy!, ...interception });
    return cause === undefined ? undefined : { kind: 'bridge', cause };
  }

  async abort(): Promise<void> {
    await this.#intake.ask('reserve', [[]]);
    if (this.#committedInterception) await this.#bridge.apply(this.#policy!);
    this.#committedInterception = undefined;
  }

  async apply(wanted: Policy): Promise<Shortfalls> {
    this.#committedInterception = undefined;
    const pairIds = wanted.peers.map(({ pairId }) => pairId);
    if (!this.#policy) await forgetOtherPairs(this.#options.repositoryFolder, pairIds);
    if (!this.#policy) await this.#failover.start();
    // In a failover pair the active box dials, and must not wait until the other is missed.
    const leavesDialling = wanted.leavesDialling && !this.#failover.status.member;
    const policy = (this.#policy = { ...wanted, isStandby: this.isStandby, leavesDialling });
    policy.tls = { ...wanted.tls, crl: await this.#crlServer.apply(wanted) };
    // First, so that no lane is dialled before its link's gateway is routed to.
    const links = await this.#linkRoutes.apply(policy.links, parseHostPort(policy.settings['tunnel.listen']).port);
    this.#joining.use(policy.identities.at(-1)!);
    this.nodeLines.apply(policy);
    this.#assign(pairIds);
    // The peers' threads first, so that none is handed a connection for a peer that it does not know.
    await Promise.all(
      this.#hosts.map((host, thread) => {
        const peers = policy.peers.filter(({ pairId }) => this.#threadOf.get(pairId) === thread);
        return host.order('apply', [
          { ...policy, peers },
          { threads: this.#hosts.length, peers: pairIds.length },
        ]);
      }),
    );
    const listeners = (await this.#intake.order('apply', [this.#policy, this.#threadOf]))?.result ?? [];
    const bridge = await this.#bridge.apply(this.#policy);
    await Promise.all([this.#datagrams.apply(this.#policy), this.#surveyor.apply(this.#policy)]);
    return { listeners, links, bridge };
  }

  async status(): Promise<DataPlaneStatus> {
    const peers = await Promise.all(this.#hosts.map((host) => host.ask('status', [])));
    const channels = await this.#datagrams.status();
    return {
      peers: peers.flatMap((some) => some ?? []),
      ...this.#tally.read(),
      listenFailures: (await this.#intake.ask('failures', [])) ?? [],
      ...(await this.#interceptionStatus()),
      channels,
      linksFault: this.#linkRoutes.fault,
      failover: this.#failover.status,
    };
  }

  async pairsUp(): Promise<string[] | undefined> {
    const peers = (await Promise.all(this.#hosts.map((host) => host.ask('status', [])))).flat();
    if (!peers.every((peer) => peer !== undefined)) return undefined;
    return peers.flatMap(({ pairId, state }) => (state === 'up' ? pairId : []));
  }

  async collectUsage(): Promise<void> {
    const asked = this.#hosts.map((host) => host.ask('reportUsage', []));
    await Promise.all([...asked, this.#intake.ask('reportUsage', []), this.#datagrams.collectUsage()]);
  }

  gauges(): Gauges {
    const { usedBytes, oldestAtMs } = this.#quota.others();
    const name = this.#policy?.bridge?.wan;
    const bytes = name === undefined ? undefined : portCounters(name);
    return {
      repository: { usedBytes, oldestAtMs: usedBytes && oldestAtMs ? oldestAtMs : undefined },
      port: bytes && { name: name!, upload: bytes.sent, download: bytes.received },
    };
  }

  *flows(): Iterable<FlowRecord> {
    for (const context of this.#table) yield this.#recordOf(context);
  }

  flow(id: number): FlowRecord | undefined {
    const context = this.#table.read(id);
    return context && this.#recordOf(context);
  }

  async command(id: number, command: FlowCommand): Promise<boolean> {
    const context = this.#table.read(id);
    if (!context || !isCarried(context) || !(await this.#hosts[context.owner]?.ask('command', [id, command])))
      return false;
    if (typeof command === 'object') this.#traced.set(id, command.trace);
    for (const [traced, level] of this.#traced)
      if (level === 'off' || !this.#table.read(traced)) this.#traced.delete(traced);
    return true;
  }

  async call(pairId: string, question: Uint8Array, patienceMs: number): Promise<CallResult> {
    const host = this.#hosts[this.#threadOf.get(pairId) ?? -1];
    return (await host?.call('callPeer', [pairId, question, patienceMs])) ?? 'down';
  }

  async probePeer(pairId: string, address: string): ReturnType<DataPlane['probePeer']> {
    const result = await this.#hosts[this.#threadOf.get(pairId) ?? -1]?.call('probePeer', [pairId, address]);
    return result ?? { isReached: false, cause: 'its thread here is being replaced' };
  }

  async requestLane(pairId: string, timeoutMs: number): Promise<boolean> {
    return (await this.#hosts[this.#threadOf.get(pairId) ?? -1]?.call('requestLane', [pairId, timeoutMs])) ?? false;
  }

  async examine(peers: { name: string; host: string }[]): Promise<Finding[]> {
    await this.#surveyor.refresh();
    const findings = await examine({
      path: await this.#bridge.examinePath(),
      bridge: await this.#bridge.status(),
      oneArmed: await this.#bridge.armStatus(),
      peers,
      flows: this.flows(),
      served: this.#policy?.subnets ?? [],
    });
    const settings = this.#policy?.settings;
    const limitBytes = settings ? settings['repository.size'] + settings['http.cacheSize'] : 0;
    const usedBytes = this.#quota.others().usedBytes + (await this.adapterStatus()).cache.usedBytes;
    const room = await examineRoom(this.#options.repositoryFolder, limitBytes, usedBytes);
    return [...findings, ...examineDatagrams(this.#policy?.rules ?? []), ...room];
  }

  async resetOrphans(orphans: Orphan[]): Promise<void> {
    if (this.#bridge.isSetUp) await this.#orphans.reset(orphans, this.#policy!.subnets);
  }

  async scrub(bytesPerSecond: number): ReturnType<DataPlane['scrub']> {
    const results = await Promise.all(
      this.#hosts.map((host) => host.call('scrub', [bytesPerSecond / this.#hosts.length])),
    );
    const total = { bytes: 0, pages: 0, blocks: 0, damagedPages: 0, damagedSignatures: 0, lockedSegments: 0 };
    let failure: string | undefined;
    for (const result of results) {
      if (typeof result !== 'object') failure = result ?? 'a thread failed';
      else for (const name of Object.keys(total) as (keyof typeof total)[]) total[name] += result[name];
    }
    return { ...total, failure };
  }

  async clearRepository(): Promise<void> {
    await Promise.all(this.#hosts.map((host) => host.call('clearRepository', [])));
  }

  async adapterStatus(): Promise<AdapterStatus> {
    const all = (await Promise.all(this.#hosts.map((host) => host.ask('adapterStatus', [])))).flatMap(
      (one) => one ?? [],
    );
    const sum = (figure: keyof AdapterStatus['cache']): number =>
      all.reduce((sum, { cache }) => sum + cache[figure], 0);
    return {
      cache: { objects: sum('objects'), usedBytes: sum('usedBytes') },
      doubts: all.flatMap(({ doubts }) => doubts),
      skipped: all.flatMap(({ skipped }) => skipped),
    };
  }

  async purgeCache(urlPrefix: string): Promise<number> {
    const counts = await Promise.all(this.#hosts.map((host) => host.call('purgeCache', [urlPrefix])));
    return counts.reduce<number>((sum, count) => sum + (count ?? 0), 0);
  }

  async fetchKey(server: KmipServer, known: string | undefined, mayCreate: boolean): ReturnType<DataPlane['fetchKey']> {
    const id = known ?? (await createKey(server));
    try {
      return { id, key: await getKey(server, id) };
    } catch (error) {
      if (known && mayCreate && error instanceof NoSuchKey) return this.fetchKey(server, undefined, false);
      throw error;
    }
  }

  async stop(): Promise<void> {
    this.#isStopping = true;
    this.#failover.stop();
    this.nodeLines.stop();
    await Promise.all([this.#datagrams.stop(), this.#surveyor.apply(undefined), this.#crlServer.apply(undefined)]);
    await this.#bridge.stop();
    await this.#intake.terminate();
    const stopped = Promise.all(this.#hosts.map((host) => host.call('stop', [])));
    await Promise.race([stopped, sleep(STOP_PATIENCE_MS, undefined, { ref: false })]);
    await Promise.all(this.#hosts.map((host) => host.terminate()));
    await this.#linkRoutes.stop();
  }

  /** By the names that the log and the alarms use. */
  get #threads(): Map<string, ThreadHealth> {
    const datagrams = this.#datagrams.thread;
    const threads = new Map<string, ThreadHealth>([['intake', this.#intake]]);
    this.#hosts.forEach((host, thread) => threads.set(`peers ${thread}`, host));
    return datagrams ? threads.set('datagrams', datagrams) : threads;
  }

  async #interceptionStatus(): Promise<InterceptionStatus> {
    const live = { bridge: await this.#bridge.status(), oneArmed: await this.#bridge.armStatus() };
    return this.#committedInterception ?? live;
  }

  #recordOf(context: Context): FlowRecord {
    return { ...flowRecordOf(context), trace: this.#traced.get(context.ref) };
  }

  /** A new peer goes to the thread that has fewest, and stays there. */
  #assign(pairIds: string[]): void {
    for (const pairId of this.#threadOf.keys()) if (!pairIds.includes(pairId)) this.#threadOf.delete(pairId);
    for (const pairId of pairIds.filter((id) => !this.#threadOf.has(id))) {
      const loads = new Array<number>(MAX_PEER_THREADS).fill(0);
      for (const thread of this.#threadOf.values()) loads[thread]!++;
      const thread = loads.indexOf(Math.min(...loads));
      this.#threadOf.set(pairId, thread);
      if (!this.#hosts[thread]) this.#startHost(thread);
    }
  }

  #startIntake(): Thread<Intake, IntakeEvent> {
    return new Thread(
      new URL('intake/thread.js', import.meta.url),
      this.#shared,
      (event) => {
        if (event.kind === 'joiner') void this.#joining.answer(event.fd, event.from);
        else if (event.kind === 'check') void this.nodeCheck.answer(event.fd);
        else if (event.kind === 'crl') this.#crlServer.adopt(event.fd, event.early);
        else if (event.kind === 'selfCheck') this.#bridge.onSelfCheck();
        else if (event.kind === 'node') void this.nodeLines.answer(event.fd);
        else this.#options.onEvent(event);
      },
      (cause) =>
        this.#replace('intake', cause, () => {
          this.#table.evictThread(INTAKE_THREAD);
          this.#intake = this.#startIntake();
          this.#bridge.restart();
          this.#hosts.forEach((_, thread) => this.#connect(thread));
        }),
    );
  }

  #startHost(thread: number): void {
    const { repositoryFolder } = this.#options;
    this.#hosts[thread] = new Thread(
      new URL('carrying/thread.js', import.meta.url),
      { thread, repositoryFolder, shared: this.#shared } satisfies PeerHostSetup,
      (event) => this.#hear(this.#hosts[thread]!, event),
      (cause) => {
        for (const [pairId, its] of this.#threadOf) if (its === thread) this.#datagrams.lose(pairId);
        this.#table.evictThread(thread);
        this.#occupancy.publish(thread, 0);
        this.#replace(`peers ${thread}`, cause, () => this.#startHost(thread));
      },
    );
    this.#connect(thread);
  }

  #hear(host: Thread<PeerHost, HostEvent>, event: HostEvent): void {
    if (event.kind === 'peerWays') this.#datagrams.hear(event);
    else if (event.kind !== 'peerCall') this.#options.onEvent(event);
    else void this.#options.onCall(event).then((bytes) => host.call('answerCall', [event.ticket, bytes]));
  }

  #connect(thread: number): void {
    const { port1, port2 } = new MessageChannel();
    void this.#intake.call('connect', [thread, port1], [port1]);
    void this.#hosts[thread]!.call('connect', [port2], [port2]);
  }

  #replace(thread: string, cause: string, start: () => void): void {
    this.#tally.add('threadRestarts');
    this.#options.onEvent({ kind: 'threadFailed', thread, cause });
    setTimeout(() => {
      if (this.#isStopping) return;
      start();
      if (this.#policy) void this.apply(this.#policy);
    }, RESTART_DELAY_MS).unref();
  }
}
