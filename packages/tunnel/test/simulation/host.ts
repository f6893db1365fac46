import assert from 'node:assert/strict';
import { AT_MARK, FAILED, WOULD_BLOCK } from '@wanopt/native';
import type { Flow, FlowEvents, LanEnd, LanSocket, ResetReason } from '../../src/index.js';
import type { Random } from './random.js';
import type { Time } from './time.js';

/** How a client or a server behaves. By default it sends all at once, half-closes, and reads as fast as it can. */
export interface Habits {
  sends: Buffer;
  /** What it waits for before it sends, and before it half-closes. */
  sendsAfter?: 'allBytes' | 'end';
  endsAfter?: 'allBytes' | 'end';
  /** It writes in pieces of up to this size, with pauses of up to this length. */
  writes?: { bytes: number; pauseMs: number };
  /** Its socket takes up to this much at a time, and is emptied after a pause of up to this length. */
  reads?: { bytes: number; pauseMs: number };
  /** It reads nothing until `wake`. */
  stalls?: boolean;
  /** Its adapter takes this many bytes for a header, each time that so many have gone by, and makes notes. */
  frames?: { headerBytes: number; everyBytes: number };
  /** The offsets of the bytes that it sends as urgent data, in order. */
  urgent?: number[];
  resetsAfter?: { receivedBytes: number } | { ms: number } | 'sending';
  connects?: { afterMs: number; error?: string };
}

/** A client or a server, as the socket that a tunnel sees. It throws when the tunnel breaks a promise to it. */
export class Host implements LanSocket {
  onReadable = (): void => {};
  onWritable = (): void => {};
  onFailure = (): void => {};
  error: string | undefined;
  unacknowledgedBytes = 0;
  readonly headers: [number, number][] = [];

  other!: Host;
  flow!: Flow;
  isStarted = false;
  /** How the tunnel let go of the socket. */
  outcome: 'clean' | ResetReason | undefined;
  hasReset = false;
  receivedBytes = 0;
  receivedUrgentBytes = 0;
  hasReceivedEnd = false;
  readonly habits: Habits;

  readonly #time: Time;
  readonly #random: Random;
  #isStalled: boolean;
  #isOpened = false;
  #isSending = false;
  #isBlocked = false;
  #writtenBytes = 0;
  #takenBytes = 0;
  #takenUrgentBytes = 0;
  #hasWrittenEnd = false;
  #isEndTaken = false;
  /** How much had been read when each note was made; and how many of the other's have come. */
  readonly #notedAt: number[] = [];
  #heardNotes = 0;

  constructor(time: Time, random: Random, habits: Habits) {
    this.#time = time;
    this.#random = random;
    this.habits = habits;
    this.#isStalled = Boolean(habits.stalls);
  }

  get isLive(): boolean {
    return this.isStarted && !this.outcome;
  }

  start(): LanEnd {
    assert(!this.isStarted, 'a server was connected to twice for one client');
    this.isStarted = true;
    const { connects, resetsAfter } = this.habits;
    this.#later(connects?.afterMs ?? 0, () => {
      if (connects?.error) return this.#fail(connects.error);
      if (typeof resetsAfter === 'object' && 'ms' in resetsAfter) this.#later(resetsAfter.ms, () => this.reset());
      this.#act();
      if (!this.hasReset) this.onWritable();
    });
    return { socket: this, events: this.#events, onFlow: (flow) => (this.flow = flow) };
  }

  wake(): void {
    this.#isStalled = false;
    this.#later(0, () => this.#drain());
  }

  /** A read or a write may find the failure before its event comes. */
  reset(): void {
    this.hasReset = true;
    this.#time.after(this.#random.scale(0, 3), () => this.#fail('ECONNRESET'));
  }

  read(into: Uint8Array, at: number, length: number): number {
    assert(!this.outcome, 'a closed socket was read');
    assert(length > 0, 'a read of no bytes looks like the end of the stream');
    const mark = this.habits.urgent?.[this.#takenUrgentBytes] ?? Infinity;
    if (mark === this.#takenBytes && mark < this.#writtenBytes) return AT_MARK;
    return this.#take(into, at, Math.min(length, mark - this.#takenBytes));
  }

  readUrgent(into: Uint8Array, at: number): number {
    assert.equal(
      this.habits.urgent?.[this.#takenUrgentBytes++],
      this.#takenBytes,
      'an ordinary byte was read as urgent',
    );
    return this.#take(into, at, 1);
  }

  write(bytes: Uint8Array): number {
    assert(this.#nextMark >= this.receivedBytes + bytes.length, 'an urgent byte lost its mark');
    return this.#receive(bytes);
  }

  writeUrgent(bytes: Uint8Array): number {
    assert(this.#nextMark === this.receivedBytes && bytes.length === 1, 'an ordinary byte was marked as urgent');
    const count = this.#receive(bytes);
    if (count > 0) this.receivedUrgentBytes++;
    return count;
  }

  get #nextMark(): number {
    return this.other.habits.urgent?.[this.receivedUrgentBytes] ?? Infinity;
  }

  #take(into: Uint8Array, at: number, length: number): number {
    const end = Math.min(this.#writtenBytes, this.#takenBytes + length);
    const count = this.habits.sends.copy(into, at, this.#takenBytes, end);
    if (count && this.habits.frames) this.#frame(end);
    this.#takenBytes = end;
    if (count) return count;
    if (this.hasReset) this.error ??= 'ECONNRESET';
    if (this.error) return FAILED;
    this.#isEndTaken = this.#hasWrittenEnd;
    return this.#hasWrittenEnd ? 0 : WOULD_BLOCK;
  }

  #receive(bytes: Uint8Array): number {
    assert(this.#isOpened && !this.outcome && !this.hasReceivedEnd, 'a socket that is not open was written to');
    if (this.hasReset) this.error ??= 'ECONNRESET';
    if (this.error) return FAILED;
    const { reads } = this.habits;
    const count = Math.min(bytes.length, (reads?.bytes ?? Infinity) - this.unacknowledgedBytes);
    assert(!(this.other.#notedAt[this.#heardNotes] < this.receivedBytes + bytes.length), 'bytes overtook a note');
    const expected = this.other.habits.sends.subarray(this.receivedBytes, this.receivedBytes + bytes.length);
    assert(expected.equals(bytes), `a wrong byte came at or after offset ${this.receivedBytes}`);
    if (count && !this.unacknowledgedBytes)
      this.#later(this.#random.scale(0, reads?.pauseMs ?? 0), () => this.#drain());
    this.receivedBytes += count;
    this.unacknowledgedBytes += count;
    this.#isBlocked ||= count < bytes.length;
    return count;
  }

  end(): void {
    assert(this.#isOpened && !this.outcome && !this.hasReceivedEnd, 'a socket that is not open was ended');
    assert(this.other.#isEndTaken, 'a stream that did not end cleanly ended in a clean EOF');
    assert.equal(this.receivedBytes, this.other.habits.sends.length, 'a stream ended short');
    this.hasReceivedEnd = true;
    this.#later(0, () => this.#act());
  }

  readonly #events: FlowEvents = {
    opened: () => {
      assert(!this.#isOpened && !this.outcome, 'a flow opened twice, or after its end');
      assert(this.other.isStarted, 'a flow opened with no server');
      this.#isOpened = true;
    },
    noted: (text) => assert.equal(text, `note ${++this.#heardNotes}`, 'a note was lost, or came twice'),
    moved: () => assert(!this.outcome, 'a flow was counted after its end'),
    ended: (how) => {
      assert(!this.outcome, 'a flow ended twice');
      assert(how !== 'clean' || (this.hasReceivedEnd && this.#isEndTaken), 'a flow was closed cleanly before its end');
      this.outcome = how;
    },
  };

  #frame(end: number): void {
    const { headerBytes, everyBytes } = this.habits.frames!;
    for (let at = everyBytes * Math.ceil(this.#takenBytes / everyBytes); at < end; at += everyBytes) {
      this.headers.push([at, at + Math.min(everyBytes, headerBytes)]);
    }
    if (this.#notedAt.length < 4 && this.#random.chance(0.3))
      this.flow.note(`note ${this.#notedAt.push(this.#takenBytes)}`);
  }

  #drain(): void {
    if (this.#isStalled) return;
    this.unacknowledgedBytes = 0;
    this.#act();
    if (!this.#isBlocked || this.hasReset) return;
    this.#isBlocked = false;
    this.onWritable();
  }

  #has(awaited: 'allBytes' | 'end' | undefined): boolean {
    if (awaited === 'end') return this.hasReceivedEnd;
    return !awaited || this.receivedBytes === this.other.habits.sends.length;
  }

  #act(): void {
    const { sends, sendsAfter, endsAfter, resetsAfter } = this.habits;
    if (typeof resetsAfter === 'object' && 'receivedBytes' in resetsAfter) {
      if (this.receivedBytes >= resetsAfter.receivedBytes) return this.reset();
    }
    if (!this.#isSending && this.#has(sendsAfter)) {
      this.#isSending = true;
      return this.#writeMore();
    }
    if (!this.#isSending || this.#writtenBytes < sends.length || this.#hasWrittenEnd) return;
    if (resetsAfter === 'sending') return this.reset();
    if (!this.#has(endsAfter)) return;
    this.#hasWrittenEnd = true;
    this.#later(0, () => this.onReadable());
  }

  #writeMore(): void {
    const { sends, writes } = this.habits;
    const count = writes ? 1 + this.#random.below(writes.bytes) : Infinity;
    this.#writtenBytes = Math.min(sends.length, this.#writtenBytes + count);
    this.#later(0, () => this.onReadable());
    if (this.#writtenBytes === sends.length) this.#act();
    else this.#later(this.#random.scale(0, writes!.pauseMs), () => this.#writeMore());
  }

  #fail(code: string): void {
    if (this.outcome) return;
    this.error ??= code;
    this.onFailure();
  }

  #later(delayMs: number, work: () => void): void {
    this.#time.after(delayMs, () => this.outcome || this.hasReset || work());
  }
}
