import { CorruptDelta, type Delta } from '@wanopt/dedup';
import { crc32c, type TcpFigures } from '@wanopt/native';
import { OverLimit, ProtocolError, Reader, Writer } from './bytes.js';
import { type Clock, Timer } from './clock.js';
import { type Codec, LITERALS, Packer, STEPS, Unpacker } from './compression/streams.js';
import { FrameSplitter, writeFrame } from './frames.js';
import { decodeHeaders, encodeHeaders, type Header } from './headers.js';
import { readMessage, writeMessage } from './message-format.js';
import { BASE_CLASS, type Data, type Hello, type Join, MAX_FRAME_BYTES, type Message } from './messages.js';
import { PROTOCOL_VERSIONS, type Versions } from './messages.js';
import { decodeSteps, encodeSteps } from './step-format.js';

// Data waits at its socket rather than here, where it would hold up other flows.
const QUEUE = { ms: 20, leastBytes: 8 * 1024, mostBytes: 128 * 1024 };
// Only a peer that sends without reading brings the backlog this far.
const MAX_BACKLOG_BYTES = 64 * 1024 * 1024;
export const TICK_MS = 250;
/** In ticks: a silent lane is in doubt; a new one must have had its first pong. */
const TICKS = { doubt: 7, proof: 16 };
/**
 * In ticks: a quiet end pings, and a silent one is given up. A link is watched by its base lane, and more closely, busy or
 * not, while another could take its flows.
 */
const PACES = { probing: { ping: 2, silence: 40 }, base: { ping: 4, silence: 40 }, other: { ping: 20, silence: 80 } };
// Loss is that of about the last ten seconds.
const FADE_PER_TICK = 0.975;
// More than one packet on any Ethernet, so that a path that silently drops large ones never looks healthy.
const PADDING_BYTES = 1600;
const RTT_SAMPLES = 64;
const ASSUMED_RTT_MS = 100;

/** An authenticated, ordered stream of bytes to the peer. */
export interface Transport {
  /** A chunk is valid only during the call. `onClose` is called once, unless `close` came first. */
  start(onData: (chunk: Buffer) => void, onClose: (cause: string) => void): void;
  /** `bytes` stay untouched until `done` is called, which means that the kernel has them. */
  write(bytes: Buffer, done: () => void): void;
  close(): void;
  figures?(): TcpFigures | undefined;
  limitUnsent?(bytes: number): void;
}

/** A `data` message, unpacked. */
export interface DeltaMessage {
  kind: 'delta';
  flow: number;
  take: number;
  offset: number;
  end: boolean;
  /** Its first byte is TCP urgent data. */
  isUrgent: boolean;
  delta: Delta;
  headers: Header[];
}

/** What a delta takes on the lane: all of it, and its literals and headers alone. */
export interface DeltaCost {
  wireBytes: number;
  packedLiteralBytes: number;
}

export type HeardDelta = DeltaMessage & Pick<DeltaCost, 'packedLiteralBytes'>;

export type LaneMessage = Exclude<Message, Data | { kind: 'ping' | 'pong' | 'padding' | 'versions' | 'urgent' }>;

/** `older` and `newer` are of the peer's release, with which no version is in common. */
export type Offence = 'protocol' | OverLimit['limit'] | 'older' | 'newer';

export interface LaneEvents {
  /** Buffers in a message are valid only during the call. A `ProtocolError` thrown here closes the lane. */
  message(message: LaneMessage | HeardDelta, wireBytes: number): void;
  /** The lane was full, and has room again. */
  room(): void;
  /** Its first pong has come. */
  proven(): void;
  closed(cause: string, offence: Offence | undefined): void;
}

const versionsText = ({ lowest, highest }: Versions): string =>
  lowest === highest ? `${lowest}` : `${lowest} to ${highest}`;

const head = new Writer();
const spareBatches: Writer[] = [];
const NO_BYTES = Buffer.alloc(0);

/** One checksum guards both the data and its headers. This is its own inverse. */
const mixed = (checksum: number, headers: Buffer): number =>
  headers.length ? (checksum ^ crc32c(headers, 0)) >>> 0 : checksum;

/** Headers are compressed together with the steps, and are taken to shrink as much. */
const packedLiteralBytes = ({ steps, literals }: Data, headersShare: number): number =>
  literals.bytes.length + Math.round(headersShare * steps.bytes.length);

/** One connection to the peer: frames, compression with history, and whether the other end is still there. */
export class Lane {
  pace: keyof typeof PACES = 'base';
  /** What the path carries in the time that data may wait for it. */
  momentBytes = Infinity;
  /** Lately. */
  readonly packets = { sent: 0, resent: 0 };

  readonly #transport: Transport;
  readonly #clock: Clock;
  readonly #events: LaneEvents;
  readonly #splitter = new FrameSplitter(MAX_FRAME_BYTES);
  readonly #packers = { steps: new Packer(STEPS), literals: new Packer(LITERALS) };
  readonly #unpackers = { steps: new Unpacker(STEPS), literals: new Unpacker(LITERALS) };
  readonly #flusher: Timer;
  readonly #ticker: Timer;
  #batch: Writer | undefined;
  #unwrittenBytes = 0;
  #isClosed = false;
  #hasGreeted = false;
  #isNextDataUrgent = false;
  /** The peer's, when none is in common. */
  #strangeVersions: Versions | undefined;
  #silentTicks = 0;
  #unheardTicks = 0;
  #figures: TcpFigures | undefined;
  #queueBytes = QUEUE.mostBytes;
  #quietTicks = 0;
  #ticks = 0;
  #pingSentAtMs: number | undefined;
  #unansweredPings = 0;
  #rttSamplesMs: number[] = [];
  #rttMs = ASSUMED_RTT_MS;

  constructor(transport: Transport, clock: Clock, events: LaneEvents) {
    this.#transport = transport;
    this.#clock = clock;
    this.#events = events;
    this.#flusher = new Timer(clock, () => this.flush());
    this.#ticker = new Timer(clock, () => this.#tick());
    this.#ticker.start(TICK_MS);
    transport.start(
      (chunk) => this.#receive(chunk),
      (cause) => this.close(cause),
    );
  }

  get isFull(): boolean {
    return this.#unwrittenBytes + (this.#batch?.length ?? 0) >= this.#queueBytes;
  }

  /** Whether packets of full size have crossed both ways. */
  get isProven(): boolean {
    return this.#rttSamplesMs.length > 0;
  }

  get isResponsive(): boolean {
    return this.isProven && this.#silentTicks < TICKS.doubt;
  }

  /** Since any packet came, even one that TCP holds back for want of an earlier one. */
  get unheardMs(): number {
    return this.#unheardTicks * TICK_MS;
  }

  /** The least of the recent round trips, which is the one with no queue in it. */
  get rttMs(): number {
    return this.#rttMs;
  }

  /** Messages leave together once the events at hand are dealt with. Returns this one's length on the lane. */
  send(message: Message): number {
    if (this.#isClosed) return 0;
    const batch = (this.#batch ??= spareBatches.pop() ?? new Writer());
    const before = batch.length;
    // The flush that is due will close the lane.
    if (before > MAX_BACKLOG_BYTES) return 0;
    head.length = 0;
    writeMessage(head, message);
    writeFrame(batch, head.written, ...(message.kind === 'data' ? [message.literals.bytes] : []));
    this.#flusher.start(0);
    return batch.length - before;
  }

  sendDelta(message: DeltaMessage, codec: Codec, historyLog?: number): DeltaCost {
    const { flow, take, offset, end, isUrgent, delta, headers } = message;
    const trailer = headers.length ? encodeHeaders(headers) : NO_BYTES;
    const plain = headers.length ? Buffer.concat([encodeSteps(delta), trailer]) : encodeSteps(delta);
    // Steps are few, and for a short piece zstd is the quicker: LZ4 has to read its history again.
    const steps = this.#packers.steps.pack(plain, codec === 'lz4' ? 'zstd:1' : codec, historyLog);
    const literals = this.#packers.literals.pack(delta.literals, codec, historyLog);
    const data: Data = {
      kind: 'data',
      flow,
      take,
      offset,
      end,
      checksum: mixed(delta.checksum, trailer),
      steps,
      literals,
    };
    const wireBytes = (isUrgent ? this.send({ kind: 'urgent' }) : 0) + this.send(data);
    return { wireBytes, packedLiteralBytes: packedLiteralBytes(data, trailer.length / plain.length) };
  }

  /** The first thing to send, after which the peer's pong proves the path. */
  greet(greeting: Hello | Join): void {
    this.#hasGreeted = true;
    if (greeting.kind === 'join' && greeting.class !== BASE_CLASS) this.pace = 'other';
    else this.send({ kind: 'padding', bytes: PADDING_BYTES });
    this.send(greeting);
    this.ping();
  }

  /** Sent even while another is unanswered: on a slow link its pong waits behind data, and the peer must hear us. */
  ping(): void {
    if (!this.#unansweredPings++) this.#pingSentAtMs = this.#clock.nowMs();
    this.#quietTicks = 0;
    this.send({ kind: 'ping' });
  }

  flush(): void {
    const batch = this.#batch;
    this.#batch = undefined;
    this.#flusher.stop();
    if (!batch || this.#isClosed) return;
    if (this.#unwrittenBytes + batch.length > MAX_BACKLOG_BYTES)
      return this.close('the peer does not read what it is sent', 'protocol');
    if (this.pace !== 'probing') this.#quietTicks = 0;
    this.#unwrittenBytes += batch.length;
    this.#transport.write(batch.written, () => {
      const wasFull = this.isFull;
      this.#unwrittenBytes -= batch.length;
      batch.length = 0;
      if (spareBatches.length < 4) spareBatches.push(batch);
      if (wasFull && !this.isFull && !this.#isClosed) this.#events.room();
    });
  }

  close(cause: string, offence?: Offence): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.#flusher.stop();
    this.#ticker.stop();
    this.#transport.close();
    const theirs = this.#strangeVersions;
    if (!theirs) return this.#events.closed(cause, offence);
    const age = theirs.highest < PROTOCOL_VERSIONS.lowest ? 'older' : 'newer';
    const spoken = `protocol ${versionsText(theirs)}, and this end ${versionsText(PROTOCOL_VERSIONS)}`;
    this.#events.closed(`its release is too much ${age}: it speaks ${spoken}`, age);
  }

  #receive(chunk: Buffer): void {
    this.#silentTicks = this.#unheardTicks = 0;
    try {
      for (const frame of this.#splitter.split(chunk)) {
        if (this.#isClosed || this.#strangeVersions) return;
        const message = readMessage(frame);
        if (message) this.#dispatch(message, frame.length);
      }
    } catch (error) {
      if (!(error instanceof ProtocolError || error instanceof CorruptDelta)) throw error;
      this.close(
        `the peer broke the protocol: ${error.message}`,
        error instanceof OverLimit ? error.limit : 'protocol',
      );
    }
  }

  #dispatch(message: Message, wireBytes: number): void {
    if (message.kind === 'padding') return;
    if (message.kind === 'versions') this.#disagree(message.versions);
    else if (message.kind === 'urgent') this.#isNextDataUrgent = true;
    else if (message.kind === 'ping') this.send({ kind: 'pong' });
    else if (message.kind === 'pong') {
      if (this.#unansweredPings) this.#unansweredPings--;
      if (this.#pingSentAtMs === undefined) return;
      this.#rttSamplesMs = [this.#clock.nowMs() - this.#pingSentAtMs, ...this.#rttSamplesMs].slice(0, RTT_SAMPLES);
      this.#rttMs = Math.min(...this.#rttSamplesMs);
      this.#pingSentAtMs = undefined;
      if (this.#rttSamplesMs.length === 1) this.#events.proven();
    } else this.#events.message(message.kind === 'data' ? this.#unpack(message) : message, wireBytes);
  }

  /** The end that was dialled says what it speaks, and leaves the closing to the other, or that might never hear it. */
  #disagree(theirs: Versions): void {
    this.#strangeVersions = theirs;
    if (this.#hasGreeted) this.close('no version is in common');
    else this.send({ kind: 'versions', versions: PROTOCOL_VERSIONS });
  }

  #unpack(data: Data): HeardDelta {
    const { flow, take, offset, end, checksum } = data;
    const isUrgent = this.#isNextDataUrgent;
    this.#isNextDataUrgent = false;
    const plain = this.#unpackers.steps.unpack(data.steps);
    const reader = new Reader(plain);
    const { length, steps, stores, tailBytes } = decodeSteps(reader);
    const trailer = reader.raw(reader.remaining);
    const literals = this.#unpackers.literals.unpack(data.literals);
    return {
      kind: 'delta',
      flow,
      take,
      offset,
      end,
      isUrgent,
      delta: { length, checksum: mixed(checksum, trailer), steps, literals, stores, tailBytes },
      headers: trailer.length ? decodeHeaders(trailer, length) : [],
      packedLiteralBytes: packedLiteralBytes(data, trailer.length / plain.length),
    };
  }

  /** Counts ticks rather than time, so that a pause of this process is not taken for the peer's silence. */
  #tick(): void {
    const { ping, silence } = PACES[this.pace];
    if (++this.#silentTicks > silence)
      return this.close(`nothing came from the peer for ${(silence * TICK_MS) / 1000} s`);
    if (++this.#ticks > TICKS.proof && !this.isProven) return this.close('large packets do not get through');
    if (++this.#quietTicks >= ping) this.ping();
    this.#unheardTicks++;
    this.#ticker.start(TICK_MS);
    this.#measure();
  }

  #measure(): void {
    const [before, now] = [this.#figures, this.#transport.figures?.()];
    if (!now) return;
    const since = (figure: keyof TcpFigures): number => (now[figure] - (before?.[figure] ?? 0)) >>> 0;
    this.#figures = now;
    if (since('heardPackets')) this.#unheardTicks = Math.min(1, this.#unheardTicks);
    this.packets.sent = FADE_PER_TICK * this.packets.sent + since('sentPackets');
    this.packets.resent = FADE_PER_TICK * this.packets.resent + since('resentPackets');

    this.momentBytes = Math.max(QUEUE.leastBytes, (now.bytesPerSecond * QUEUE.ms) / 1000);
    const [wasFull, queueBytes] = [this.isFull, Math.min(QUEUE.mostBytes, Math.round(this.momentBytes))];
    if (queueBytes !== this.#queueBytes) this.#transport.limitUnsent?.((this.#queueBytes = queueBytes));
    if (wasFull && !this.isFull) this.#events.room();
  }
}
