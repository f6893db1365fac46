const USED = 0;
const OLDEST = 1;
const WORDS = 2;

/** How much of the disk each thread's segments take, and how old its oldest is, in memory that all threads share. */
export class Quota {
  readonly #words: BigInt64Array;
  readonly #mine: number;
  /** The latest creation time that any thread has given to a segment, or found on the disk. */
  readonly #newestAtMs: BigInt64Array;

  static allocate(threads: number): SharedArrayBuffer {
    return new SharedArrayBuffer((1 + threads * WORDS) * BigInt64Array.BYTES_PER_ELEMENT);
  }

  constructor(memory: SharedArrayBuffer, thread: number) {
    this.#newestAtMs = new BigInt64Array(memory, 0, 1);
    this.#words = new BigInt64Array(memory, BigInt64Array.BYTES_PER_ELEMENT);
    this.#mine = thread * WORDS;
  }

  /** A time that is `atMs` or later, and after all that were given before: ages stay in order when the clock steps back. */
  stamp(atMs: number): number {
    for (;;) {
      const newest = Atomics.load(this.#newestAtMs, 0);
      const next = Math.max(atMs, Number(newest) + 1);
      if (Atomics.compareExchange(this.#newestAtMs, 0, newest, BigInt(next)) === newest) return next;
    }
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
