import { createHash } from 'node:crypto';
import { END, putCopy, putLiteral, putTrailer } from './delta-format.js';
import { DELTA_MAGIC, MAGIC_BYTES } from './magic.js';
import { Outlet, type Sink } from './streams.js';

// The most that a two-byte length can say.
const MAX_LITERAL_BYTES = 0xffff;

export interface DeltaSummary {
  newBytes: number;
  copiedBytes: number;
  literalBytes: number;
}

/** Writes a delta file, joining steps that follow on from each other. */
export class DeltaWriter {
  readonly #outlet: Outlet;
  readonly #sha256 = createHash('sha256');
  readonly #summary = { newBytes: 0, copiedBytes: 0, literalBytes: 0 };
  // At most one of these two is waiting to be written.
  readonly #copy = { offset: 0, length: 0 };
  readonly #literal = { bytes: Buffer.allocUnsafe(MAX_LITERAL_BYTES), length: 0 };

  constructor(sink: Sink) {
    this.#outlet = new Outlet(sink);
    this.#outlet.putInteger(DELTA_MAGIC, MAGIC_BYTES);
  }

  copy(offset: number, length: number): void {
    this.#endLiteral();
    if (offset !== this.#copy.offset + this.#copy.length) {
      this.#endCopy();
      this.#copy.offset = offset;
    }
    this.#copy.length += length;
    this.#summary.copiedBytes += length;
  }

  literal(bytes: Buffer): void {
    this.#endCopy();
    for (let at = 0; at < bytes.length;) {
      const taken = bytes.copy(this.#literal.bytes, this.#literal.length, at);
      at += taken;
      this.#literal.length += taken;
      if (this.#literal.length === MAX_LITERAL_BYTES) this.#endLiteral();
    }
    this.#summary.literalBytes += bytes.length;
  }

  /** Ends a batch of steps. `rebuilt` is the part of the new file that they stand for. */
  async endBatch(rebuilt: Buffer): Promise<void> {
    this.#sha256.update(rebuilt);
    this.#summary.newBytes += rebuilt.length;
    if (this.#outlet.isFull) await this.#outlet.flush();
  }

  async end(): Promise<DeltaSummary> {
    this.#endCopy();
    this.#endLiteral();
    this.#outlet.putInteger(END, 1);
    putTrailer(this.#outlet, this.#summary.newBytes, this.#sha256.digest());
    await this.#outlet.flush();
    return this.#summary;
  }

  #endCopy(): void {
    if (this.#copy.length) putCopy(this.#outlet, this.#copy.offset, this.#copy.length);
    this.#copy.length = 0;
  }

  #endLiteral(): void {
    if (this.#literal.length) putLiteral(this.#outlet, this.#literal.bytes.subarray(0, this.#literal.length));
    this.#literal.length = 0;
  }
}
