import type { LanSocket } from '@wanopt/adapters';

export interface Tap {
  /** Once this is false, it stays so. */
  readonly isListening: boolean;
  /** The bytes are only lent. */
  hear(way: 'read' | 'written', bytes: Buffer): void;
}

const view = (bytes: Uint8Array, at: number, length: number): Buffer =>
  Buffer.from(bytes.buffer, bytes.byteOffset + at, length);

/** Shows a tap each byte of a socket but the urgent ones, once, before anyone else can act on it. It holds none back. */
export class TappedSocket implements LanSocket {
  onReadable: () => void = () => {};
  onWritable: () => void = () => {};
  onFailure: () => void = () => {};
  readonly #socket: LanSocket;
  readonly #tap: Tap;
  /** Shown to the tap, and not yet taken by the socket: they will be offered again. */
  #aheadBytes = 0;

  constructor(socket: LanSocket, tap: Tap) {
    this.#socket = socket;
    this.#tap = tap;
    socket.onReadable = () => this.onReadable();
    socket.onWritable = () => this.onWritable();
    socket.onFailure = () => this.onFailure();
  }

  get error(): string | undefined {
    return this.#socket.error;
  }

  get unacknowledgedBytes(): number {
    return this.#socket.unacknowledgedBytes;
  }

  read(into: Uint8Array, at: number, length: number): number {
    const count = this.#socket.read(into, at, length);
    if (this.#tap.isListening && count > 0) this.#tap.hear('read', view(into, at, count));
    return count;
  }

  readUrgent(into: Uint8Array, at: number): number {
    return this.#socket.readUrgent(into, at);
  }

  write(bytes: Uint8Array): number {
    if (!this.#tap.isListening) return this.#socket.write(bytes);
    // First, since a host that is told of a data connection may open it before `write` returns.
    const newBytes = bytes.length - this.#aheadBytes;
    if (newBytes > 0) this.#tap.hear('written', view(bytes, this.#aheadBytes, newBytes));
    const count = this.#socket.write(bytes);
    this.#aheadBytes = Math.max(this.#aheadBytes, bytes.length) - Math.max(0, count);
    return count;
  }

  writeUrgent(bytes: Uint8Array): number {
    return this.#socket.writeUrgent(bytes);
  }

  end(): void {
    this.#socket.end();
  }
}
