import { type Socket, WOULD_BLOCK } from '@wanopt/native';
import type { LanSocket } from '@wanopt/tunnel';

/** Stands in for the socket of a client that waits for its server to accept: it has nothing to read and no room until then. */
export class PromisedSocket implements LanSocket {
  onReadable: () => void = () => {};
  onWritable: () => void = () => {};
  onFailure: () => void = () => {};
  #socket: Socket | undefined;
  #hasEnded = false;

  get error(): string | undefined {
    return this.#socket?.error;
  }

  get unacknowledgedBytes(): number {
    return this.#socket?.unacknowledgedBytes ?? 0;
  }

  /** The socket's first events come by themselves, since it is new to this thread. */
  fulfil(socket: Socket): void {
    this.#socket = socket;
    socket.onReadable = () => this.onReadable();
    socket.onWritable = () => this.onWritable();
    socket.onFailure = () => this.onFailure();
    if (this.#hasEnded) socket.end();
  }

  read(into: Uint8Array, at: number, length: number): number {
    return this.#socket?.read(into, at, length) ?? WOULD_BLOCK;
  }

  readUrgent(into: Uint8Array, at: number): number {
    return this.#socket!.readUrgent(into, at);
  }

  write(bytes: Uint8Array): number {
    return this.#socket?.write(bytes) ?? 0;
  }

  writeUrgent(bytes: Uint8Array): number {
    return this.#socket?.writeUrgent(bytes) ?? 0;
  }

  end(): void {
    this.#hasEnded = true;
    this.#socket?.end();
  }

  close(): void {
    this.#socket?.close();
  }

  release(): number {
    return this.#socket!.release();
  }

  reset(): void {
    this.#socket?.reset();
  }
}
