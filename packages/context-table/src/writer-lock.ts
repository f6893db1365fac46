const FREE = 0;

// Waits are short because a thread can die between being woken and taking the lock, or before it wakes anyone.
const WAIT_SLICE_MS = 20;

/** Nothing was changed. The call can be made again once `holder` has moved on or been evicted. */
export class LockTimeoutError extends Error {
  override readonly name = 'LockTimeoutError';

  constructor(readonly holder: number) {
    super(`thread ${holder} is not releasing the context table's lock. If it has exited, call evictThread(${holder}).`);
  }
}

/** A mutex in one shared word that names its holder, so that it can be taken from a dead one. Not reentrant. */
export class WriterLock {
  readonly #word: Int32Array;
  readonly #mark: number;
  readonly #timeoutMs: number;

  constructor(word: Int32Array, thread: number, timeoutMs: number) {
    this.#word = word;
    this.#mark = thread + 1;
    this.#timeoutMs = timeoutMs;
  }

  /**
   * Gives up on a lock that has stopped changing hands: the waiter may be the very thread that would evict the
   * holder. It never steals the lock, since a slow holder looks the same as a dead one.
   */
  acquire(): void {
    // Counted in slices and not by the clock, so that suspending the whole process does not use it up.
    let stalledMs = 0;
    for (;;) {
      const held = Atomics.compareExchange(this.#word, 0, FREE, this.#mark);
      if (held === FREE) return;
      if (stalledMs >= this.#timeoutMs) throw new LockTimeoutError(held - 1);
      const stalled = Atomics.wait(this.#word, 0, held, WAIT_SLICE_MS) === 'timed-out';
      stalledMs = stalled ? stalledMs + WAIT_SLICE_MS : 0;
    }
  }

  release(): void {
    Atomics.store(this.#word, 0, FREE);
    Atomics.notify(this.#word, 0, 1);
  }

  /** Frees the lock if `thread` holds it. */
  breakFor(thread: number): void {
    if (Atomics.compareExchange(this.#word, 0, thread + 1, FREE) === thread + 1) Atomics.notify(this.#word, 0);
  }
}
