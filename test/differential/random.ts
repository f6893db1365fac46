import { createHash } from 'node:crypto';
import { KiB, noise, prose } from '../harness/index.js';

/** Random choices that depend only on the seed and on how many were made before. */
export class Random {
  readonly #seed: string;
  #draws = 0;

  constructor(seed: string) {
    this.#seed = seed;
  }

  /** From `least` to `most`, both included. */
  integer(least: number, most: number): number {
    const digest = createHash('sha256').update(`${this.#seed} ${this.#draws++}`).digest();
    return least + (digest.readUIntBE(0, 6) % (most - least + 1));
  }

  oneIn(count: number): boolean {
    return this.integer(1, count) === 1;
  }

  pick<T>(...choices: T[]): T {
    return choices[this.integer(0, choices.length - 1)]!;
  }

  times<T>(least: number, most: number, make: (index: number) => T): T[] {
    return Array.from({ length: this.integer(least, most) }, (_, index) => make(index));
  }

  /** At least one byte. There are only a few streams of them, so that much of it is deduplicated. */
  data(mostBytes = this.pick(10, 300, 5000, 70 * KiB, 600 * KiB)): Buffer {
    return this.pick(noise, prose)(this.integer(1, mostBytes), this.integer(0, 7));
  }

  /** The same bytes with a few of the first changed, where the types and lengths are. */
  damaged(bytes: Buffer): Buffer {
    const copy = Buffer.from(bytes);
    this.times(1, 3, () => (copy[this.integer(0, Math.min(80, copy.length - 1))] = this.integer(0, 255)));
    return copy;
  }
}

export const joined = (...parts: (Buffer | string)[]): Buffer =>
  Buffer.concat(parts.map((part) => (typeof part === 'string' ? Buffer.from(part, 'latin1') : part)));
