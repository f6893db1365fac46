/** Asks to see up to so many bytes, and then says what they start with. */
export type Framing = Generator<Step, void, Buffer>;

export type Step =
  /** Shown the next bytes: at least this many, and perhaps more. They are valid until the next step. */
  | { see: number }
  /** So many bytes are a header, or data. */
  | { header: number }
  | { data: number };

const NO_BYTES = Buffer.alloc(0);

/**
 * Follows a protocol through a stream, to tell its headers from its data. It changes no byte and holds none back, so
 * a mistake costs only savings. Once its `Framing` returns, all is data.
 */
export class Framer {
  readonly #framing: Framing;
  #step: Step | undefined;
  /** The offset that the framing has reached, which may be past what has come; and a copy of what has come since. */
  #at = 0;
  #held: Buffer = NO_BYTES;
  #scanned = 0;

  constructor(framing: Framing) {
    this.#framing = framing;
    this.#next(NO_BYTES);
  }

  /** Takes the stream's next bytes, and adds to `headers`. */
  scan(chunk: Buffer, headers: [number, number][]): void {
    const bytes = this.#held.length ? Buffer.concat([this.#held, chunk]) : chunk;
    const start = (this.#scanned += chunk.length) - bytes.length;
    this.#held = NO_BYTES;
    for (let step = this.#step; step; step = this.#step) {
      if ('see' in step) {
        const rest = bytes.subarray(this.#at - start);
        if (rest.length < step.see) return void (this.#held = rest.length ? Buffer.from(rest) : NO_BYTES);
        this.#next(rest);
      } else {
        const from = this.#at;
        this.#at += 'data' in step ? step.data : step.header;
        const last = headers.at(-1);
        if ('header' in step && last?.[1] === from) last[1] = this.#at;
        else if ('header' in step && step.header) headers.push([from, this.#at]);
        this.#next(NO_BYTES);
      }
    }
  }

  #next(bytes: Buffer): void {
    const { done, value } = this.#framing.next(bytes);
    this.#step = done ? undefined : value;
  }
}

/** Between files, messages this small go as headers, and so do not part one file's blocks. */
export const SMALL_MESSAGE_BYTES = 1024;
