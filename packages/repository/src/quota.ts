const USED = 0;
const OLDEST = 1;
const WORDS = 2;

/** How much of the disk each thread's segments take, and how old its oldest is, in memory that all threads share. */
export class Quota {
  readonly #words: BigInt64Array;
  readonly #mine: number;

  static allocate(threads: number): SharedArrayBuffer {
    return new SharedArrayBuffer(threads * WORDS * BigInt64Array.BYTES_PER_ELEMENT);
  }

  constructor(memory: SharedArrayBuffer, thread: number) {
    this.#words = new BigInt64Array(memory);
    this.#mine = thread * WORDS;
  }

  publish(usedBytes: number, oldestAtMs: number): void {
    Atomics.store(this.#words, this.#mine + OLDEST, BigInt(oldestAtMs));
    Atomics.store(this.#words, this.#mine + USED, BigInt(usedBytes));
  }

  /** What all other threads hold together: to a thread that holds nothing, that is the whole repository. */
  others(): { usedBytes: number; oldestAtMs: number } {
    const others = { usedBytes: 0, oldestAtMs: Infinity };
    for (let at = 0; at < this.#words.length; at += WORDS) {
      const usedBytes = Number(Atomics.load(this.#words, at + USED));
      if (at === this.#mine || !usedBytes) continue;
      others.usedBytes += usedBytes;
      others.oldestAtMs = Math.min(others.oldestAtMs, Number(Atomics.load(this.#words, at + OLDEST)));
    }
    return others;
  }
}
