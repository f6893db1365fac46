import { type Delta, MAX_DELTA_BYTES, Patcher } from '@wanopt/dedup';
import { FAILED } from '@wanopt/native';
import { ProtocolError } from '../bytes.js';
import { lengthOf, weave } from '../headers.js';
import type { HeardDelta } from '../lane.js';
import { ByteQueue } from './byte-queue.js';
import {
  type Carrier,
  type FlowLane,
  INITIAL_WINDOW_BYTES,
  type LanSocket,
  MAX_URGENT_BYTES,
  type Seat,
  type Traffic,
} from './carrier.js';
import { countCrossing } from './crossed.js';

const WINDOW_BYTES = { min: 64 * 1024, max: 64 * 1024 * 1024 };
// The window is this many times what the reader takes in a round trip, so it can grow by as much in each.
const WINDOW_GROWTH = 3;
// On a very short path, the threads' turns at the processor take longer than the path does.
const MIN_ROUND_MS = 5;
// A reader that takes more is only catching up. A window to match would give it a longer queue to catch up on.
const FASTEST_BYTES_PER_MS = 512 * 1024;

/** Tells the repository of a delta that will not be applied, so that the sender stops citing what it stored. */
export function skipDelta({ stores }: Delta, { segments }: FlowLane): void {
  for (const store of stores) segments?.receiver.disown(store);
}

/** One direction of a flow: from the lane to its socket. */
export class Inbound {
  /** The end of the stream has come from the peer; and it has been passed on, after every byte. */
  hasEnd = false;
  isFinished = false;
  /** The flow is forgotten, and a peer that restarts may give its number to another: nothing more is reported. */
  isMute = false;

  readonly #seat: Seat;
  readonly #carrier: Carrier;
  readonly #traffic: Traffic;
  readonly #patcher = new Patcher();
  readonly #queue: ByteQueue;
  #socket: LanSocket | undefined;
  #isConnected = false;
  #tailBytes = 0;
  /** Offsets, in which the end of the stream takes up one place. */
  #received = 0;
  #acknowledged = 0;
  #delivered = 0;
  /** The offsets of the urgent bytes that are not yet delivered, in order. */
  #marks: number[] | undefined;
  /** The sender's latest take, and where its next frame starts; undefined once it has broken off. */
  #take = 0;
  #next: number | undefined = 0;
  #rttMs = 0;
  #limit = INITIAL_WINDOW_BYTES;
  #windowBytes = INITIAL_WINDOW_BYTES;
  #round = { startMs: -Infinity, deliveredBytes: 0 };
  /** Bytes were turned away for want of memory, and are to be asked for once the socket takes more. */
  #owesResend = false;

  constructor(seat: Seat, socket: LanSocket, carrier: Carrier, traffic: Traffic) {
    this.#seat = seat;
    this.#socket = socket;
    this.#carrier = carrier;
    this.#traffic = traffic;
    this.#queue = new ByteQueue(carrier.memory);
  }

  get queuedBytes(): number {
    return this.#queue.length;
  }

  get owesAck(): boolean {
    return this.#received > this.#acknowledged;
  }

  /** A take may start before what has come, since the sender cannot always know. Such bytes are rebuilt, and dropped. */
  receive(message: HeardDelta, lane: FlowLane): void {
    const { take, offset, end, delta, headers, packedLiteralBytes } = message;
    const length = delta.length + lengthOf(headers);
    const knownBytes = this.#received - Number(this.hasEnd) - offset;
    if (offset + length > this.#limit || (this.hasEnd && length > knownBytes) || (end && length < knownBytes)) {
      throw new ProtocolError('it sent past a window or an end');
    }
    if (take > this.#take) [this.#take, this.#next] = [take, knownBytes >= 0 && !this.#owesResend ? offset : undefined];
    // Sent before the peer heard that it is to go back. What else is missing is found now, not a round trip later.
    if (take < this.#take || offset !== this.#next) return this.#discard(delta, 'audit', lane);

    const { counters } = this.#carrier;
    const patched = this.#patcher.apply(delta, lane.segments?.receiver, lane.encodeOptions.blockSize);
    this.#chargeTail();
    this.#next = undefined;
    this.#rttMs = lane.rttMs;
    if (patched.kind !== 'rebuilt') {
      counters[patched.kind === 'missing' ? 'resendsForMissing' : 'resendsForChecksum']++;
      this.#discard(delta, patched.kind === 'missing' ? 'audit' : 'disown', lane);
      if (this.#socket) this.report('resend');
      return;
    }
    const bytes = weave(patched.bytes, headers).subarray(knownBytes);
    const taken = message.isUrgent && !knownBytes ? this.#acceptUrgent(bytes) : this.#accept(bytes);
    this.#received += taken;
    if (this.#socket) countCrossing(this.#traffic.received, taken, message, packedLiteralBytes);
    if (taken < bytes.length) {
      counters.resendsForMemory++;
      this.#owesResend = true;
    } else if (end) {
      if (!this.hasEnd) this.#received++;
      this.hasEnd = true;
      if (this.#socket) this.report('ack');
    } else this.#next = offset + length;
    this.#afterWriting();
  }

  /** What was on its way is lost, and the sender must be told to go back. */
  suspend(): void {
    this.#next = undefined;
    this.#owesResend = false;
  }

  /** Says where this end stands, in case its last word was lost. */
  restate(): void {
    this.report(this.#next === undefined && !this.#owesResend ? 'resend' : 'ack');
  }

  /** The socket is connected, and may have room. Nothing is written to it before the first call. */
  deliver(): void {
    this.#isConnected = true;
    const queue = this.#queue;
    while (queue.length) {
      for (const part of queue.peek(queue.start, Math.min(queue.end, queue.start + MAX_DELTA_BYTES))) {
        const written = this.#write(part);
        queue.dropBefore(queue.start + written);
        if (written < part.length) return this.#afterWriting();
      }
    }
    if (this.#owesResend && this.#socket) this.report('resend');
    this.#afterWriting();
  }

  report(kind: 'ack' | 'resend'): void {
    if (this.isMute) return;
    if (kind === 'resend') this.#owesResend = false;
    this.#acknowledged = this.#received;
    this.#limit = Math.max(this.#limit, this.#received - this.#queue.length + this.#allowedWindow());
    const [flow, received, limit] = [this.#seat.id, this.#received, this.#limit];
    this.#traffic.wanOut +=
      this.#seat.lane?.send(
        kind === 'ack' ? { kind, flow, received, limit } : { kind, flow, received, limit, take: this.#take },
      ) ?? 0;
  }

  /** From now on deltas are applied only for what they store, which has crossed the link after all. */
  release(): void {
    this.#socket = undefined;
    this.#queue.clear();
  }

  /** The flow is forgotten. */
  dropTail(): void {
    this.#patcher.dropTail();
    this.#chargeTail();
  }

  /** The peer says how much of a tail to keep, so that counts against the memory for flows too. */
  #chargeTail(): void {
    const { memory } = this.#carrier;
    if (this.#patcher.heldBytes > memory.allowanceBytes) this.#patcher.dropTail();
    memory.usedBytes += this.#patcher.heldBytes - this.#tailBytes;
    this.#tailBytes = this.#patcher.heldBytes;
  }

  #discard(delta: Delta, cited: 'audit' | 'disown', lane: FlowLane): void {
    for (const step of delta.steps) if (step.kind === 'copy') lane.segments?.receiver[cited](step);
    skipDelta(delta, lane);
  }

  /** Returns how many of the bytes are now this end's to deliver. */
  #accept(bytes: Buffer): number {
    if (!this.#socket) return bytes.length;
    const written = this.#isConnected && !this.#queue.length && bytes.length ? this.#write(bytes) : 0;
    const rest = bytes.subarray(written);
    if (rest.length && this.#queue.length + rest.length > this.#carrier.memory.allowanceBytes) return written;
    this.#queue.push(rest);
    return bytes.length;
  }

  /** As `#accept`, for bytes of which the first is urgent. */
  #acceptUrgent(bytes: Buffer): number {
    const marks = (this.#marks ??= []);
    if (!this.#socket) return bytes.length;
    if (marks.length >= MAX_URGENT_BYTES) return 0;
    marks.push(this.#received);
    const taken = this.#accept(bytes);
    if (!taken) marks.pop();
    return taken;
  }

  /** Writes as many of the next bytes as the socket takes, each urgent one by itself. */
  #write(bytes: Buffer): number {
    const marks = this.#marks;
    if (!marks?.length) return this.#countWritten(this.#socket!.write(bytes));
    let written = 0;
    while (written < bytes.length) {
      const beforeMark = (marks[0] ?? Infinity) - this.#delivered;
      const part = bytes.subarray(written, Math.min(bytes.length, written + Math.max(1, beforeMark)));
      const count = this.#countWritten(beforeMark ? this.#socket!.write(part) : this.#socket!.writeUrgent(part));
      written += count;
      if (count < part.length) break;
      if (!beforeMark) marks.shift();
    }
    return written;
  }

  #countWritten(written: number): number {
    if (written === FAILED) return 0;
    this.#delivered += written;
    this.#traffic.lanOut += written;
    this.#carrier.counters.lanOut += written;

    const nowMs = this.#carrier.clock.nowMs();
    const roundMs = Math.max(MIN_ROUND_MS, this.#rttMs);
    if (nowMs - this.#round.startMs > roundMs) this.#round = { startMs: nowMs, deliveredBytes: 0 };
    this.#round.deliveredBytes += written;
    const roundBytes = Math.min(this.#round.deliveredBytes, Math.round(roundMs * FASTEST_BYTES_PER_MS));
    const wanted = Math.min(WINDOW_BYTES.max, WINDOW_GROWTH * roundBytes);
    this.#windowBytes = Math.max(this.#windowBytes, wanted);
    return written;
  }

  #afterWriting(): void {
    if (!this.#socket || this.#socket.error) return;
    if (!this.hasEnd) {
      const window = this.#allowedWindow();
      if (this.#received - this.#queue.length + window - this.#limit >= window / 4) this.report('ack');
    } else if (this.#isConnected && !this.#queue.length && !this.isFinished) {
      this.isFinished = true;
      this.#socket.end();
    }
  }

  #allowedWindow(): number {
    return Math.min(this.#windowBytes, Math.max(WINDOW_BYTES.min, this.#carrier.memory.allowanceBytes));
  }
}
