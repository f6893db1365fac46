import { randomBytes } from 'node:crypto';
import type { EncodeOptions, SharedSegments } from '@wanopt/dedup';
import { ProtocolError } from './bytes.js';
import { type Clock, Timer } from './clock.js';
import { Governor, type ThreadLoad } from './compression/governor.js';
import type { Codec } from './compression/streams.js';
import type { TunnelCounters } from './flow/carrier.js';
import type { Flow } from './flow/flow.js';
import { FlowSet, type FlowSetOwner, type LanEnd } from './flow/flow-set.js';
import type { FlowMemory } from './flow/memory.js';
import { type DeltaCost, type DeltaMessage, type HeardDelta, Lane, type LaneMessage } from './lane.js';
import type { Offence, Transport } from './lane.js';
import type { Hello, Message, ResetReason, Route, Trust } from './messages.js';

const NO_EPOCH = '0'.repeat(16);
// After this long at sending, the thread turns to its other events.
const SLICE_MS = 3;
// Flows wait this long for the two repositories to agree, and then go on without them until they do.
const STEP_PATIENCE_MS = 1500;

export interface TunnelSettings {
  compression: 'auto' | Codec;
  blockSize: number;
  outageTimeoutMs: number;
  /** What this site serves. */
  subnets: string[];
}

export type Observer = (way: 'sent' | 'heard', message: Message | DeltaMessage, wireBytes: number) => void;

export interface TunnelOptions {
  dials: boolean;
  /** The key that this end keeps for the peer's repository. */
  heldKey: Buffer;
  settings: TunnelSettings;
  segments: SharedSegments;
  clock: Clock;
  memory: FlowMemory;
  load: ThreadLoad;
  events: {
    accept(route: Route): LanEnd | ResetReason;
    /** What the peer serves: with each new lane, and when it changes. */
    subnets(subnets: string[]): void;
    trust?(trust: Trust): void;
    up(): void;
    /** `wasProven`: packets of full size had crossed the lane both ways. */
    down(cause: string, wasProven: boolean): void;
  };
}

/** All that this end has going with one peer. It outlives its lanes, and so do its flows. It does no I/O itself. */
export class Tunnel implements FlowSetOwner {
  readonly clock: Clock;
  readonly memory: FlowMemory;
  readonly counters: TunnelCounters = {
    lanIn: 0,
    lanOut: 0,
    resendsForMissing: 0,
    resendsForChecksum: 0,
    resendsForMemory: 0,
    protocolErrors: 0,
    oversizedFrames: 0,
    overExpandedFrames: 0,
  };

  /** Whether the peer takes transparent flows just now. */
  peerIsInline = false;
  /** Is shown each message, for a trace. */
  observer: Observer | undefined;

  readonly #options: TunnelOptions;
  readonly #flows: FlowSet;
  readonly #governor: Governor;
  readonly #timers: Record<'pump' | 'step' | 'outage', Timer>;
  #settings: TunnelSettings;
  #lane: Lane | undefined;
  #state: 'down' | 'greeting' | 'agreeing' | 'up' = 'down';
  #epoch = randomBytes(8).toString('hex');
  #peerEpoch = NO_EPOCH;
  #isInline = false;
  #isLeaving = false;
  #fullSinceMs: number | undefined;

  constructor(options: TunnelOptions) {
    this.#options = options;
    this.#settings = options.settings;
    this.clock = options.clock;
    this.memory = options.memory;
    this.#flows = new FlowSet(this, options.dials);
    this.#governor = new Governor(options.load, this.clock.nowMs());
    this.#timers = {
      pump: new Timer(this.clock, () => this.#pump()),
      step: new Timer(this.clock, () => this.#goUp()),
      outage: new Timer(this.clock, () => this.#giveUpFlows()),
    };
  }

  get isUp(): boolean {
    return this.#state === 'up';
  }

  /** Up, and heard from within the last two seconds. */
  get isResponsive(): boolean {
    return this.isUp && Boolean(this.#lane?.isResponsive);
  }

  get flowCount(): number {
    return this.#flows.size;
  }

  get rttMs(): number {
    return this.#lane?.rttMs ?? 0;
  }

  get codec(): Codec {
    return this.#settings.compression === 'auto' ? this.#governor.codec : this.#settings.compression;
  }

  get segments(): SharedSegments | undefined {
    return this.#options.segments.inStep ? this.#options.segments : undefined;
  }

  get encodeOptions(): EncodeOptions {
    return { segments: this.segments, blockSize: this.#settings.blockSize, effort: this.#governor.effort };
  }

  configure(settings: TunnelSettings): void {
    const { subnets } = settings;
    if (subnets.join() !== this.#settings.subnets.join()) this.#lane?.send({ kind: 'subnets', subnets });
    this.#settings = settings;
  }

  /** Tells the peer whether this end takes transparent flows. */
  setInline(able: boolean): void {
    if (able !== this.#isInline) this.send({ kind: 'inline', able });
    this.#isInline = able;
  }

  /** Makes a connection to the peer the lane, in place of any other. */
  attach(transport: Transport): void {
    this.#lane?.close('the peer connected anew');
    this.#state = 'greeting';
    this.#lane = new Lane(transport, this.clock, {
      message: (message, wireBytes) => this.#hear(message, wireBytes),
      room: () => this.#pump(),
      closed: (cause, offence) => this.#laneClosed(cause, offence),
    });
    this.#lane.greet({
      kind: 'hello',
      epoch: this.#epoch,
      peerEpoch: this.#peerEpoch,
      lastFlow: this.#flows.lastPeerFlow,
      key: this.#options.heldKey,
      subnets: this.#settings.subnets,
    });
  }

  /** Flows go on over the next lane. */
  dropLane(cause: string): void {
    this.#lane?.close(cause);
  }

  open(route: Route, lan: LanEnd): Flow {
    return this.#flows.open(route, lan);
  }

  /** Resets every flow and tells the peer, which then closes the lane. */
  sayGoodbye(): void {
    this.#isLeaving = true;
    this.#flows.abandon('all');
    this.#lane?.send({ kind: 'bye' });
    this.#lane?.flush();
  }

  close(): void {
    this.#lane?.close('this end is stopping');
    this.#flows.abandon('all');
    for (const timer of Object.values(this.#timers)) timer.stop();
  }

  send(message: Message): number {
    const wireBytes = this.#state === 'greeting' ? 0 : (this.#lane?.send(message) ?? 0);
    if (wireBytes) this.observer?.('sent', message, wireBytes);
    return wireBytes;
  }

  sendDelta(message: DeltaMessage): DeltaCost {
    const startMs = this.clock.nowMs();
    const cost = this.#lane!.sendDelta(message, this.codec);
    const nowMs = this.clock.nowMs();
    this.#options.load.compressingMs += nowMs - startMs;
    this.#governor.sent(cost.wireBytes, nowMs);
    this.observer?.('sent', message, cost.wireBytes);
    return cost;
  }

  wake(): void {
    this.#timers.pump.start(0);
  }

  accept(route: Route): LanEnd | ResetReason {
    return this.#options.events.accept(route);
  }

  #pump(): void {
    const lane = this.#lane;
    if (!lane || !this.isUp) return;
    const { load } = this.#options;
    const [startMs, compressingMs] = [this.clock.nowMs(), load.compressingMs];
    this.#governor.waited(startMs - (this.#fullSinceMs ?? startMs));
    while (this.#flows.hasReady && !lane.isFull && this.clock.nowMs() - startMs < SLICE_MS) this.#flows.takeTurn();
    load.encodingMs += this.clock.nowMs() - startMs - (load.compressingMs - compressingMs);
    lane.flush();
    this.#fullSinceMs = this.#flows.hasReady && lane.isFull ? this.clock.nowMs() : undefined;
    if (this.#flows.hasReady && !lane.isFull) this.wake();
  }

  #hear(message: LaneMessage | HeardDelta, wireBytes: number): void {
    if (this.#isLeaving) return;
    this.observer?.('heard', message, wireBytes);
    if ((message.kind === 'hello') !== (this.#state === 'greeting')) throw new ProtocolError('its hello is misplaced');
    switch (message.kind) {
      case 'hello':
        return this.#greeted(message);
      case 'subnets':
        return this.#options.events.subnets(message.subnets);
      case 'trust':
        return this.#options.events.trust?.(message);
      case 'inline':
        this.peerIsInline = message.able;
        return;
      case 'bye':
        this.#lane!.close('the peer has stopped');
        return this.#giveUpFlows();
      case 'inventory':
      case 'lost':
      case 'aging':
      case 'storing':
      case 'reading':
        return this.#options.segments.hear(message);
      default:
        return this.#flows.hear(message, wireBytes);
    }
  }

  #greeted({ epoch, peerEpoch, lastFlow, key, subnets }: Hello): void {
    const resumes = epoch === this.#peerEpoch && peerEpoch === this.#epoch;
    if (!resumes) this.#flows.abandon('announced');
    this.#peerEpoch = epoch;
    this.#state = 'agreeing';
    this.#timers.outage.stop();
    this.#timers.step.start(STEP_PATIENCE_MS);
    this.#options.events.subnets(subnets);
    if (this.#isInline) this.send({ kind: 'inline', able: true });
    this.#flows.resume(resumes ? lastFlow : 0);
    this.#options.segments.connect(key, {
      tell: (notice) => void this.send(notice),
      inStep: () => this.#goUp(),
    });
  }

  #goUp(): void {
    if (this.#state !== 'agreeing') return;
    this.#state = 'up';
    this.#timers.step.stop();
    this.#options.events.up();
    this.wake();
  }

  #laneClosed(cause: string, offence: Offence | undefined): void {
    if (offence) this.counters.protocolErrors++;
    if (offence === 'frame') this.counters.oversizedFrames++;
    if (offence === 'expansion') this.counters.overExpandedFrames++;
    const wasProven = Boolean(this.#lane?.isProven);
    this.peerIsInline = false;
    this.#lane = this.#fullSinceMs = undefined;
    this.#state = 'down';
    this.#flows.suspend();
    this.#options.segments.disconnect();
    this.#timers.step.stop();
    this.#timers.outage.start(this.#settings.outageTimeoutMs);
    this.#options.events.down(cause, wasProven);
  }

  #giveUpFlows(): void {
    // A hello that is on its way promises flows that are about to go.
    this.#lane?.close('the peer was away too long');
    this.#timers.outage.stop();
    this.#flows.abandon('announced');
    this.#epoch = randomBytes(8).toString('hex');
    this.#peerEpoch = NO_EPOCH;
  }
}
