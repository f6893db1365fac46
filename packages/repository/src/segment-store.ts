import { randomInt } from 'node:crypto';
import type { Range, SignedBlocks, Stretch } from '@wanopt/dedup';
import type { StretchRecord } from './catalog.js';
import { Disk, type StoredStretch } from './disk.js';
import { DiskHealth } from './disk-health.js';
import { Holdings } from './holdings.js';
import { PairIndex } from './pair-index.js';
import { type ScrubCounts, scrubSegment } from './scrub.js';
import { type PageSources, Segment } from './segment.js';
import type { Shadow } from './shadow.js';

const PAGES_PER_BATCH = 32;
const MAX_BACKLOG_BYTES = 64 * 1024 * 1024;
const MAX_WRITE_MS = 5000;
/** At a start, all but the newest segments are taken to be cold. This is more than the index keeps hot. */
const LOADED_WHOLE = { share: 1 / 8, leastBytes: 512 * 1024 * 1024 };
const WARMING_REST_MS = 20;

/** What a pair's repository needs from the repository of its thread. */
export interface Surroundings extends PageSources {
  /** When a segment of this end's making is long enough. */
  segmentBytes(): number;
  /** What one pair may have, so that a peer cannot fill this end's memory with tiny segments or blocks. */
  maxSegments(): number;
  maxIndexBytes(): number;
  /** A creation time, later than any other. */
  stamp(): number;
  grew(bytes: number): void;
  shadow: Shadow;
  /** Then a segment that goes, here or by the peer's word, is taken to go for want of room. */
  isFull(): boolean;
}

export interface RepositoryFigures {
  state: 'locked' | 'loading' | 'open';
  /** Why the disk cannot be used, while it cannot. */
  fault: string | undefined;
  isSlow: boolean;
  segments: number;
  diskBytes: number;
  indexBytes: number;
  damagedPages: number;
}

export interface StoreEvents {
  /** The disk has failed this range, or the whole segment. It is for the owner to give that up. */
  failed(segment: Segment, range?: Range): void;
  healthChanged(): void;
}

/** This end's segments of one pair, between memory and the disk. It knows nothing of the peer. */
export class SegmentStore {
  state: RepositoryFigures['state'] = 'locked';
  diskBytes = 0;
  readonly holdings = new Holdings();
  readonly index: PairIndex;
  readonly health: DiskHealth;
  readonly #disk: Disk;
  readonly #around: Surroundings;
  readonly #events: StoreEvents;
  readonly #salt = randomInt(2 ** 31);
  #damagedPages = 0;
  #mayWarmAtMs = 0;
  #isScanned = false;

  constructor(folder: string, around: Surroundings, events: StoreEvents) {
    this.#disk = new Disk(folder);
    this.#around = around;
    this.#events = events;
    this.index = new PairIndex(() => around.maxIndexBytes());
    this.index.onColdFind = (segment) => this.#warm(segment);
    this.health = new DiskHealth(
      () => this.#disk.probe(),
      () => events.healthChanged(),
    );
    try {
      this.#scan();
    } catch {
      // Loading scans again, and reports the fault.
    }
  }

  get figures(): RepositoryFigures {
    return {
      state: this.state,
      fault: this.health.fault?.cause,
      isSlow: this.health.fault?.kind === 'slow',
      segments: this.holdings.count,
      diskBytes: this.diskBytes,
      indexBytes: this.index.memoryBytes,
      damagedPages: this.#damagedPages,
    };
  }

  /** False if the disk would not have it; the store is then locked again. */
  async load(key: Buffer): Promise<boolean> {
    this.state = 'loading';
    try {
      this.#scan();
      await this.#loadCatalog(key);
      this.state = 'open';
    } catch (error) {
      this.state = 'locked';
      this.health.failed(error);
    }
    return this.state === 'open';
  }

  holds(segment: Segment | undefined): segment is Segment {
    return segment !== undefined && this.holdings.get(segment.name) === segment;
  }

  read(name: string, offset: number): Stretch | undefined {
    const { files } = this.#around;
    const beforeMs = files.readingMs;
    const segment = this.holdings.get(name);
    let found: ReturnType<Segment['read']>;
    try {
      found = segment?.read(offset);
    } catch (error) {
      this.health.readFailed(error);
    }
    this.health.timedRead(files.readingMs - beforeMs);
    if (!found || 'bytes' in found) return found;
    this.#damagedPages++;
    this.#condemn(segment!, found.damaged);
    return undefined;
  }

  takesBlocks(): boolean {
    const isBehind = this.#disk.backlogBytes >= MAX_BACKLOG_BYTES;
    if (isBehind) this.health.fellBehind();
    return !this.health.fault && !isBehind;
  }

  create(name: string, key: Buffer): Segment {
    const segment = new Segment(this.#disk.segmentFolder, name, this.#around.stamp(), this.#around);
    segment.unlock(key);
    this.#hold(segment);
    return segment;
  }

  append(segment: Segment, offset: number, blocks: SignedBlocks): void {
    this.#growing(segment, () => this.#index(segment, segment.append(offset, blocks)));
    if (segment.unbatchedPages >= PAGES_PER_BATCH) this.#write(segment);
  }

  /** Sends all that was appended on its way to the disk. */
  flush(segment: Segment | undefined): void {
    if (!this.holds(segment)) return;
    this.#growing(segment, () => segment.finishPage());
    this.#write(segment);
  }

  stretchFrom(segment: Segment, offset: number): Promise<StoredStretch | undefined> {
    return this.#disk.stretchFrom(segment, offset);
  }

  /** The segment of another node's file, which is made if it is not here. */
  copyOf(file: string, key: Buffer): Segment {
    const fresh = Segment.fromFile(this.#disk.segmentFolder, file, this.#around);
    if (!fresh) throw new Error('it named a file that is no segment');
    const held = this.holdings.get(fresh.name);
    if (held?.file === file) return held;
    if (held) this.drop(held);
    fresh.unlock(key);
    this.#hold(fresh);
    return fresh;
  }

  /** Writes a stretch that another node has read from its own disk. It is of use at once, if that is still wanted. */
  async adopt(segment: Segment, record: StretchRecord, sealed: Buffer, isWanted: () => boolean): Promise<void> {
    if (segment.isCutShort || record.pages[0]! < segment.end) return;
    await this.#disk.copy(segment, record, sealed).catch((error: unknown) => {
      this.health.failed(error);
      throw error;
    });
    if (!this.holds(segment)) return;
    this.#growing(segment, () => {
      segment.fileBytes = Math.max(segment.fileBytes, record.pages[2]! + sealed.length);
      if (isWanted()) segment.restore(record);
    });
    if (isWanted()) this.#index(segment, record.blocks);
  }

  /** False if it was gone already. */
  drop(segment: Segment): boolean {
    if (!this.holds(segment)) return false;
    this.holdings.remove(segment);
    this.index.remove(segment);
    this.#around.shadow.dropped(segment, this.#around.isFull());
    this.diskBytes -= segment.diskBytes;
    this.#around.files.close(segment.path);
    this.#disk.delete(segment).catch((error: unknown) => this.health.failed(error));
    return true;
  }

  /** Notices a disk that is stuck, and gives one that failed another chance. Call it about once a second. */
  watchDisk(): void {
    if (this.state === 'open' && this.#disk.stuckForMs > MAX_WRITE_MS) this.health.lagging();
    this.health.retry();
  }

  /** Checks all that is on the disk. It yields the bytes of each read, to be paced by. */
  async *scrub(counts: ScrubCounts): AsyncGenerator<number> {
    this.#scan();
    for (const segment of [...this.holdings.all()]) {
      const isHeld = (): boolean => this.holds(segment);
      if (this.state !== 'open') counts.lockedSegments++;
      if (this.state !== 'open' || !isHeld()) continue;
      const { entries, damagedRecords } = await this.#disk.blocksOf(segment);
      // Without its records, it would be gone at the next start anyway.
      if (isHeld() && damagedRecords) {
        counts.damagedSignatures += damagedRecords;
        this.#events.failed(segment);
      }
      for await (const { bad, readBytes } of scrubSegment(segment, entries, counts, isHeld)) {
        for (const range of bad) this.#condemn(segment, range);
        yield readBytes;
      }
    }
  }

  settled(): Promise<void> {
    return this.#disk.settled();
  }

  close(): Promise<void> {
    return this.#disk.close();
  }

  destroy(): Promise<void> {
    for (const segment of this.holdings.all()) {
      this.#around.files.close(segment.path);
      this.#around.shadow.dropped(segment, false);
    }
    return this.#disk.destroy();
  }

  /** Once. Until it has succeeded the store must not load, or it would take every segment for lost. */
  #scan(): void {
    if (this.#isScanned) return;
    for (const segment of this.#disk.scan(this.#around)) {
      this.#hold(segment);
      this.diskBytes += segment.diskBytes;
    }
    this.#isScanned = true;
  }

  async #loadCatalog(key: Buffer): Promise<void> {
    const unlocked = new Map<string, Segment>();
    const cold = new Set<Segment>();
    let coldBytes = (1 - LOADED_WHOLE.share) * this.diskBytes - LOADED_WHOLE.leastBytes;
    for (const segment of this.holdings.all()) {
      segment.unlock(key);
      unlocked.set(segment.file, segment);
      if ((coldBytes -= segment.diskBytes) > 0) cold.add(segment);
    }
    await this.#disk.load(
      (file) => unlocked.get(file),
      (segment, record) => {
        if (!this.holds(segment)) return;
        this.#growing(segment, () => segment.restore(record));
        this.#index(segment, record.blocks, cold.has(segment));
      },
    );
  }

  #hold(segment: Segment): void {
    this.holdings.add(segment);
    this.index.add(segment);
  }

  /** One at a time, with a rest between. A find that is turned away is soon followed by another. */
  #warm(segment: Segment): void {
    if (performance.now() < this.#mayWarmAtMs || this.health.fault) return;
    this.#mayWarmAtMs = Infinity;
    this.#disk
      .blocksOf(segment)
      .then(({ entries }) => this.holds(segment) && this.index.warm(segment, entries))
      .catch((error: unknown) => this.health.failed(error))
      .finally(() => (this.#mayWarmAtMs = performance.now() + WARMING_REST_MS));
  }

  #index(segment: Segment, entries: Buffer, isCold = false): void {
    this.index.addBlocks(segment, entries, isCold);
    this.#around.shadow.stored(segment, entries, this.#salt);
  }

  #growing(segment: Segment, change: () => void): void {
    const before = segment.diskBytes;
    change();
    if (!this.holds(segment)) return;
    this.diskBytes += segment.diskBytes - before;
    this.#around.grew(segment.diskBytes - before);
  }

  #write(segment: Segment): void {
    const batch = segment.takeBatch();
    if (!batch) return;
    const onWritten = (places: Uint32Array): void => this.#growing(segment, () => segment.written(places));
    this.#disk.write(segment, batch, onWritten).catch((error: unknown) => {
      this.health.failed(error);
      this.#growing(segment, () => segment.cutShort(batch));
      this.#events.failed(segment, segment.usable.all.length ? [batch.pages[0]!.offset, segment.end] : undefined);
    });
  }

  /** Gives up a damaged range for good: without a record, it would be back once both ends had restarted. */
  #condemn(segment: Segment, lost: Range): void {
    this.#events.failed(segment, lost);
    if (this.holds(segment)) this.#disk.noteLoss(segment, lost).catch((error: unknown) => this.health.failed(error));
  }
}
