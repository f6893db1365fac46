import { readFileSync } from 'node:fs';
import type { Policy } from './commands.js';

/** Left for the threads, the databases and segment files, and for each peer's lanes and LevelDB. */
const RESERVED_DESCRIPTORS = { fixed: 512, perPeer: 16 };

/** How many flows each thread carries, in shared memory, against one limit; and whether the appliance is draining. */
export class Occupancy {
  readonly #draining: Int32Array;
  readonly #counts: Int32Array;
  readonly #descriptors: number;
  #limit = 0;

  static allocate(threads: number): SharedArrayBuffer {
    return new SharedArrayBuffer((1 + threads) * Int32Array.BYTES_PER_ELEMENT);
  }

  constructor(memory: SharedArrayBuffer) {
    this.#draining = new Int32Array(memory, 0, 1);
    this.#counts = new Int32Array(memory, Int32Array.BYTES_PER_ELEMENT);
    const limits = readFileSync('/proc/self/limits', 'latin1');
    this.#descriptors = Number(/^Max open files\s+(\d+)/m.exec(limits)?.[1] ?? Infinity);
  }

  /** No more are carried than the process has descriptors for, whatever the setting. Each listener holds one. */
  apply({ settings, entrances, peers }: Policy): void {
    const free = this.#descriptors - entrances.length;
    const reserved = RESERVED_DESCRIPTORS.fixed + RESERVED_DESCRIPTORS.perPeer * peers.length;
    this.#limit = Math.min(settings['flows.limit'], Math.max(free / 2, free - reserved));
  }

  get total(): number {
    return this.#counts.reduce((sum, _, thread) => sum + Atomics.load(this.#counts, thread), 0);
  }

  get isFull(): boolean {
    return this.total >= this.#limit;
  }

  /** Then no connection is taken that could pass instead. */
  get isDraining(): boolean {
    return Atomics.load(this.#draining, 0) === 1;
  }

  set isDraining(isDraining: boolean) {
    Atomics.store(this.#draining, 0, Number(isDraining));
  }

  publish(thread: number, flows: number): void {
    Atomics.store(this.#counts, thread, flows);
  }
}
