import { BLOCK_ENTRY_BYTES } from './catalog.js';
import { BIGGER_SIZES } from './layout.js';
import type { Segment } from './segment.js';

/** One block in this share of the size limit is followed, so the error is the same for any size: about 2% of it. */
const SAMPLED_SHARE = 1 / 2048;
const GENERATION_SHARE = 1 / 64;
/** Of held blocks, and again of evicted ones. Only data that compresses over sevenfold reaches it. */
const MAX_SAMPLES = 100_000;

/** Bytes that were stored anew, and that a repository of at least this size would still have had. */
export interface Misses {
  sizeBytes: number;
  bytes: number;
}

/** Blocks that were evicted at about the same time and have not come back, with the disk space that each stands for. */
interface Generation {
  blocks: Map<number, number>;
  diskBytes: number;
}

/** The size limit that would hold what is here, and `moreBytes` of this thread's besides. */
export type SizeFor = (moreBytes: number) => number;

/**
 * Remembers a sample of the blocks that were evicted, chosen by signature so that a block is in it each time or never.
 * When one is stored again, what was evicted after it tells how much bigger the disk would have had to be to keep it.
 * It is kept in memory alone: signatures say what has crossed, and losing them loses only an estimate.
 */
export class Shadow {
  readonly #sizeFor: SizeFor;
  /** Where each sampled block was stored last; and each segment's samples, with the bytes that they stand for. */
  readonly #held = new Map<number, Segment>();
  readonly #samples = new Map<Segment, Map<number, number>>();
  readonly #evicted = new Map<number, Generation>();
  /** Oldest first. */
  #generations: Generation[] = [];
  readonly #misses = new Map<number, number>();
  #limitBytes: number;

  constructor(limitBytes: number, sizeFor: SizeFor) {
    this.#limitBytes = limitBytes;
    this.#sizeFor = sizeFor;
  }

  /** `entries` are in the catalog's form. `salt` keeps the blocks of one pair apart from another's. */
  stored(segment: Segment, entries: Buffer, salt: number): void {
    const strideBytes = SAMPLED_SHARE * this.#limitBytes;
    for (let at = 0; at < entries.length; at += BLOCK_ENTRY_BYTES) {
      const length = entries.readUInt32LE(at + 4);
      if ((entries.readUInt32LE(at + 20) / 2 ** 32) * strideBytes >= length) continue;
      const key = (entries.readUInt32LE(at + 24) ^ salt) >> 1;
      const bytes = Math.max(length, strideBytes);
      this.#cameBack(key, bytes);
      if (this.#held.size >= MAX_SAMPLES && !this.#held.has(key)) continue;
      this.#samples.get(this.#held.get(key)!)?.delete(key);
      this.#held.set(key, segment);
      if (!this.#samples.has(segment)) this.#samples.set(segment, new Map());
      this.#samples.get(segment)!.set(key, bytes);
    }
  }

  /** A bigger disk would have kept it only if it went `forRoom`. */
  dropped(segment: Segment, forRoom: boolean): void {
    for (const [key, bytes] of this.#samples.get(segment) ?? []) {
      this.#held.delete(key);
      if (forRoom) this.#remember(key, (bytes * segment.diskBytes) / Math.max(1, segment.end));
    }
    this.#samples.delete(segment);
    if (forRoom) this.#forgetOldest();
  }

  resize(limitBytes: number): void {
    this.#limitBytes = limitBytes;
  }

  /** Those since the last call. */
  takeMisses(): Misses[] {
    const misses = [...this.#misses].map(([sizeBytes, bytes]) => ({ sizeBytes, bytes: Math.round(bytes) }));
    this.#misses.clear();
    return misses;
  }

  #remember(key: number, diskBytes: number): void {
    let generation = this.#generations.at(-1);
    if (!generation || generation.diskBytes >= GENERATION_SHARE * this.#limitBytes) {
      this.#generations = this.#generations.filter(({ blocks }) => blocks.size);
      this.#generations.push((generation = { blocks: new Map(), diskBytes: 0 }));
    }
    generation.blocks.set(key, diskBytes);
    generation.diskBytes += diskBytes;
    this.#evicted.set(key, generation);
  }

  #cameBack(key: number, bytes: number): void {
    const generation = this.#evicted.get(key);
    if (!generation) return;
    const neededBytes = this.#sizeFor(this.#bytesFrom(this.#generations.indexOf(generation)));
    generation.diskBytes -= generation.blocks.get(key)!;
    generation.blocks.delete(key);
    this.#evicted.delete(key);
    const sizeBytes = BIGGER_SIZES.map((times) => Math.round(times * this.#limitBytes)).find(
      (size) => size >= neededBytes,
    );
    if (sizeBytes) this.#misses.set(sizeBytes, (this.#misses.get(sizeBytes) ?? 0) + bytes);
  }

  #forgetOldest(): void {
    const mostBytes = BIGGER_SIZES.at(-1)! * this.#limitBytes;
    while (
      this.#generations.length &&
      (this.#evicted.size > MAX_SAMPLES || this.#sizeFor(this.#bytesFrom(1)) > mostBytes)
    ) {
      for (const key of this.#generations.shift()!.blocks.keys()) this.#evicted.delete(key);
    }
  }

  #bytesFrom(first: number): number {
    return this.#generations.reduce((sum, { diskBytes }, i) => (i < first ? sum : sum + diskBytes), 0);
  }
}
