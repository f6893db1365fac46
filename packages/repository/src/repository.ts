import { setTimeout as sleep } from 'node:timers/promises';
import { MAX_SEGMENT_SLOT } from '@wanopt/dedup';
import { pairFolder } from './layout.js';
import { OpenFiles } from './open-files.js';
import { PageCache } from './page-cache.js';
import { PairRepository } from './pair-repository.js';
import type { Quota } from './quota.js';
import { noScrubCounts, type ScrubCounts } from './scrub.js';
import type { Surroundings } from './segment-store.js';
import { type Misses, Shadow } from './shadow.js';

const KiB = 1024;
const MiB = 1024 * KiB;
const CACHE_BYTES = 16 * MiB;
const SEGMENTS_WHEN_FULL = 64;
const SEGMENT_BYTES = { min: 256 * KiB, max: 64 * MiB };
/** For each pair. Real data stays far below both. */
const SPARE_SEGMENTS = 32_768;
const INDEX = { leastBytes: 64 * MiB, shareOfLimit: 1 / 16 };
const FLUSH_INTERVAL_MS = 1000;
/** Shares of the size limit. The rest is left to LevelDB's logs, and to files that are still being deleted. */
const EVICT_ABOVE = 0.92;
/** Above this a thread evicts its own segments, rather than wait for the thread that has the oldest. */
const EVICT_ANY_ABOVE = 0.97;
/** From here on the repository counts as full: the peer, whose count differs a little, may be the first to evict. */
const FULL_ABOVE = 0.8;
/** A segment is aging when this much more data would evict it. */
const AGING_WITHIN = 0.4;

/**
 * The segments of the peers that one thread serves. All threads share one size limit, and the oldest segment of any
 * goes first. Since what is used while aging is stored again, that is the least recently used.
 */
export class Repository {
  readonly #folder: string;
  readonly #quota: Quota;
  readonly #pairs = new Map<string, PairRepository>();
  readonly #around: Surroundings;
  readonly #timer = setInterval(() => this.#tick(), FLUSH_INTERVAL_MS).unref();
  #limitBytes: number;
  #grownBytes = 0;
  #review: NodeJS.Immediate | undefined;

  constructor(folder: string, quota: Quota, limitBytes: number) {
    this.#folder = folder;
    this.#quota = quota;
    this.#limitBytes = limitBytes;
    this.#around = {
      cache: new PageCache(CACHE_BYTES),
      files: new OpenFiles(),
      spare: [],
      segmentBytes: () => this.#segmentBytes(),
      maxSegments: () => Math.min(MAX_SEGMENT_SLOT, SPARE_SEGMENTS + this.#limitBytes / this.#segmentBytes()),
      maxIndexBytes: () => INDEX.leastBytes + INDEX.shareOfLimit * this.#limitBytes,
      stamp: () => quota.stamp(Date.now()),
      grew: (bytes) => this.#grew(bytes),
      shadow: new Shadow(limitBytes, (moreBytes) => this.#sizeFor(moreBytes)),
      isFull: () => this.#myBytes() + quota.others().usedBytes > FULL_ABOVE * this.#limitBytes,
    };
  }

  resize(limitBytes: number): void {
    this.#limitBytes = limitBytes;
    this.#around.shadow.resize(limitBytes);
    this.#makeRoom();
  }

  /** What a bigger repository would have had, of the bytes stored since the last call. It is an estimate. */
  takeMisses(): Misses[] {
    return this.#around.shadow.takeMisses();
  }

  addPair(id: string): PairRepository {
    const pair = new PairRepository(pairFolder(this.#folder, id), this.#around);
    this.#pairs.set(id, pair);
    const newest = [...pair.holdings.all()].at(-1);
    if (newest) this.#quota.stamp(newest.createdAtMs);
    this.#makeRoom();
    return pair;
  }

  async removePair(id: string): Promise<void> {
    const pair = this.#pairs.get(id);
    this.#pairs.delete(id);
    // What cannot be deleted now goes at the next start.
    await pair?.destroy().catch(() => {});
  }

  async clear(): Promise<void> {
    await Promise.all([...this.#pairs.values()].map((pair) => pair.clear()));
    this.#makeRoom();
  }

  /** Reads no faster than `pace` says at each step, in bytes a second. Rejects if the disk cannot be read at all. */
  async scrub(pace: () => number): Promise<ScrubCounts> {
    const counts = noScrubCounts();
    for (const [id, pair] of [...this.#pairs]) {
      for await (const readBytes of pair.scrub(counts)) {
        if (pace() < Infinity) await sleep((1000 * readBytes) / pace());
        if (this.#pairs.get(id) !== pair) break;
      }
    }
    return counts;
  }

  async close(): Promise<void> {
    const pairs = [...this.#pairs.values()];
    this.#pairs.clear();
    await Promise.all(pairs.map((pair) => pair.close()));
    clearInterval(this.#timer);
    clearImmediate(this.#review);
    this.#around.files.closeAll();
  }

  #myBytes(): number {
    return [...this.#pairs.values()].reduce((sum, pair) => sum + pair.diskBytes, 0);
  }

  /** Takes the other threads to have evicted as much as this one, for their size. */
  #sizeFor(moreBytes: number): number {
    const myBytes = Math.max(1, this.#myBytes());
    return ((myBytes + this.#quota.others().usedBytes) * (1 + moreBytes / myBytes)) / EVICT_ABOVE;
  }

  #segmentBytes(): number {
    return Math.min(SEGMENT_BYTES.max, Math.max(SEGMENT_BYTES.min, this.#limitBytes / SEGMENTS_WHEN_FULL));
  }

  #grew(bytes: number): void {
    this.#grownBytes += bytes;
    // Not at once: the delta that is being made may cite the very segment that would go.
    if (this.#grownBytes > this.#segmentBytes() / 2) this.#review ??= setImmediate(() => this.#makeRoom());
  }

  #tick(): void {
    for (const pair of this.#pairs.values()) {
      pair.flush();
      pair.retry();
    }
    this.#makeRoom();
  }

  /** Lets go of all that is kept only for speed. */
  trim(): void {
    this.#around.spare.length = 0;
    this.#around.cache.clear();
    this.#around.files.closeAll();
  }

  #makeRoom(): void {
    clearImmediate(this.#review);
    this.#review = undefined;
    this.#grownBytes = 0;
    const pairs = [...this.#pairs.values()];
    const others = this.#quota.others();
    for (;;) {
      const usedBytes = this.#myBytes();
      const ageOf = (pair: PairRepository): number => pair.holdings.oldest?.createdAtMs ?? Infinity;
      const pair = pairs.reduce((a, b) => (ageOf(b) < ageOf(a) ? b : a), pairs[0]!) as PairRepository | undefined;
      const oldest = pair?.holdings.oldest;
      this.#quota.publish(usedBytes, oldest?.createdAtMs ?? 0);
      if (!oldest) return;
      const share = (usedBytes + others.usedBytes) / this.#limitBytes;
      const mustHelp = share > EVICT_ANY_ABOVE && others.usedBytes <= EVICT_ANY_ABOVE * this.#limitBytes;
      if (share <= EVICT_ABOVE || (oldest.createdAtMs > others.oldestAtMs && !mustHelp)) {
        return this.#markAging(pairs, usedBytes, usedBytes + others.usedBytes);
      }
      pair.evict(oldest);
    }
  }

  /** Takes the other threads' segments to be spread over time as this thread's are. */
  #markAging(pairs: PairRepository[], myBytes: number, allBytes: number): void {
    const segments = pairs.flatMap((pair) => [...pair.holdings.all()].map((segment) => ({ pair, segment })));
    segments.sort((a, b) => a.segment.createdAtMs - b.segment.createdAtMs);
    let graceBytes = EVICT_ABOVE * this.#limitBytes - allBytes;
    for (const { pair, segment } of segments) {
      pair.markAging(segment, graceBytes < AGING_WITHIN * this.#limitBytes);
      graceBytes += (segment.diskBytes * allBytes) / Math.max(1, myBytes);
    }
  }
}
