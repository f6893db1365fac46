import { OverLimit, ProtocolError, type Writer } from './bytes.js';

/** A frame is its length as an unsigned LEB128 number, then one message. */
export function writeFrame(out: Writer, ...parts: Buffer[]): void {
  out.number(parts.reduce((sum, part) => sum + part.length, 0));
  for (const part of parts) out.raw(part);
}

/** Finds the frames in a stream that arrives in pieces of any size. */
export class FrameSplitter {
  readonly #maxBytes: number;
  #length = 0;
  /** The weight of the length's next byte; 0 once the length is known. */
  #scale = 1;
  #partial = Buffer.alloc(0);
  #filled = 0;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  /** Yields each frame that `chunk` completes, valid until the next. Throws `ProtocolError` for one that is too long. */
  *split(chunk: Buffer): Generator<Buffer> {
    for (let at = 0; at < chunk.length;) {
      if (this.#scale) {
        const byte = chunk[at++]!;
        this.#length += (byte & 127) * this.#scale;
        this.#scale = byte < 128 ? 0 : this.#scale * 128;
        if (this.#length > this.#maxBytes || this.#scale > this.#maxBytes) {
          throw new OverLimit('frame', `a frame is over the limit of ${this.#maxBytes} bytes`);
        }
        if (!this.#scale && !this.#length) throw new ProtocolError('a frame is empty');
        continue;
      }
      const length = this.#length;
      const piece = chunk.subarray(at, at + length - this.#filled);
      at += piece.length;
      if (piece.length < length) {
        if (this.#partial.length < length) this.#partial = Buffer.allocUnsafeSlow(2 ** Math.ceil(Math.log2(length)));
        this.#filled += piece.copy(this.#partial, this.#filled);
        if (this.#filled < length) return;
      }
      [this.#length, this.#scale, this.#filled] = [0, 1, 0];
      yield piece.length === length ? piece : this.#partial.subarray(0, length);
    }
  }
}
