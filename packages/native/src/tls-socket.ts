import { addon, type TlsSession } from './addon.js';
import { type Socket, WOULD_BLOCK } from './socket.js';

const RECORD = { plainBytes: 16 * 1024, mostOverheadBytes: 256 };
/** At one call of the kernel. */
const SLICE_BYTES = 17 * RECORD.plainBytes;
const WIRE_BYTES = SLICE_BYTES + 32 * RECORD.mostOverheadBytes;
/** At most 16 GiB. RFC 8446, section 5.5, allows AES-GCM about 22 times as many. */
const RECORDS_PER_KEY = 2 ** 20;
// After this many, the thread turns to its other events.
const READS_PER_TURN = 2;
const MAX_SPARE_WIRES = 4;
const NO_BYTES = Buffer.alloc(0);

const heard = Buffer.allocUnsafeSlow(SLICE_BYTES);
const plain = Buffer.allocUnsafeSlow(SLICE_BYTES + 2 * RECORD.plainBytes);
const spareWires: Buffer[] = [];

export interface TlsTerms {
  /** In PEM. */
  key: string;
  certificate: string;
  /** What a client asks for. Without it, this end is the server. */
  servername?: string;
  /** After this many records in either direction, both keys are replaced. */
  recordsPerKey?: number;
}

/** Mutual TLS 1.3 over a socket, which it owns. It takes any certificate, for its owner to judge. */
export class TlsSocket {
  /** The other end has proved that it holds this certificate's key. Nothing more is read until `resume`. */
  onSecure: (certificate: Buffer) => void = () => {};
  /** Called once, in a turn of its own, unless `close` came first. */
  onClose: (cause: string) => void = () => {};
  /** All that the socket has carried. */
  readonly carriedBytes = { sent: 0, received: 0 };

  readonly #socket: Socket;
  #session: TlsSession | undefined;
  #state: 'handshake' | 'paused' | 'flowing' = 'handshake';
  #onData: (chunk: Buffer) => void = () => {};
  /** What came with the end of the handshake. */
  #early = NO_BYTES;
  readonly #unencrypted: { bytes: Buffer; done: () => void }[] = [];
  /** Encrypted, and not yet taken by the kernel. */
  #wire: { buffer: Buffer; at: number; end: number; done: (() => void) | undefined } | undefined;
  #nextRead: NodeJS.Immediate | undefined;

  constructor(socket: Socket, { key, certificate, servername, recordsPerKey = RECORDS_PER_KEY }: TlsTerms) {
    this.#socket = socket;
    this.#session = addon.tlsOpen(Buffer.from(key), Buffer.from(certificate), servername, recordsPerKey);
    if (!this.#session) {
      socket.reset();
      throw new Error("this end's key and certificate cannot be used");
    }
    socket.onReadable = socket.onFailure = this.#read;
    socket.onWritable = () => this.#flush();
    this.#flush();
    this.#readSoon();
  }

  get isOpen(): boolean {
    return this.#session !== undefined;
  }

  /** A chunk is valid only during the call. */
  resume(onData: (chunk: Buffer) => void): void {
    [this.#state, this.#onData] = ['flowing', onData];
    this.#readSoon();
  }

  /** `bytes` must stay untouched until `done`, which is called in a later turn, once the kernel has them. */
  write(bytes: Buffer, done: () => void): void {
    if (!this.#session) return;
    this.#unencrypted.push({ bytes, done });
    if (!this.#wire) this.#flush();
  }

  /** A secret of these two ends and this connection (RFC 8446, section 7.5). Call it in `onSecure`: later it may throw. */
  exportSecret(label: string, length: number): Buffer {
    const secret = Buffer.alloc(length);
    addon.tlsExport(this.#session!, Buffer.from(label), secret);
    return secret;
  }

  /** With a reset. */
  close(): void {
    if (!this.#session) return;
    addon.tlsClose(this.#session);
    this.#session = this.#wire = undefined;
    this.#unencrypted.length = 0;
    clearImmediate(this.#nextRead);
    this.#socket.reset();
  }

  #readSoon(): void {
    if (this.#session) this.#nextRead ??= setImmediate(() => ((this.#nextRead = undefined), this.#read()));
  }

  readonly #read = (): void => {
    for (let reads = 0; this.#session && this.#state !== 'paused'; reads++) {
      // Within the loop, since `resume` may be called in `onSecure`, and these bytes must come before any later ones.
      if (this.#early.length) {
        const early = this.#early;
        this.#early = NO_BYTES;
        this.#onData(early);
        continue;
      }
      const failure = addon.tlsFailure(this.#session);
      if (failure) return this.#end(failure);
      if (reads === READS_PER_TURN) return this.#readSoon();
      const count = this.#socket.read(heard, 0, heard.length);
      if (count === WOULD_BLOCK) return;
      if (count <= 0) return this.#end(this.#socket.error ?? 'the peer closed the connection');
      this.carriedBytes.received += count;
      const chunk = plain.subarray(0, addon.tlsDecrypt(this.#session, heard.subarray(0, count), plain));
      if (this.#state === 'handshake') this.#shakeHands(chunk);
      else if (chunk.length) this.#onData(chunk);
    }
  };

  #shakeHands(chunk: Buffer): void {
    if (!this.#wire) this.#flush();
    const certificate = addon.tlsPeerCertificate(this.#session!);
    if (!certificate) return;
    [this.#state, this.#early] = ['paused', Buffer.from(chunk)];
    this.onSecure(certificate);
  }

  #flush(): void {
    while (this.#session && (this.#wire ??= this.#encrypt(this.#session))) {
      const wire = this.#wire;
      const count = this.#socket.write(wire.buffer, wire.at, wire.end - wire.at);
      // What came before the failure is still to be read.
      if (count < 0) return this.#readSoon();
      this.carriedBytes.sent += count;
      if ((wire.at += count) < wire.end) return;
      if (spareWires.length < MAX_SPARE_WIRES) spareWires.push(wire.buffer);
      if (wire.done) setImmediate(wire.done);
      this.#wire = undefined;
    }
  }

  /** The next slice that waits, behind whatever TLS itself has to say. */
  #encrypt(session: TlsSession) {
    const next = this.#unencrypted[0];
    const buffer = spareWires.pop() ?? Buffer.allocUnsafeSlow(WIRE_BYTES);
    const end = addon.tlsEncrypt(session, next?.bytes.subarray(0, SLICE_BYTES) ?? NO_BYTES, buffer);
    if (next && !end) this.#readSoon();
    if (!next && !end) return void spareWires.push(buffer);
    const isLast = next && next.bytes.length <= SLICE_BYTES;
    if (isLast) this.#unencrypted.shift();
    else if (next) next.bytes = next.bytes.subarray(SLICE_BYTES);
    return { buffer, at: 0, end, done: isLast ? next.done : undefined };
  }

  #end(cause: string): void {
    this.close();
    this.onClose(cause);
  }
}
