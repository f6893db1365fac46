import { checkInteger } from './range.js';

// One cache line for the epoch, then one for each thread, so that readers never write to the same line.
const LINE_CELLS = 8;
const EPOCH = 0;

// A thread's cell holds one of these, or else the epoch that it saw at its last quiescent point.
const UNREGISTERED = 0n;
const PARKED = 1n;
const FIRST_EPOCH = 2n;

// Waiters poll, so that readers never pay for waking them.
const SYNCHRONIZE_POLL_MS = 1;
const POSTPONED_POLL_MS = 10;

/**
 * One thread's part in quiescent-state RCU.
 *
 * A thread is either resumed, and may hold pointers into shared structures, or parked, and holds none. A grace
 * period ends once every thread has quiesced, parked or been evicted since it began. Threads start parked, so an
 * idle one delays nothing; a thread that resumes must park again before it goes idle.
 *
 * Death is not detected here: whoever learns that a thread has exited calls `evict`.
 */
export class Rcu {
  readonly #cells: BigInt64Array;
  readonly #maxThreads: number;
  readonly #own: number;
  readonly #postponed: { gracePeriod: bigint; free: () => void }[] = [];
  #timer: NodeJS.Timeout | undefined;
  #parked = true;

  static byteLength(maxThreads: number): number {
    return (1 + maxThreads) * LINE_CELLS * BigInt64Array.BYTES_PER_ELEMENT;
  }

  /** Registers `thread`, parked. `cells` views `byteLength(maxThreads)` shared bytes that began as zeros. */
  constructor(cells: BigInt64Array, thread: number) {
    this.#cells = cells;
    this.#maxThreads = cells.length / LINE_CELLS - 1;
    this.#own = this.#cellOf(thread);
    Atomics.compareExchange(cells, EPOCH, 0n, FIRST_EPOCH);
    if (Atomics.compareExchange(cells, this.#own, UNREGISTERED, PARKED) !== UNREGISTERED) {
      throw new Error(`thread ${thread} is already registered: use another number, or evict it once it has exited`);
    }
  }

  get parked(): boolean {
    return this.#parked;
  }

  /** Lets this thread hold pointers until it next quiesces or parks. Does nothing if it is already resumed. */
  resume(): void {
    this.enter();
  }

  /** Declares that this thread holds no pointers until it resumes, and runs its callbacks that are due. */
  park(): void {
    this.leave(!this.#parked);
    this.#runDue();
  }

  /** Declares that this thread holds no pointers from before now, and runs its callbacks that are due. */
  quiesce(): void {
    if (!this.#parked) this.#announce();
    this.#runDue();
  }

  /** Opens a read-side section, in whichever state the thread is. Hand the result to `leave`. */
  enter(): boolean {
    if (!this.#parked) return false;
    this.#announce();
    this.#parked = false;
    return true;
  }

  /** Puts the thread back as `enter` found it. Never runs callbacks. */
  leave(wasParked: boolean): void {
    if (!wasParked) return;
    Atomics.store(this.#cells, this.#own, PARKED);
    this.#parked = true;
  }

  /**
   * Runs `free` on this thread after a grace period: from `quiesce`, `park` or `synchronize`, or from a timer if
   * the thread is idle. Callbacks of one thread run in order; those of different threads need not. They are lost
   * with their thread, so a shared resource should be stamped with `startGracePeriod` instead.
   */
  postpone(free: () => void): void {
    this.#postponed.push({ gracePeriod: this.startGracePeriod(), free });
    this.#pollPostponed();
  }

  /**
   * Blocks for a grace period, then runs what this thread had postponed. It is a quiescent point of the caller.
   * Returns false on timeout. The thread that evicts the dead should set one, or it may be waiting for itself.
   */
  synchronize(timeoutMs = Infinity): boolean {
    const deadlineMs = performance.now() + timeoutMs;
    const wasResumed = !this.#parked;
    // Two threads that synchronize at once must not wait for each other.
    this.leave(wasResumed);
    const gracePeriod = this.startGracePeriod();
    let ended = this.hasEnded(gracePeriod);
    while (!ended && performance.now() < deadlineMs) {
      Atomics.wait(this.#cells, this.#own, PARKED, SYNCHRONIZE_POLL_MS);
      ended = this.hasEnded(gracePeriod);
    }
    if (wasResumed) this.resume();
    if (ended) this.#runDue(gracePeriod);
    return ended;
  }

  /** Call after unlinking something. The result may be kept in shared memory, and tested by any thread. */
  startGracePeriod(): bigint {
    return Atomics.add(this.#cells, EPOCH, 1n) + 1n;
  }

  /**
   * True means that no thread holds a pointer from before `gracePeriod` started. A thread caught in the middle
   * of resuming can make a later answer false for a moment; that never takes back an earlier true.
   */
  hasEnded(gracePeriod: bigint): boolean {
    for (let cell = LINE_CELLS; cell < this.#cells.length; cell += LINE_CELLS) {
      const seen = Atomics.load(this.#cells, cell);
      if (seen >= FIRST_EPOCH && seen < gracePeriod) return false;
    }
    return true;
  }

  /** Throws unless `thread` is the number of some other thread. */
  checkEvictable(thread: number): void {
    if (this.#cellOf(thread) === this.#own) throw new RangeError(`thread ${thread} cannot evict itself`);
  }

  /** Stops waiting for a thread that has exited, and frees its number. */
  evict(thread: number): void {
    this.checkEvictable(thread);
    Atomics.store(this.#cells, this.#cellOf(thread), UNREGISTERED);
  }

  #cellOf(thread: number): number {
    checkInteger('thread', thread, 0, this.#maxThreads - 1);
    return (1 + thread) * LINE_CELLS;
  }

  #announce(): void {
    Atomics.store(this.#cells, this.#own, Atomics.load(this.#cells, EPOCH));
  }

  #runDue(knownEnded = 0n): void {
    for (let next = this.#postponed[0]; next; next = this.#postponed[0]) {
      if (next.gracePeriod > knownEnded && !this.hasEnded(next.gracePeriod)) return;
      this.#postponed.shift();
      next.free();
    }
  }

  #pollPostponed(): void {
    if (this.#timer || this.#postponed.length === 0) return;
    this.#timer = setTimeout(() => {
      this.#timer = undefined;
      // Armed first, so that a callback that throws does not strand those behind it.
      this.#pollPostponed();
      this.#runDue();
    }, POSTPONED_POLL_MS).unref();
  }
}
