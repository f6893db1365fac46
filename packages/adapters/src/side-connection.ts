import type { Scene } from './adapter.js';
import type { Pipe } from './pipe.js';

const WOULD_BLOCK = -1;

/**
 * A connection of an adapter's own to its flow's server, for one request. To the flow that carries it, this is the
 * client's socket.
 */
export class SideConnection {
  onReadable = (): void => {};
  onWritable = (): void => {};
  onFailure = (): void => {};
  readonly error: string | undefined = undefined;
  readonly unacknowledgedBytes = 0;
  /** What the server sends. */
  readonly response: Pipe;
  readonly close: () => void;
  #unsent: Buffer;
  #awaitsRoom = false;

  constructor(scene: Scene, request: Buffer) {
    this.#unsent = request;
    this.response = scene.channel().in;
    this.response.onChange = () => {
      if (!this.#awaitsRoom || !this.response.room) return;
      this.#awaitsRoom = false;
      setImmediate(() => this.onWritable());
    };
    this.close = scene.site.connect(this);
  }

  read(into: Uint8Array, at: number, length: number): number {
    const count = this.#unsent.copy(into, at, 0, Math.min(length, this.#unsent.length));
    this.#unsent = this.#unsent.subarray(count);
    return count || WOULD_BLOCK;
  }

  /** A request has no urgent byte. */
  readUrgent(): number {
    return WOULD_BLOCK;
  }

  write(bytes: Uint8Array): number {
    const count = Math.min(bytes.length, this.response.room);
    this.response.push(Buffer.from(bytes.subarray(0, count)));
    this.#awaitsRoom = count < bytes.length;
    return count;
  }

  /** An urgent byte is no part of a response. */
  writeUrgent(bytes: Uint8Array): number {
    return bytes.length;
  }

  end(): void {
    this.response.finish('end');
  }

  /** Called when its flow is over. A response that has not ended by then was cut. */
  ended(): void {
    this.onWritable = () => {};
    this.response.finish('failure');
  }
}
