import { crc32c } from '@wanopt/native';
import { BadFile } from './bad-file.js';

/** A file's bytes, in chunks of any size. A chunk must not change after it is handed over. */
export type Source = AsyncIterable<Buffer> | Iterable<Buffer>;
/** Takes the next bytes of the output, which are valid until it settles. */
export type Sink = (bytes: Buffer) => Promise<void> | void;
/** Fills `into` from this position of the basis, and returns how many bytes it got: fewer only at the end. */
export type ReadAt = (into: Buffer, position: number) => number;

/** Work is done in pieces of about this size. It holds the largest block, so each piece has a cut. */
export const BATCH_BYTES = 256 * 1024;

/** Reads a source through a window, so that a parser waits once for each window and not for each field. */
export class Inlet {
  readonly #chunks: AsyncIterator<Buffer> | Iterator<Buffer>;
  #window = Buffer.alloc(0);
  #at = 0;
  #crcBeforeWindow = 0;
  #ended = false;
  /** How many bytes have been taken. */
  position = 0;

  constructor(source: Source) {
    this.#chunks = Symbol.asyncIterator in source ? source[Symbol.asyncIterator]() : source[Symbol.iterator]();
  }

  /** How many bytes can be taken without waiting. */
  get available(): number {
    return this.#window.length - this.#at;
  }

  /** CRC-32C of all that has been taken. */
  get crc(): number {
    return crc32c(this.#window.subarray(0, this.#at), this.#crcBeforeWindow);
  }

  /** Waits until `wantedBytes` are available, or all that are left, and returns the available bytes. */
  async fill(wantedBytes: number): Promise<Buffer> {
    const parts: Buffer[] = [this.#window.subarray(this.#at)];
    for (let length = this.available; length < wantedBytes && !this.#ended;) {
      const next = await this.#chunks.next();
      if (next.done) this.#ended = true;
      else length += parts[parts.push(next.value) - 1]!.length;
    }
    if (parts.length > 1) {
      this.#crcBeforeWindow = this.crc;
      this.#window = Buffer.concat(parts);
      this.#at = 0;
    }
    return this.#window.subarray(this.#at);
  }

  /** Takes bytes that `fill` was asked for. If they did not come, the file is truncated. */
  take(length: number): Buffer {
    const at = this.#advance(length);
    return this.#window.subarray(at, at + length);
  }

  /** Takes a big-endian integer. One of more than 53 bits is rounded. */
  takeInteger(widthBytes: number): number {
    const at = this.#advance(widthBytes);
    let value = 0;
    for (let i = 0; i < widthBytes; i++) value = value * 256 + this.#window[at + i]!;
    return value;
  }

  #advance(length: number): number {
    if (length > this.available) throw new BadFile({ kind: 'truncated', atByte: this.position + this.available });
    this.position += length;
    return (this.#at += length) - length;
  }
}

/** Gathers small pieces of output. It grows until it is flushed, which its owner does whenever it is full. */
export class Outlet {
  readonly #sink: Sink;
  #gathered = Buffer.allocUnsafe(BATCH_BYTES);
  #length = 0;
  #crcOfFlushed = 0;

  constructor(sink: Sink) {
    this.#sink = sink;
  }

  get isFull(): boolean {
    return this.#length >= BATCH_BYTES;
  }

  /** CRC-32C of all that has been put. */
  get crc(): number {
    return crc32c(this.#gathered.subarray(0, this.#length), this.#crcOfFlushed);
  }

  put(bytes: Buffer): void {
    const at = this.#advance(bytes.length);
    bytes.copy(this.#gathered, at);
  }

  /** Puts a big-endian integer. */
  putInteger(value: number, widthBytes: number): void {
    const at = this.#advance(widthBytes);
    for (let i = widthBytes - 1; i >= 0; i--, value = Math.floor(value / 256)) this.#gathered[at + i] = value % 256;
  }

  async flush(): Promise<void> {
    if (this.#length) await this.#sink(this.#gathered.subarray(0, this.#length));
    this.#crcOfFlushed = this.crc;
    this.#length = 0;
  }

  #advance(length: number): number {
    const needed = this.#length + length;
    if (needed > this.#gathered.length) this.#gathered = Buffer.concat([this.#gathered], 2 * needed);
    return (this.#length = needed) - length;
  }
}
