import { DeltaEncoder, MAX_DELTA_BYTES, type Sequel } from '@wanopt/dedup';
import { FAILED, WOULD_BLOCK } from '@wanopt/native';
import { ProtocolError } from '../bytes.js';
import { lengthOf, separate } from '../headers.js';
import type { DeltaMessage } from '../lane.js';
import { ByteQueue } from './byte-queue.js';
import { type Carrier, INITIAL_WINDOW_BYTES, type LanSocket, type Traffic } from './carrier.js';
import { countCrossing } from './crossed.js';
import { Gathering } from './gathering.js';
import { SMALL_CHUNK_BYTES } from './memory.js';

// A window with less room than this is left to open further, if an acknowledgement is on its way.
const MIN_FRAME_AT_WINDOW_BYTES = 64 * 1024;
// After this many resends from one offset, the next frame cites nothing, so that it cannot fail.
const MAX_CITING_RESENDS = 3;

/** `sent`: it may have more. `idle`: it needs an event first. A number: it wants a turn in that many milliseconds. */
export type Turn = 'sent' | 'idle' | number;

/** One direction of a flow: from its socket to the lane. Bytes are kept until the peer acknowledges them. */
export class Outbound {
  /** How the socket's stream has ended, if it has. */
  source: 'open' | 'ended' | 'failed' = 'open';
  compressOnly = false;
  readonly gathering = new Gathering();

  readonly #flow: number;
  readonly #socket: LanSocket;
  readonly #carrier: Carrier;
  readonly #traffic: Traffic;
  readonly #queue: ByteQueue;
  #encoder = new DeltaEncoder();
  #mayHaveBytes = true;
  /** Offsets, in which the end of the stream takes up one place. */
  #sent = 0;
  #acknowledged = 0;
  #limit = INITIAL_WINDOW_BYTES;
  #resends = 0;

  constructor(flow: number, socket: LanSocket, carrier: Carrier, traffic: Traffic) {
    this.#flow = flow;
    this.#socket = socket;
    this.#carrier = carrier;
    this.#traffic = traffic;
    this.#queue = new ByteQueue(carrier.memory);
  }

  get hasSentEnd(): boolean {
    return this.#sent > this.#queue.end;
  }

  get isFinished(): boolean {
    return this.#acknowledged > this.#queue.end;
  }

  readable(): void {
    this.#mayHaveBytes = true;
  }

  /** Reads, and sends at most one frame. */
  takeTurn(): Turn {
    if (this.hasSentEnd) return 'idle';
    const nowMs = this.#carrier.clock.nowMs();
    this.#read(nowMs);
    const unsent = this.#queue.end - this.#sent;
    if (unsent > MAX_DELTA_BYTES) return this.#send(MAX_DELTA_BYTES, 'more', nowMs);
    if (this.source === 'ended') return this.#send(unsent, 'end', nowMs);
    if (!unsent) return 'idle';
    if (this.#socket.error) return this.#send(unsent, 'pause', nowMs);
    if (this.#mayHaveBytes) {
      if (unsent >= MIN_FRAME_AT_WINDOW_BYTES) return this.#send(unsent, 'more', nowMs);
      return this.#sent > this.#acknowledged ? 'idle' : this.#send(unsent, 'pause', nowMs);
    }
    const waitMs = this.gathering.waitMs(nowMs);
    return waitMs > 0 ? waitMs : this.#send(unsent, 'pause', nowMs);
  }

  acknowledge(received: number, limit: number): void {
    if (received < this.#acknowledged || received > this.#sent) {
      throw new ProtocolError('it acknowledged bytes that were not sent');
    }
    if (received > this.#acknowledged) this.#resends = 0;
    this.#acknowledged = received;
    this.#limit = Math.max(this.#limit, limit);
    this.#queue.dropBefore(Math.min(received, this.#queue.end));
  }

  acknowledgeAll(): void {
    this.acknowledge(this.#sent, this.#limit);
  }

  /** Goes back to the first byte that was not acknowledged. */
  rewind(): void {
    this.#sent = this.#acknowledged;
    this.#encoder = new DeltaEncoder();
    this.#resends++;
  }

  release(): void {
    this.#queue.clear();
  }

  #read(nowMs: number): void {
    const queue = this.#queue;
    const mayHold = Math.max(SMALL_CHUNK_BYTES, this.#carrier.memory.allowanceBytes);
    const upTo = Math.min(this.#sent + MAX_DELTA_BYTES, this.#limit, queue.start + mayHold);
    const before = queue.end;
    while (this.#mayHaveBytes && this.source === 'open' && queue.end < upTo) {
      const count = queue.fill(upTo - queue.end, (into, at, length) => this.#socket.read(into, at, length));
      if (count === WOULD_BLOCK) this.#mayHaveBytes = false;
      else if (count <= 0) this.source = count === FAILED ? 'failed' : 'ended';
    }
    if (queue.end === before) return;
    this.gathering.read(nowMs);
    this.#traffic.lanIn += queue.end - before;
    this.#carrier.counters.lanIn += queue.end - before;
  }

  #send(length: number, sequel: Sequel, nowMs: number): Turn {
    const offset = this.#sent;
    const options = this.#carrier.encodeOptions;
    if (this.compressOnly || this.#resends > MAX_CITING_RESENDS) options.segments = undefined;
    const ranges = this.#socket.headers ?? [];
    const stream = separate(this.#queue, offset, offset + length, ranges);
    const delta = this.#encoder.encode(stream.data, sequel, options);
    const headers = stream.headers.filter(({ at }) => at <= delta.length);
    const takenBytes = delta.length + lengthOf(headers);
    const end = sequel === 'end';
    this.#sent += takenBytes + Number(end);
    // Bytes that are sent again go with their headers in them.
    ranges.splice(0, ranges.findLastIndex((range) => range[1] <= this.#sent) + 1);
    this.#resends = Math.min(this.#resends, MAX_CITING_RESENDS);
    this.gathering.sent(takenBytes, nowMs);
    const message: DeltaMessage = { kind: 'delta', flow: this.#flow, offset, end, delta, headers };
    const cost = this.#carrier.sendDelta(message);
    const { sent } = this.#traffic;
    countCrossing(sent, offset + takenBytes - sent.bytes, message, cost.packedLiteralBytes);
    this.#traffic.wanOut += cost.wireBytes;
    return 'sent';
  }
}
