import { EventEmitter, once } from 'node:events';
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import type { TLSSocket } from 'node:tls';
import { drain } from '../harness/index.js';
import type { Random } from './random.js';

/** The longest is past the time for which an adapter waits for a client's first bytes. */
const PAUSES_MS = [0, 0, 0, 1, 1, 3, 10, 30, 130];

interface Secure {
  /** What TLS reads and writes. It never ends, so the end of `socket` always means close_notify. */
  wire: Duplex;
  socket?: TLSSocket;
}

/** A client's or a server's end of a connection. It sends in random pieces with random pauses, and keeps all that comes. */
export class Endpoint {
  /** How the incoming stream has ended: `end` or `reset`, and inside TLS whether with close_notify. */
  ending: string | undefined;
  hasWriteFailed = false;
  readonly #socket: Socket;
  readonly #random: Random;
  readonly #changes = new EventEmitter();
  #chunks: Buffer[] = [];
  #length = 0;
  #secure: Secure | undefined;

  constructor(socket: Socket, random: Random) {
    this.#socket = socket;
    this.#random = random;
    socket.on('data', (bytes) => (this.#secure ? this.#secure.wire.push(bytes) : this.#keep(bytes)));
    void drain(socket).then(async ({ ending }) => {
      // TLS has yet to read the last records.
      while (this.#secure?.wire.readableLength && !this.#secure.wire.destroyed) await sleep(1);
      if (this.#secure) await sleep(5);
      this.ending = ending !== 'end' ? 'reset' : this.#secure?.socket?.readableEnded ? 'end with close_notify' : 'end';
      this.#changes.emit('change');
    });
  }

  /** How many bytes have come and were not taken. */
  get length(): number {
    return this.#length;
  }

  get received(): Buffer {
    if (this.#chunks.length !== 1) this.#chunks = [Buffer.concat(this.#chunks)];
    return this.#chunks[0]!;
  }

  /** False if the incoming stream ends first. */
  async until(isSo: () => boolean): Promise<boolean> {
    while (!isSo() && !this.ending) await once(this.#changes, 'change');
    return isSo();
  }

  async untilEnded(): Promise<string> {
    await this.until(() => false);
    return this.ending!;
  }

  /** Undefined if the incoming stream ends first. */
  async take(bytes: number): Promise<Buffer | undefined> {
    if (!(await this.until(() => this.#length >= bytes))) return undefined;
    const all = this.received;
    this.#chunks = [all.subarray(bytes)];
    this.#length -= bytes;
    return all.subarray(0, bytes);
  }

  /** `start` makes a TLS socket on the stream that it is given, and resolves after the handshake. */
  async startTls(start: (wire: Duplex) => Promise<TLSSocket>): Promise<TLSSocket> {
    const write = (bytes: Buffer, _, done: () => void) => void this.#sendPieces(bytes, this.#socket).then(done);
    const secure: Secure = { wire: new Duplex({ read() {}, write }) };
    this.#secure = secure;
    if (this.#length) secure.wire.push(this.received);
    this.#chunks = [];
    this.#length = 0;
    const socket = await start(secure.wire.on('error', () => {}));
    secure.socket = socket;
    socket.allowHalfOpen = true;
    return socket.on('data', (bytes) => this.#keep(bytes)).on('error', () => {});
  }

  send(bytes: Buffer): Promise<void> {
    return this.#sendPieces(bytes, this.#secure?.socket ?? this.#socket);
  }

  /** Inside TLS, a sloppy end sends no close_notify. */
  async halfClose(isSloppy = false): Promise<void> {
    const secure = this.#secure?.socket;
    if (secure && !isSloppy) await new Promise((resolve) => secure.end(() => resolve(undefined)));
    await new Promise((resolve) => this.#socket.end(resolve as () => void));
  }

  reset(): void {
    if (!this.#socket.destroyed) this.#socket.resetAndDestroy();
  }

  /** The kernel answers whatever comes later with a reset. */
  close(): void {
    this.#socket.destroy();
  }

  #keep(bytes: Buffer): void {
    this.#chunks.push(bytes);
    this.#length += bytes.length;
    this.#changes.emit('change');
  }

  async #sendPieces(bytes: Buffer, stream: Duplex): Promise<void> {
    const random = this.#random;
    const cuts = random.times(0, random.pick(0, 0, 1, 4), () =>
      random.pick(random.integer(0, 12), random.integer(0, bytes.length), bytes.length - random.integer(0, 5)),
    );
    let at = 0;
    for (const cut of [...cuts.filter((each) => each < bytes.length).sort((a, b) => a - b), bytes.length]) {
      if (cut <= at || this.hasWriteFailed) continue;
      if (at) await sleep(random.pick(...PAUSES_MS));
      if (await new Promise((resolve) => stream.write(bytes.subarray(at, cut), resolve))) this.hasWriteFailed = true;
      at = cut;
    }
  }
}
