import { readFileSync } from 'node:fs';

// Left for lanes, listeners and the repository's files.
const RESERVED_DESCRIPTORS = 512;

/** How many flows each thread carries, in shared memory, against one limit. */
export class Occupancy {
  readonly #counts: Int32Array;
  readonly #descriptors: number;
  #limit = 0;

  static allocate(threads: number): SharedArrayBuffer {
    return new SharedArrayBuffer(threads * Int32Array.BYTES_PER_ELEMENT);
  }

  constructor(memory: SharedArrayBuffer) {
    this.#counts = new Int32Array(memory);
    const allowed = Number(
      /^Max open files\s+(\d+)/m.exec(readFileSync('/proc/self/limits', 'latin1'))?.[1] ?? Infinity,
    );
    this.#descriptors = Math.max(allowed / 2, allowed - RESERVED_DESCRIPTORS);
  }

  /** No more are carried than the process has descriptors for, whatever the setting. */
  set limit(flows: number) {
    this.#limit = Math.min(flows, this.#descriptors);
  }

  get total(): number {
    return this.#counts.reduce((sum, _, thread) => sum + Atomics.load(this.#counts, thread), 0);
  }

  get isFull(): boolean {
    return this.total >= this.#limit;
  }

  publish(thread: number, flows: number): void {
    Atomics.store(this.#counts, thread, flows);
  }
}
