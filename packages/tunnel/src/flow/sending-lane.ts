import { type EncodeOptions, type LaneSegments, MAX_DELTA_BYTES } from '@wanopt/dedup';
import { type Clock, Timer } from '../clock.js';
import { Governor, type ThreadLoad } from '../compression/governor.js';
import type { Codec } from '../compression/streams.js';
import type { DeltaCost, DeltaMessage, Lane } from '../lane.js';
import { BASE_CLASS, type LaneKey, type Message, type Terms } from '../messages.js';
import type { FlowLane } from './carrier.js';
import type { Flow } from './flow.js';
import { Turns } from './turns.js';

// After this long at sending, the thread turns to its other events.
const SLICE_MS = 3;
// Frames stay short for this long after two flows have sent one after the other.
const SHARED_MS = 5000;
// A longer delta costs less time for each byte. It is made only for a link that could carry it whole in a moment.
const USUAL_DELTA_BYTES = 256 * 1024;

export type Observer = (way: 'sent' | 'heard', message: Message | DeltaMessage, wireBytes: number) => void;

/** What the lanes of one tunnel have in common. */
export interface LaneHome {
  readonly clock: Clock;
  readonly load: ThreadLoad;
  readonly settings: { compression: 'auto' | Codec };
  readonly agreed: Terms;
  readonly observer: Observer | undefined;
  readonly isUp: boolean;
  /** Whether this end's repository has both inventories. */
  readonly inStep: boolean;
  /** The lane that took this end's inventory, until the peer says that it has come. */
  readonly inventoryLane: SendingLane | undefined;
  readonly lastSender: { flow: number; changedAtMs: number };
  isBaseReserved(link: string): boolean;
}

/** A lane that both ends have greeted, as flows use it: their turns, and how hard it works for each byte. */
export class SendingLane implements FlowLane {
  /** 0 for the first of a session. */
  readonly id: number;
  readonly link: string;
  readonly class: string;
  readonly wire: Lane;
  readonly turns = new Turns<Flow>();
  isOpen = true;
  readonly #home: LaneHome;
  readonly #segments: LaneSegments;
  readonly #governor: Governor;
  readonly #pump: Timer;
  #fullSinceMs: number | undefined;
  #turnBytes = 0;

  constructor(id: number, key: LaneKey, wire: Lane, segments: LaneSegments, home: LaneHome) {
    this.id = id;
    this.link = key.link;
    this.class = key.class;
    this.wire = wire;
    this.#home = home;
    this.#segments = segments;
    this.#governor = new Governor(home.load, home.clock.nowMs());
    this.#pump = new Timer(home.clock, () => this.pump());
  }

  get rttMs(): number {
    return this.wire.rttMs;
  }

  get codec(): Codec {
    const { compression } = this.#home.settings;
    return compression === 'auto' ? this.#governor.codec : compression;
  }

  get segments(): LaneSegments | undefined {
    return this.#home.inStep ? this.#segments : undefined;
  }

  get encodeOptions(): EncodeOptions {
    // On another lane, a delta could overtake this end's inventory.
    const segments = (this.#home.inventoryLane ?? this) === this ? this.segments?.sender : undefined;
    return { segments, blockSize: this.#home.agreed.blockSize, effort: this.#governor.effort };
  }

  get frameBytes(): number {
    const { clock, lastSender } = this.#home;
    return clock.nowMs() - lastSender.changedAtMs < SHARED_MS ? this.wire.momentBytes : Infinity;
  }

  get longestDeltaBytes(): number {
    const { momentBytes } = this.wire;
    if (momentBytes === Infinity) return USUAL_DELTA_BYTES;
    return Math.min(MAX_DELTA_BYTES, Math.max(USUAL_DELTA_BYTES, Math.round(momentBytes)));
  }

  send(message: Message): number {
    const wireBytes = this.wire.send(message);
    if (wireBytes) this.#home.observer?.('sent', message, wireBytes);
    return wireBytes;
  }

  sendDelta(message: DeltaMessage): DeltaCost {
    const { clock, load, lastSender } = this.#home;
    const startMs = clock.nowMs();
    const cost = this.wire.sendDelta(message, this.codec, this.#home.agreed.historyLog);
    const nowMs = clock.nowMs();
    load.compressingMs += nowMs - startMs;
    this.#governor.sent(cost.wireBytes, nowMs);
    this.#turnBytes += cost.wireBytes;
    // A flow that only follows another does not share the lane with it.
    if (message.flow !== lastSender.flow && message.offset) lastSender.changedAtMs = nowMs;
    lastSender.flow = message.flow;
    this.#home.observer?.('sent', message, cost.wireBytes);
    return cost;
  }

  wantsTurn(flow: Flow): void {
    this.turns.add(flow);
    this.wake();
  }

  wake(): void {
    if (this.isOpen) this.#pump.start(0);
  }

  leave(flow: Flow): void {
    this.turns.delete(flow);
  }

  pump(): void {
    const { wire, turns } = this;
    const { clock, load, isUp } = this.#home;
    if (!isUp || !this.isOpen) return;
    // The shaper does not hold a reserved lane to any class, so flows wait here until they can move to their own lanes.
    if (this.class === BASE_CLASS && this.#home.isBaseReserved(this.link)) return;
    const [startMs, compressingMs] = [clock.nowMs(), load.compressingMs];
    this.#governor.waited(startMs - (this.#fullSinceMs ?? startMs));
    while (turns.size && !wire.isFull && clock.nowMs() - startMs < SLICE_MS) this.#giveTurn(turns.next());
    load.encodingMs += clock.nowMs() - startMs - (load.compressingMs - compressingMs);
    wire.flush();
    this.#fullSinceMs = turns.size && wire.isFull ? clock.nowMs() : undefined;
    if (turns.size && !wire.isFull) this.wake();
  }

  /** Its connection has ended. */
  closed(): void {
    this.isOpen = false;
    this.#pump.stop();
    this.#segments.close();
  }

  #giveTurn(flow: Flow): void {
    this.#turnBytes = 0;
    if (!flow.takeTurn()) return;
    if (flow.lane === this) this.turns.again(flow, this.#turnBytes);
    else flow.lane?.wantsTurn(flow);
  }
}
