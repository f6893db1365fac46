import { DeltaEncoder, type LaneSegments, type Sequel, type Store } from '@wanopt/dedup';
import { AT_MARK, FAILED, WOULD_BLOCK } from '@wanopt/native';
import { ProtocolError } from '../bytes.js';
import { lengthOf, separate } from '../headers.js';
import type { DeltaMessage } from '../lane.js';
import { ByteQueue } from './byte-queue.js';
import {
  type Carrier,
  INITIAL_WINDOW_BYTES,
  type LanSocket,
  MAX_URGENT_BYTES,
  type Seat,
  type Traffic,
} from './carrier.js';
import { countCrossing } from './crossed.js';
import { Gathering } from './gathering.js';
import { SMALL_CHUNK_BYTES } from './memory.js';

// A window with less room than this is left to open further, if an acknowledgement is on its way.
const MIN_FRAME_AT_WINDOW_BYTES = 64 * 1024;
const MIN_SHORT_FRAME_BYTES = 16 * 1024;
// After this many resends from one offset, the next frame cites nothing, so that it cannot fail.
const MAX_CITING_RESENDS = 3;

/** `sent`: it may have more. `idle`: it needs an event first. A number: it wants a turn in that many milliseconds. */
export type Turn = 'sent' | 'idle' | number;

/** One direction of a flow: from its socket to the lane. Bytes are kept until the peer acknowledges them. */
export class Outbound {
  /** How the socket's stream has ended, if it has. */
  source: 'open' | 'ended' | 'failed' = 'open';
  compressOnly = false;
  /** How often it has gone back. */
  take = 0;
  /** Offsets, in which the end of the stream takes up one place. This is the furthest that any take has come. */
  furthest = 0;
  readonly gathering = new Gathering();

  readonly #seat: Seat;
  readonly #socket: LanSocket;
  readonly #carrier: Carrier;
  readonly #traffic: Traffic;
  readonly #queue: ByteQueue;
  #encoder = new DeltaEncoder();
  #mayHaveBytes = true;
  #sent = 0;
  #acknowledged = 0;
  #limit = INITIAL_WINDOW_BYTES;
  #resends = 0;
  /** An acknowledgement up to here may be for an earlier take. */
  #earlierTakesEnd = 0;
  /** The last STORE of each frame that is not yet acknowledged. */
  #stored: { upTo: number; store: Store; segments: LaneSegments }[] = [];
  /** The offsets of the urgent bytes that are not yet acknowledged, in order. Each begins a frame. */
  #marks: number[] | undefined;
  /** Bytes of the stream for each on the wire, in the last frame. */
  #gain = 1;

  constructor(seat: Seat, socket: LanSocket, carrier: Carrier, traffic: Traffic) {
    this.#seat = seat;
    this.#socket = socket;
    this.#carrier = carrier;
    this.#traffic = traffic;
    this.#queue = new ByteQueue(carrier.memory);
  }

  get hasSentEnd(): boolean {
    return this.furthest > this.#queue.end;
  }

  get awaitsAck(): boolean {
    return this.furthest > this.#acknowledged;
  }

  /** All that this take has sent is acknowledged. */
  get isDrained(): boolean {
    return this.#sent === this.#acknowledged;
  }

  get isFinished(): boolean {
    return this.#acknowledged > this.#queue.end;
  }

  readable(): void {
    this.#mayHaveBytes = true;
  }

  /** Reads, and sends at most one frame. */
  takeTurn(): Turn {
    if (this.#sent > this.#queue.end) return 'idle';
    const nowMs = this.#carrier.clock.nowMs();
    const { frameBytes, longestDeltaBytes } = this.#seat.lane!;
    this.#read(longestDeltaBytes, nowMs);
    const unsent = this.#queue.end - this.#sent;
    const mostBytes = Math.min(longestDeltaBytes, Math.max(MIN_SHORT_FRAME_BYTES, Math.round(this.#gain * frameBytes)));
    const beforeMark = this.#bytesBeforeMark();
    if (beforeMark && beforeMark <= mostBytes) return this.#send(beforeMark, 'pause', nowMs);
    if (unsent > mostBytes) return this.#send(mostBytes, 'more', nowMs);
    if (this.source === 'ended') return this.#send(unsent, 'end', nowMs);
    if (!unsent) return 'idle';
    if (this.#socket.error || this.#marks?.includes(this.#sent)) return this.#send(unsent, 'pause', nowMs);
    if (this.#mayHaveBytes) {
      if (unsent >= MIN_FRAME_AT_WINDOW_BYTES) return this.#send(unsent, 'more', nowMs);
      return this.#sent > this.#acknowledged ? 'idle' : this.#send(unsent, 'pause', nowMs);
    }
    const waitMs = this.gathering.waitMs(nowMs);
    return waitMs > 0 ? waitMs : this.#send(unsent, 'pause', nowMs);
  }

  /** One that another has overtaken changes nothing. */
  acknowledge(received: number, limit: number): void {
    if (received > this.furthest) throw new ProtocolError('it acknowledged bytes that were not sent');
    this.#limit = Math.max(this.#limit, limit);
    if (received <= this.#acknowledged) return;
    this.#resends = 0;
    this.#acknowledged = received;
    this.#queue.dropBefore(Math.min(received, this.#queue.end));
    while (this.#marks?.length && this.#marks[0]! < received) this.#marks.shift();
    if (received > this.#sent) this.rewind();
    const count = this.#stored.findLastIndex(({ upTo }) => upTo <= received) + 1;
    for (const { store, segments } of this.#stored.splice(0, count)) segments.confirm(store);
  }

  acknowledgeAll(): void {
    this.acknowledge(this.furthest, this.#limit);
  }

  /** Begins a take at the first byte that was not acknowledged. */
  rewind(): void {
    this.take++;
    this.#sent = this.#acknowledged;
    this.#earlierTakesEnd = this.furthest;
    this.#stored = [];
    this.#encoder = new DeltaEncoder();
    this.#resends++;
  }

  /** It is drained, and goes on by another lane. Frames that repeated what the peer had may still be on the old one. */
  changeLane(): void {
    if (this.take && this.#acknowledged <= this.#earlierTakesEnd) this.rewind();
  }

  release(): void {
    this.#queue.clear();
  }

  #read(aheadBytes: number, nowMs: number): void {
    const queue = this.#queue;
    const mayHold = Math.max(SMALL_CHUNK_BYTES, this.#carrier.memory.allowanceBytes);
    const upTo = Math.min(this.#sent + aheadBytes, this.#limit, queue.start + mayHold);
    const before = queue.end;
    while (this.#mayHaveBytes && this.source === 'open' && queue.end < upTo) {
      const count = queue.fill(upTo - queue.end, (into, at, length) => this.#socket.read(into, at, length));
      if (count === AT_MARK) {
        if (!this.#readUrgent()) break;
      } else if (count === WOULD_BLOCK) this.#mayHaveBytes = false;
      else if (count <= 0) this.source = count === FAILED ? 'failed' : 'ended';
    }
    if (queue.end === before) return;
    this.gathering.read(nowMs);
    this.#traffic.lanIn += queue.end - before;
    this.#carrier.counters.lanIn += queue.end - before;
  }

  /** False if it has to wait for an acknowledgement first. */
  #readUrgent(): boolean {
    const marks = (this.#marks ??= []);
    if (marks.length >= MAX_URGENT_BYTES) return false;
    const count = this.#queue.fill(1, (into, at) => this.#socket.readUrgent(into, at));
    if (count > 0) marks.push(this.#queue.end - 1);
    return true;
  }

  /** How far the next frame may reach; 0 if no urgent byte limits it. */
  #bytesBeforeMark(): number {
    const mark = this.#marks?.find((offset) => offset > this.#sent);
    return mark === undefined ? 0 : mark - this.#sent;
  }

  #send(length: number, sequel: Sequel, nowMs: number): Turn {
    const offset = this.#sent;
    const lane = this.#seat.lane!;
    const options = lane.encodeOptions;
    if (this.compressOnly || this.#resends >= MAX_CITING_RESENDS) options.segments = undefined;
    const ranges = this.#socket.headers ?? [];
    const stream = separate(this.#queue, offset, offset + length, ranges);
    const delta = this.#encoder.encode(stream.data, sequel, options);
    const headers = stream.headers.filter(({ at }) => at <= delta.length);
    const takenBytes = delta.length + lengthOf(headers);
    const end = sequel === 'end';
    this.#sent += takenBytes + Number(end);
    this.furthest = Math.max(this.furthest, this.#sent);
    const store = delta.stores.at(-1);
    if (store && this.#sent > this.#earlierTakesEnd)
      this.#stored.push({ upTo: this.#sent, store, segments: lane.segments! });
    // Bytes that are sent again go with their headers in them.
    ranges.splice(0, ranges.findLastIndex((range) => range[1] <= this.#sent) + 1);
    this.#resends = Math.min(this.#resends, MAX_CITING_RESENDS - 1);
    this.gathering.sent(takenBytes, nowMs);
    const isUrgent = this.#marks?.includes(offset) ?? false;
    const message: DeltaMessage = {
      kind: 'delta',
      flow: this.#seat.id,
      take: this.take,
      offset,
      end,
      isUrgent,
      delta,
      headers,
    };
    const cost = lane.sendDelta(message);
    this.#gain = Math.max(1, takenBytes / (cost.wireBytes || 1));
    const { sent } = this.#traffic;
    countCrossing(sent, offset + takenBytes - sent.bytes, message, cost.packedLiteralBytes);
    this.#traffic.wanOut += cost.wireBytes;
    return 'sent';
  }
}
