import { randomBytes } from 'node:crypto';
import type { LaneSegments, Notice, SharedSegments } from '@wanopt/dedup';
import { agree, type Agreement, changesSince, NO_DEMANDS, type TunnelSettings } from './agreement.js';
import { Calls } from './calls.js';
import { type Clock, Timer } from './clock.js';
import type { ThreadLoad } from './compression/governor.js';
import type { Codec } from './compression/streams.js';
import { noCounts } from './flow/carrier.js';
import type { Flow } from './flow/flow.js';
import { FlowSet, type FlowSetOwner, type LanEnd, type Orphan } from './flow/flow-set.js';
import type { FlowMemory } from './flow/memory.js';
import type { Observer, SendingLane } from './flow/sending-lane.js';
import type { Transport } from './lane.js';
import { type Closure, LaneSet, type LaneSetOwner } from './lane-set.js';
import { Links, type LinksOwner } from './links/links.js';
import { type LinkPlan, NO_PLAN, PLAIN_LINK } from './links/plan.js';
import {
  BASE_CLASS,
  type Hello,
  type LaneKey,
  PROTOCOL_VERSIONS,
  type ResetReason,
  type Route,
  type Statement,
  type Trust,
} from './messages.js';
import type { IpVersion } from './messages.js';

const NO_EPOCH = '0'.repeat(16);
// Flows wait this long for the two repositories to agree, and then go on without them until they do.
const STEP_PATIENCE_MS = 1500;

export interface TunnelOptions {
  dials: boolean;
  /** The key that this end keeps for the peer's repository. */
  heldKey: Buffer;
  settings: TunnelSettings;
  /** As the peer last announced them. */
  peerLinks?: LinkPlan;
  segments: SharedSegments;
  clock: Clock;
  memory: FlowMemory;
  load: ThreadLoad;
  events: {
    accept(route: Route): LanEnd | ResetReason;
    /** What the peer serves, and its links: with each new session, and when they change. */
    subnets(subnets: string[]): void;
    links?(links: LinkPlan): void;
    trust?(trust: Trust): void;
    /** From the peer's control plane. It must be answered once. */
    call?(question: Uint8Array, answer: (bytes: Uint8Array) => void): void;
    /** A connection has become a lane. The first of a session is told before all else. */
    laneOpened?(transport: Transport, key: LaneKey, isFirst: boolean): void;
    detached(closure: Closure): void;
    /** Other lanes are wanted, or other links are in use. */
    linksChanged?(): void;
    inlineChanged?(): void;
    /** The peer is back without these, and can be called. */
    orphaned?(orphans: Orphan[]): void;
    up?(): void;
    down(cause: string): void;
  };
}

/** All that this end has going with one peer. It outlives its lanes, and so do its flows. It does no I/O itself. */
export class Tunnel implements FlowSetOwner, LaneSetOwner, LinksOwner {
  readonly clock: Clock;
  readonly memory: FlowMemory;
  readonly load: ThreadLoad;
  readonly links: Links;
  readonly calls: Calls;
  readonly counters = noCounts();
  readonly lastSender = { flow: 0, changedAtMs: -Infinity };
  settings: TunnelSettings;
  inventoryLane: SendingLane | undefined;
  /** Whether the peer takes transparent flows just now. */
  peerIsInline = false;
  /** The versions of IP in which the peer takes no transparent flows, though it is inline. */
  peerBlockedVersions: IpVersion[] = [];
  peerCarriesUrgent = false;
  /** Is shown each message, for a trace. */
  observer: Observer | undefined;

  readonly #options: TunnelOptions;
  readonly #lanes: LaneSet;
  readonly #flows: FlowSet;
  readonly #timers: Record<'step' | 'outage', Timer>;
  /** The latest of each kind in this session, to be said again if their lane is lost. */
  readonly #stated = new Map<Statement['kind'], Statement>();
  #state: 'down' | 'agreeing' | 'up' = 'down';
  #epoch = randomBytes(8).toString('hex');
  #peerEpoch = NO_EPOCH;
  #toldSettings: TunnelSettings;
  #peerTerms = NO_DEMANDS;
  #inline: Extract<Statement, { kind: 'inline' }> = { kind: 'inline', able: false, blockedVersions: [] };
  #isLeaving = false;
  #statedNeeds = 0;
  #lastClosedByPeer = '';
  /** The flow whose message is being dealt with. */
  #hearing = 0;

  constructor(options: TunnelOptions) {
    this.#options = options;
    this.settings = this.#toldSettings = options.settings;
    this.clock = options.clock;
    this.memory = options.memory;
    this.load = options.load;
    this.#lanes = new LaneSet(this, options.dials);
    this.#flows = new FlowSet(this, options.dials);
    this.links = new Links(this, this.#lanes, options.dials, {
      own: this.settings.links,
      peer: options.peerLinks ?? NO_PLAN,
    });
    this.calls = new Calls(
      this.clock,
      (message) => Boolean(this.#lanes.all[0]?.send(message)),
      (question, answer) => (options.events.call ? options.events.call(question, answer) : answer(new Uint8Array())),
    );
    this.#timers = {
      step: new Timer(this.clock, () => this.#goUp()),
      outage: new Timer(this.clock, () => this.giveUpFlows('the peer was away too long')),
    };
  }

  get isUp(): boolean {
    return this.#state === 'up';
  }

  /** Up, and heard from within the last two seconds. */
  get isResponsive(): boolean {
    return this.isUp && this.#lanes.all.some(({ wire }) => wire.isResponsive);
  }

  get agreed(): Agreement {
    return agree(this.settings, this.#peerTerms);
  }

  get inStep(): boolean {
    return this.#options.segments.inStep;
  }

  get hasLane(): boolean {
    return this.#lanes.all.length > 0;
  }

  get flowCount(): number {
    return this.#flows.size;
  }

  /** That of the slowest link in use. */
  get rttMs(): number {
    return Math.max(0, ...this.links.inUse.map(({ name }) => this.#lanes.find(name)!.rttMs));
  }

  get codec(): Codec | 'auto' {
    return this.#lanes.find(this.links.inUse[0]?.name ?? '')?.codec ?? this.settings.compression;
  }

  /** How many flows send by each link. */
  countFlows(): Map<string | undefined, number> {
    const counts = new Map<string | undefined, number>();
    for (const { lane } of this.#flows.all) counts.set(lane?.link, (counts.get(lane?.link) ?? 0) + 1);
    return counts;
  }

  configure(settings: TunnelSettings): void {
    const reserved = (): string => this.#lanes.all.map(({ link }) => this.isBaseReserved(link)).join();
    const reservedBefore = reserved();
    this.settings = settings;
    this.#tellSettings();
    this.links.setPlan('own', settings.links);
    if (reserved() === reservedBefore) return;
    this.placeFlows();
    for (const lane of this.#lanes.all) lane.wake();
  }

  isBaseReserved(link: string): boolean {
    return this.settings.isBaseReserved?.(link) ?? false;
  }

  /** Tells the peer whether this end takes transparent flows. */
  setInline(able: boolean, blockedVersions: IpVersion[] = []): void {
    if (able === this.#inline.able && blockedVersions.join() === this.#inline.blockedVersions.join()) return;
    this.#inline = { kind: 'inline', able, blockedVersions };
    this.state(this.#inline);
  }

  /** Takes a connection to the peer. `key` is what it was dialled for, if this end dials. */
  attach(transport: Transport, key: LaneKey = { link: PLAIN_LINK.name, class: BASE_CLASS }): void {
    this.#lanes.attach(transport, key);
  }

  /** Flows go on over the next. */
  dropLanes(cause: string): void {
    this.#lanes.closeAll(cause);
  }

  open(route: Route, lan: LanEnd): Flow {
    return this.#flows.open(route, lan);
  }

  /** Resets every flow and tells the peer, which then closes the lanes. */
  sayGoodbye(): void {
    this.#isLeaving = true;
    this.#flows.abandon('all');
    for (const lane of this.#lanes.all) {
      lane.send({ kind: 'bye' });
      lane.wire.flush();
    }
  }

  /** Resets the flows that the peer knows of, and closes the lanes. */
  giveUpFlows(cause: string): void {
    // A hello that is on its way promises flows that are about to go.
    this.#lanes.closeAll(cause);
    this.#timers.outage.stop();
    this.#flows.abandon('announced');
    this.#epoch = randomBytes(8).toString('hex');
    this.#peerEpoch = NO_EPOCH;
  }

  close(): void {
    this.#lanes.closeAll('this end is stopping');
    this.#flows.abandon('all');
    for (const timer of Object.values(this.#timers)) timer.stop();
  }

  /** Says something that holds for the rest of the session, or until it is said otherwise. */
  state(statement: Statement): void {
    if (this.#lanes.all[0]?.send(statement)) this.#stated.set(statement.kind, statement);
  }

  accept(route: Route): LanEnd | ResetReason {
    return this.#options.events.accept(route);
  }

  laneFor(flow: Flow): SendingLane | undefined {
    return this.links.laneFor(flow);
  }

  place(flow: Flow): void {
    this.#flows.place(flow);
  }

  placeFlows(): void {
    for (const flow of this.#flows.all) this.#flows.place(flow);
  }

  linksChanged(): void {
    const { needs } = this.links;
    if (!this.#options.dials && needs.length > this.#statedNeeds) this.state({ kind: 'needs', lanes: needs });
    this.#statedNeeds = needs.length;
    this.#options.events.linksChanged?.();
  }

  laneSegments(): LaneSegments {
    return this.#options.segments.openLane();
  }

  hello(): Omit<Hello, 'session' | 'link'> {
    const { subnets, links, blockSize, historyLog } = (this.#toldSettings = this.settings);
    return {
      kind: 'hello',
      versions: PROTOCOL_VERSIONS,
      terms: { blockSize, historyLog },
      carriesUrgent: true,
      epoch: this.#epoch,
      peerEpoch: this.#peerEpoch,
      key: this.#options.heldKey,
      subnets,
      links,
    };
  }

  laneOpened(lane: SendingLane, transport: Transport, hello: Hello | undefined): void {
    this.#options.events.laneOpened?.(transport, { link: lane.link, class: lane.class }, Boolean(hello));
    if (!hello) return this.links.review('lanes');
    this.observer?.('heard', hello, 0);
    this.#begin(hello);
  }

  laneProven(): void {
    this.links.review('lanes');
  }

  lanesLost(lanes: SendingLane[], cause: string): void {
    for (const lane of lanes) if (lane.class === BASE_CLASS) this.links.failed(lane.link, cause);
    if (!this.#lanes.all.length) return this.#endSession(cause);
    // First, so that the peer answers nothing that follows on a lane that is gone.
    for (const left of this.#lanes.all) left.send({ kind: 'closed', lanes: lanes.map(({ id }) => id) });
    for (const statement of this.#stated.values()) this.state(statement);
    this.links.review('lanes');
    this.#flows.recover();
  }

  detached(closure: Closure): void {
    const { offence } = closure;
    if (offence && offence !== 'older' && offence !== 'newer') this.counters.protocolErrors++;
    if (offence === 'frame') this.counters.oversizedFrames++;
    if (offence === 'expansion') this.counters.overExpandedFrames++;
    this.#options.events.detached(closure);
  }

  hear(...[message, wireBytes, lane]: Parameters<LaneSetOwner['hear']>): void {
    if (this.#isLeaving) return;
    this.observer?.('heard', message, wireBytes);
    switch (message.kind) {
      case 'subnets':
        return this.#options.events.subnets(message.subnets);
      case 'links':
        return this.#learnLinks(message);
      case 'terms':
        this.#peerTerms = { ...this.#peerTerms, blockSize: message.blockSize, historyLog: message.historyLog };
        return;
      case 'needs':
        return this.links.peerNeeds(message.lanes);
      case 'call':
      case 'answer':
        return this.calls.hear(message);
      case 'trust':
        return this.#options.events.trust?.(message);
      case 'inline':
        this.peerIsInline = message.able;
        this.peerBlockedVersions = message.blockedVersions;
        return this.#options.events.inlineChanged?.();
      case 'inventoried':
        this.inventoryLane = undefined;
        return;
      case 'closed':
        return this.#peerClosed(message.lanes);
      case 'bye':
        return this.giveUpFlows('the peer has stopped');
      case 'inventory':
        if (message.last) this.state({ kind: 'inventoried' });
        return this.#options.segments.hear(message);
      case 'storing':
        this.#options.segments.hear(message);
        return this.#waitNoLonger(message);
      case 'lost':
      case 'aging':
      case 'reading':
        return this.#options.segments.hear(message);
      default:
        this.#hearing = message.flow;
        this.#flows.hear(message, wireBytes, lane);
        this.#hearing = 0;
    }
  }

  #begin({ versions, epoch, peerEpoch, key, subnets, links, terms, carriesUrgent }: Hello): void {
    this.peerCarriesUrgent = carriesUrgent;
    this.#peerTerms = { protocol: versions.highest, ...terms };
    if (epoch !== this.#peerEpoch) this.#options.events.orphaned?.(this.#flows.transparent);
    if (epoch !== this.#peerEpoch || peerEpoch !== this.#epoch) this.#flows.abandon('announced');
    this.#peerEpoch = epoch;
    this.#state = 'agreeing';
    this.#timers.outage.stop();
    this.#timers.step.start(STEP_PATIENCE_MS);
    this.#options.events.subnets(subnets);
    this.#learnLinks(links);
    this.links.review('lanes');
    this.#tellSettings();
    if (this.#inline.able) this.state(this.#inline);
    this.#flows.resume();
    this.#options.segments.connect(key, {
      tell: (notice) => this.#tell(notice),
      inStep: () => this.#goUp(),
    });
  }

  /** Also what has changed while a hello was on its way. */
  #tellSettings(): void {
    if (!this.hasLane) return;
    for (const change of changesSince(this.#toldSettings, this.settings)) this.state(change);
    this.#toldSettings = this.settings;
  }

  /** It says so on each lane that it has left. */
  #peerClosed(ids: number[]): void {
    if (ids.join() === this.#lastClosedByPeer) return;
    this.#lastClosedByPeer = ids.join();
    const open = this.#lanes.all.filter(({ id }) => ids.includes(id));
    for (const { wire } of open) wire.close('the peer has given this lane up');
    // They were closed here first, and the peer may have gone on sending by them until now.
    if (!open.length) this.#flows.recover();
  }

  #learnLinks({ links, hashFields }: LinkPlan): void {
    this.#options.events.links?.({ links, hashFields });
    this.links.setPlan('peer', { links, hashFields });
  }

  #tell(notice: Notice): void {
    if ('able' in notice) {
      this.state(notice);
      return this.#waitNoLonger(notice);
    }
    if (notice.kind === 'inventory') this.inventoryLane = this.#lanes.all[0];
    // What a delta could not find is told before that flow's `resend`, so that it is not cited again.
    const lane = notice.kind === 'lost' ? this.#flows.laneOf(this.#hearing) : undefined;
    (this.#lanes.all.find((open) => open === lane) ?? this.#lanes.all[0])?.send(notice);
  }

  /** Flows do not wait for a repository that says it takes no blocks. */
  #waitNoLonger({ able }: { able: boolean }): void {
    if (!able) this.#goUp();
  }

  #goUp(): void {
    if (this.#state !== 'agreeing') return;
    this.#state = 'up';
    this.#timers.step.stop();
    this.#options.events.up?.();
    for (const lane of this.#lanes.all) lane.wake();
  }

  #endSession(cause: string): void {
    this.peerIsInline = false;
    this.peerBlockedVersions = [];
    this.inventoryLane = undefined;
    this.#state = 'down';
    this.#stated.clear();
    this.#lastClosedByPeer = '';
    this.#flows.suspend();
    this.calls.endSession();
    this.#options.segments.disconnect();
    this.#timers.step.stop();
    this.#timers.outage.start(this.settings.outageTimeoutMs);
    this.links.review('lanes');
    this.#options.events.down(cause);
  }
}
