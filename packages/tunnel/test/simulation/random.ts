import { createHash } from 'node:crypto';
import { noise } from '../../../dedup/test/samples.js';

/** Choices that follow from a seed alone. */
export class Random {
  #state: number;

  constructor(seed: number | string) {
    this.#state = createHash('md5').update(String(seed)).digest().readInt32LE() || 1;
  }

  /** From 0 up to, but not including, 1. */
  fraction(): number {
    this.#state ^= this.#state << 13;
    this.#state ^= this.#state >>> 17;
    this.#state ^= this.#state << 5;
    return (Math.imul(this.#state, 0x9e3779b1) >>> 0) / 2 ** 32;
  }

  chance(probability: number): boolean {
    return this.fraction() < probability;
  }

  below(limit: number): number {
    return Math.floor(this.fraction() * limit);
  }

  /** A whole number from `least` to `most`, with each order of magnitude as likely as the next. */
  scale(least: number, most: number): number {
    return Math.round((least + 1) * ((most + 1) / (least + 1)) ** this.fraction()) - 1;
  }

  pick<T>(items: readonly T[]): T {
    return items[this.below(items.length)]!;
  }

  bytes(length: number): Buffer {
    return noise(length, this.fraction());
  }
}
