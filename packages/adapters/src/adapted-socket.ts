import type { Channel, Rewriting, Scene, Site } from './adapter.js';
import { adapt } from './adapters.js';
import type { Framer } from './framer.js';
import { Bell, Broken, Pipe } from './pipe.js';
import { UrgentGate } from './urgent-gate.js';

const WOULD_BLOCK = -1;
const FAILED = -2;
const AT_MARK = -3;
/** After a reset, the bytes before it get this long to reach a reader that has stopped. */
const LAST_BYTES = { patienceMs: 1000, aloneMs: 120_000, quietMs: 50, pollMs: 10, slowPollMs: 1000 };

/**
 * A non-blocking socket, with edge-triggered events. Reads and writes give a count, WOULD_BLOCK or FAILED. Before an urgent
 * byte, `read` gives AT_MARK until `readUrgent` has taken that byte.
 */
export interface LanSocket {
  onReadable: () => void;
  onWritable: () => void;
  onFailure: () => void;
  readonly error: string | undefined;
  readonly unacknowledgedBytes: number;
  read(into: Uint8Array, at: number, length: number): number;
  readUrgent(into: Uint8Array, at: number): number;
  write(bytes: Uint8Array): number;
  /** For one byte. */
  writeUrgent(bytes: Uint8Array): number;
  end(): void;
}

export interface Owner {
  /** Resets the socket, and gives one that is connecting to the same server. */
  redial(): LanSocket;
  /** The socket is no longer the flow's. `early` is what was read from it, and not used. */
  handBack(early: Buffer): void;
  peerCarriesUrgent(): boolean;
  fault(error: Error): void;
}

const scratch = Buffer.allocUnsafeSlow(256 * 1024);

/**
 * Stands between a flow and its socket. At first the bytes go through pipes, to an adapter; once that has no more to do,
 * or there is none, they go straight through.
 */
export class AdaptedSocket implements LanSocket {
  onReadable = (): void => {};
  onWritable = (): void => {};
  onFailure = (): void => {};
  readonly headers: [number, number][] = [];

  readonly #owner: Owner;
  readonly #notes: string[] = [];
  readonly #alone = { isAnswering: false };
  readonly #bell = new Bell();
  readonly #channels: Channel[] = [];
  /** Undefined once it was handed back. */
  #socket: LanSocket | undefined;
  /** Once the adapter is done, only what is left for the flow and for the socket; and nothing when that has gone. */
  #pipes: { lan: Channel; wan: Channel } | undefined;
  #state: 'adapting' | 'leaving' | 'direct' = 'adapting';
  #framer: Framer | undefined;
  #rewriting: Rewriting | undefined;
  /** Each is set from when its direction meets an urgent byte, for as long as that keeps bytes from the adapter. */
  #readGate: UrgentGate | undefined;
  #writeGate: UrgentGate | undefined;
  #error: string | undefined;
  #failing: LanSocket | undefined;
  /** The flow must be reset, even if both of its streams have ended cleanly. */
  #isBroken = false;
  #isOpen = false;
  #mayRead = false;
  #mayWrite = true;
  #hasEnded = false;
  #flowAwaits = { bytes: true, room: false };
  #writtenBytes = 0;
  #isDue = false;

  /** `early` is what was read from the socket already. */
  constructor(socket: LanSocket, site: Site, owner: Owner, early?: Buffer) {
    const bell = this.#bell;
    const channel = (): Channel => {
      const pipes = { in: new Pipe(bell, site.memory), out: new Pipe(bell, site.memory) };
      this.#channels.push(pipes);
      pipes.in.onChange = pipes.out.onChange = () => this.#pumpSoon();
      return pipes;
    };
    const { lan, wan } = (this.#pipes = { lan: channel(), wan: channel() });
    this.#owner = owner;
    if (site.proxied) this.#rewriting = 'messages';
    this.#watch(socket);
    if (early) lan.in.push(early);
    const scene: Scene = {
      site,
      lan,
      wan,
      bell,
      channel,
      isOpen: () => this.#isOpen,
      notes: this.#notes,
      alone: this.#alone,
      frame: (framer) => (this.#framer = framer),
      rewrite: (what) => (this.#rewriting = this.#rewriting === 'encryption' ? 'encryption' : what),
      redial: () => {
        if (!this.#pipes) throw new Broken('the flow is over');
        for (const old of [lan.in, lan.out]) old.refuse();
        Object.assign(lan, channel());
        this.#closeGates();
        [this.#mayRead, this.#mayWrite, this.#hasEnded] = [false, false, false];
        this.#watch(owner.redial());
      },
      handBack: () => {
        if (this.#pipes) this.#state = 'leaving';
        lan.out.finish('failure');
      },
    };
    adapt(scene)
      .then(() => this.#goDirect())
      .catch((error: Error) => {
        if (!(error instanceof Broken)) owner.fault(error);
        this.#break();
      });
  }

  get error(): string | undefined {
    return this.#error ?? (this.#state === 'direct' ? this.#socket?.error : undefined);
  }

  get unacknowledgedBytes(): number {
    const { lan, wan } = this.#pipes ?? {};
    return (this.#socket?.unacknowledgedBytes ?? 0) + (lan?.out.length ?? 0) + (wan?.in.length ?? 0);
  }

  /** Nothing is written to the socket before this. */
  opened(): void {
    this.#isOpen = true;
    this.#bell.ring();
    this.#pumpSoon();
  }

  /** Takes bytes that were read from the socket earlier. The socket must have given none yet. */
  unread(bytes: Buffer): void {
    this.#pipes?.lan.in.push(bytes);
  }

  noted(text: string): void {
    this.#notes.push(text);
    this.#bell.ring();
  }

  read(into: Uint8Array, at: number, length: number): number {
    return this.#framed(into, at, this.#read(into, at, length));
  }

  readUrgent(into: Uint8Array, at: number): number {
    if (this.#readGate?.state === 'open') this.#resumeFilling();
    return this.#framed(into, at, this.#socket!.readUrgent(into, at));
  }

  write(bytes: Uint8Array): number {
    const pipes = this.#pipes;
    if (!this.#socket) return bytes.length;
    if (this.#state === 'direct' && !pipes?.lan.out.length) return this.#socket.write(bytes);
    if (this.#writeGate) return this.#writePastAdapter(this.#socket, bytes, false);
    // Bytes taken for a socket that has failed would open the flow's window, and so draw more across the WAN.
    const count = this.#state === 'direct' || this.#socket.error ? 0 : Math.min(bytes.length, pipes!.wan.in.room);
    pipes!.wan.in.push(Buffer.from(bytes.subarray(0, count)));
    this.#flowAwaits.room = count < bytes.length;
    return count;
  }

  writeUrgent(bytes: Uint8Array): number {
    if (!this.#socket) return bytes.length;
    if (this.#state !== 'direct') {
      this.#writeGate ??= this.#makeGate('wan', 'out');
      return this.#writePastAdapter(this.#socket, bytes, true);
    }
    if (!this.#pipes?.lan.out.length) return this.#socket.writeUrgent(bytes);
    this.#flowAwaits.room = true;
    return 0;
  }

  end(): void {
    if (this.#writeGate) {
      this.#hasEnded = true;
      this.#socket!.end();
    } else if (this.#pipes) (this.#state === 'direct' ? this.#pipes.lan.out : this.#pipes.wan.in).finish('end');
    else this.#socket?.end();
  }

  /** The flow is over. Calls `close` once the socket has all that it is owed, or will take no more. */
  finish(isClean: boolean, close: (isClean: boolean) => void): void {
    this.onReadable = this.onWritable = this.onFailure = () => {};
    const pipes = this.#pipes;
    if (!pipes || !this.#isOpen) return (this.abort(), close(isClean));
    if (!isClean) pipes.wan.in.finish('failure');
    let last = { writtenBytes: this.#writtenBytes, atMs: performance.now() };
    const check = (): void => {
      const { out } = pipes.lan;
      const isGone = !this.#socket || Boolean(this.#socket.error);
      const isWhole = this.#hasEnded && isClean;
      if (this.#writtenBytes > last.writtenBytes) last = { writtenBytes: this.#writtenBytes, atMs: performance.now() };
      const patienceMs = this.#alone.isAnswering ? LAST_BYTES.aloneMs : LAST_BYTES.patienceMs;
      const isFailing = !isClean || out.ending === 'failure';
      const isLate = isFailing && performance.now() - last.atMs > patienceMs;
      const isDone = isFailing && (out.isOver || this.#state === 'direct') && !this.unacknowledgedBytes;
      const pollMs = Math.min(LAST_BYTES.slowPollMs, LAST_BYTES.pollMs + (performance.now() - last.atMs) / 4);
      if (!(isGone || isWhole || isLate || isDone)) return void setTimeout(check, pollMs);
      this.abort();
      close(isWhole);
    };
    check();
  }

  /** Drops all that is held, and has no more to do with the socket. */
  abort(): void {
    this.#socket = this.#pipes = undefined;
    this.#state = 'direct';
    this.#closeGates();
    for (const channel of this.#channels.splice(0)) {
      channel.in.refuse();
      channel.out.refuse();
    }
  }

  #watch(socket: LanSocket): void {
    this.#socket = socket;
    socket.onReadable = () => {
      this.#mayRead = true;
      if (this.#state === 'direct') this.onReadable();
      else this.#pump();
    };
    socket.onWritable = () => {
      this.#mayWrite = true;
      this.#pump();
      // At the server's end, this is how the flow learns that it is connected.
      if (!this.#isOpen || this.#state === 'direct') this.onWritable();
    };
    socket.onFailure = () => {
      this.#mayRead = true;
      this.#mayWrite = true;
      if (this.#state === 'direct') this.onFailure();
      else this.#pump();
    };
  }

  #read(into: Uint8Array, at: number, length: number): number {
    const pipe = this.#pipes?.wan.out;
    if (pipe?.length) return pipe.take(length).copy(into, at);
    if (!this.#socket) return this.#error ? FAILED : 0;
    if (this.#state === 'direct') return this.#socket.read(into, at, length);
    if (this.#readGate?.isPassable(pipe!)) return this.#readPastAdapter(this.#socket, into, at, length);
    this.#flowAwaits.bytes = !pipe!.isOver;
    if (pipe!.ending === 'failure') this.#error ??= this.#socket.error ?? 'ECONNRESET';
    return pipe!.isOver ? (pipe!.ending === 'end' ? 0 : FAILED) : WOULD_BLOCK;
  }

  #framed(bytes: Uint8Array, at: number, count: number): number {
    if (count > 0) this.#framer?.scan(Buffer.from(bytes.buffer, bytes.byteOffset + at, count), this.headers);
    return count;
  }

  /** For the direction that comes `from` one channel. `way` names that direction's pipe in the layers between. */
  #makeGate(from: 'lan' | 'wan', way: keyof Channel): UrgentGate {
    const { lan, wan } = this.#pipes!;
    const layers = this.#channels.filter((channel) => channel !== lan && channel !== wan);
    const between = layers.map((layer) => layer[way]);
    return new UrgentGate({
      path: () => (from === 'lan' ? [lan.in, ...between, wan.out] : [wan.in, ...between, lan.out]),
      isRewriting: () => this.#rewriting !== undefined,
      onChange: () => this.#pump(),
    });
  }

  #closeGates(): void {
    this.#readGate?.close();
    this.#writeGate?.close();
    this.#readGate = undefined;
    this.#writeGate = undefined;
  }

  #resumeFilling(): void {
    this.#readGate = undefined;
    this.#pumpSoon();
  }

  #readPastAdapter(socket: LanSocket, into: Uint8Array, at: number, length: number): number {
    const count = socket.read(into, at, length);
    this.#flowAwaits.bytes = count === WOULD_BLOCK;
    if (count === FAILED) this.#error ??= socket.error;
    return count;
  }

  #writePastAdapter(socket: LanSocket, bytes: Uint8Array, isUrgent: boolean): number {
    const gate = this.#writeGate!;
    let count = 0;
    // The adapter may have ended the connection itself. What comes after that is dropped.
    if (this.#hasEnded) count = bytes.length;
    else if (gate.isPassable(this.#pipes!.lan.out)) count = isUrgent ? socket.writeUrgent(bytes) : socket.write(bytes);
    if (count > 0 && gate.state === 'open') this.#writeGate = undefined;
    this.#flowAwaits.room = count < bytes.length;
    return count;
  }

  /** An urgent byte cannot follow the end of the stream. Nor may a peer that ignores its mark put it in decrypted text. */
  #dropUncarriableByte(socket: LanSocket, output: Pipe): void {
    if (this.#readGate?.state !== 'open') return;
    if (!output.isOver && (this.#rewriting !== 'encryption' || this.#owner.peerCarriesUrgent())) return;
    socket.readUrgent(scratch, 0);
    this.#resumeFilling();
  }

  /** Not in a microtask: a busy connection would then keep the thread from all others. */
  #pumpSoon(): void {
    if (this.#isDue || !this.#pipes) return;
    this.#isDue = true;
    setImmediate(() => {
      this.#isDue = false;
      this.#pump();
    });
  }

  #pump(): void {
    const [socket, pipes] = [this.#socket, this.#pipes];
    if (!socket || !pipes) return;
    const { lan, wan } = pipes;
    this.#flush(socket, lan.out);
    this.#dropUncarriableByte(socket, wan.out);
    if (this.#state === 'leaving' && !lan.out.length) return this.#leave(lan.in);
    if (this.#state === 'adapting') this.#fill(socket, lan.in);
    else if (this.#state === 'direct' && this.#mayWrite && !lan.out.length && !wan.out.length) {
      if (lan.out.ending !== 'end' || this.#hasEnded) [this.#pipes, this.#channels.length] = [undefined, 0];
    }

    if (this.#flowAwaits.room && !socket.error && (this.#state === 'direct' ? !lan.out.length : wan.in.room)) {
      this.#flowAwaits.room = false;
      this.onWritable();
    }
    if (this.#flowAwaits.bytes && (wan.out.hasNews || this.#readGate?.state === 'open')) {
      this.#flowAwaits.bytes = false;
      this.onReadable();
    }
    if (this.#state === 'direct' ? socket.error : this.#hasAdapterFailed(lan, wan) && !this.#error) {
      this.#error ??= socket.error ?? 'ECONNRESET';
      this.onFailure();
    }
  }

  /** A stream that has ended cleanly cannot report a later failure, so the other direction counts as well. */
  #hasAdapterFailed(lan: Channel, wan: Channel): boolean {
    if (this.#isBroken || wan.out.ending === 'failure') return true;
    return this.#state === 'adapting' && wan.out.isOver && lan.out.ending === 'failure';
  }

  /** Has the flow reset. What the adapter has written so far is still sent, in both directions. */
  #break(): void {
    this.#isBroken = true;
    this.#pipes?.lan.out.finish('failure');
    this.#pipes?.wan.out.finish('failure');
  }

  #fill(socket: LanSocket, pipe: Pipe): void {
    while (this.#mayRead && pipe.room && !pipe.isOver && !this.#readGate) {
      const count = socket.read(scratch, 0, Math.min(scratch.length, pipe.room));
      if (count === WOULD_BLOCK) this.#mayRead = false;
      else if (count === AT_MARK) this.#readGate = this.#makeGate('lan', 'in');
      else if (count > 0) pipe.push(Buffer.from(scratch.subarray(0, count)));
      else pipe.finish(count ? 'failure' : 'end');
    }
    if (socket.error) this.#failSoon(socket);
  }

  /** An adapter that waits for something else would not notice. It gets a moment to pass on what came before. */
  #failSoon(socket: LanSocket): void {
    if (this.#failing === socket) return;
    this.#failing = socket;
    let [waitedMs, quietMs] = [0, 0];
    const check = (): void => {
      const pipes = this.#pipes;
      if (!pipes || this.#socket !== socket || this.#state !== 'adapting' || this.#error) return;
      if (quietMs > LAST_BYTES.quietMs || waitedMs > LAST_BYTES.patienceMs) return this.#break();
      waitedMs += LAST_BYTES.pollMs;
      // Requests that the adapter holds behind a download are not worth keeping that download going.
      const isHeldBehindDownload = this.#flowAwaits.room && !pipes.wan.out.length;
      if (!pipes.lan.in.length || isHeldBehindDownload) quietMs += LAST_BYTES.pollMs;
      setTimeout(check, LAST_BYTES.pollMs);
    };
    check();
  }

  #flush(socket: LanSocket, pipe: Pipe): void {
    while (this.#isOpen && this.#mayWrite && pipe.length) {
      const bytes = pipe.peek(1);
      const count = socket.write(bytes);
      // It is dropped, not refused: what the other host sent before it failed is still to be passed on.
      pipe.take(count === FAILED ? bytes.length : count);
      this.#writtenBytes += Math.max(0, count);
      if (count >= 0 && count < bytes.length) this.#mayWrite = false;
    }
    if (pipe.length || pipe.ending !== 'end' || this.#hasEnded || !this.#isOpen || !this.#mayWrite) return;
    // The adapter has passed on an end that only it was shown.
    if (this.#writeGate?.state === 'detached') return;
    this.#hasEnded = true;
    socket.end();
  }

  async #goDirect(): Promise<void> {
    if (!this.#pipes) return;
    const { lan, wan } = this.#pipes;
    this.#rewriting = undefined;
    if (this.#state === 'leaving') return this.#pump();
    // The socket itself may know nothing of how the adapter has ended a stream.
    if (wan.out.isOver || lan.out.isOver)
      return void (await Promise.all([lan.in.drainTo(wan.out), wan.in.drainTo(lan.out)]));
    this.#state = 'direct';
    while (lan.in.length) wan.out.push(lan.in.take());
    while (wan.in.length) lan.out.push(wan.in.take());
    if (wan.in.ending && this.#writeGate?.state !== 'detached') lan.out.finish(wan.in.ending);
    this.#closeGates();
    this.#flowAwaits.bytes = false;
    this.#pump();
    this.onReadable();
  }

  #leave(unread: Pipe): void {
    const early = unread.peek();
    this.abort();
    this.#owner.handBack(early);
    if (this.#isOpen) this.onWritable();
    this.onReadable();
  }
}
