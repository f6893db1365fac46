import { randomBytes } from 'node:crypto';
import {
  type Address,
  type Copy,
  type Notice,
  type NoticeLane,
  type Range,
  SEGMENT_END,
  type SharedSegments,
  type SignedBlocks,
  type Stretch,
} from '@wanopt/dedup';
import { Disk } from './disk.js';
import { DiskHealth } from './disk-health.js';
import { Holdings, MAX_RANGES } from './holdings.js';
import { type ScrubCounts, scrubSegment } from './scrub.js';
import { type Batch, type PageSources, Segment } from './segment.js';

const PAGES_PER_BATCH = 32;
const MAX_BACKLOG_BYTES = 64 * 1024 * 1024;
const MAX_WRITE_MS = 5000;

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

/** The segments that this end shares with one peer, kept in step with the peer's own. */
export class PairRepository implements SharedSegments {
  inStep = false;
  diskBytes = 0;
  readonly holdings: Holdings;

  readonly #disk: Disk;
  readonly #around: Surroundings;
  readonly #health: DiskHealth;
  #state: RepositoryFigures['state'] = 'locked';
  #key: Buffer | undefined;
  #lane: NoticeLane | undefined;
  /** Where the key comes from; until that has given it, the repository stays locked. */
  #keySource: 'peer' | 'own' = 'peer';
  #keyFromPeer: Buffer | undefined;
  #damagedPages = 0;
  #peerStores = true;
  #peerReads = true;
  /** What the peer has said that it holds, of the segments that are here, until its inventory is applied. */
  #peerHolds = new Map<Segment, Range[]>();
  #peerInventoryIsIn = false;
  /** The segments being written: of this end's making, and of the peer's. Neither outlives its lane. */
  #outbound: Segment | undefined;
  #inbound: Segment | undefined;

  constructor(folder: string, around: Surroundings) {
    this.#disk = new Disk(folder);
    this.#around = around;
    this.holdings = new Holdings(() => around.maxIndexBytes());
    this.#health = new DiskHealth(
      () => this.#disk.probe(),
      () => (this.#state === 'open' ? this.#tellHealth() : this.#unlock()),
    );
    for (const segment of this.#disk.scan(around)) {
      this.holdings.add(segment);
      this.diskBytes += segment.diskBytes;
    }
  }

  get figures(): RepositoryFigures {
    return {
      state: this.#state,
      fault: this.#health.fault?.cause,
      isSlow: this.#health.fault?.kind === 'slow',
      segments: this.holdings.count,
      diskBytes: this.diskBytes,
      indexBytes: this.holdings.indexBytes,
      damagedPages: this.#damagedPages,
    };
  }

  connect(key: Buffer, lane: NoticeLane): void {
    this.#lane = lane;
    this.#keyFromPeer = Buffer.from(key);
    // The first key stays in use for this run, since the segments are sealed with it.
    if (this.#keySource === 'peer') this.#key ??= this.#keyFromPeer;
    if (this.#state === 'open') this.#announce();
    else this.#unlock();
  }

  /** Takes the key from the peer, or else this one: undefined while it cannot be had. A change of key drops all. */
  useKey(own: 'peer' | Buffer | undefined): void {
    this.#keySource = own === 'peer' ? 'peer' : 'own';
    const key = own === 'peer' ? this.#keyFromPeer : own;
    if (key && this.#key && !key.equals(this.#key)) this.#evictAll();
    if (key || this.#state === 'locked') this.#key = key;
    this.#unlock();
  }

  disconnect(): void {
    this.flush();
    this.#lane = this.#outbound = this.#inbound = undefined;
    this.inStep = this.#peerInventoryIsIn = false;
    this.#peerStores = this.#peerReads = true;
    this.#peerHolds.clear();
    for (const segment of this.holdings.all()) segment.agingAtPeer = false;
  }

  hear(notice: Notice): void {
    if ('able' in notice) {
      if (notice.kind === 'storing') this.#hearStoring(notice.able);
      else this.#peerReads = notice.able;
    } else if (notice.kind === 'inventory') {
      if (this.#peerInventoryIsIn) return;
      for (const { segment: name, ranges } of notice.holdings) {
        const segment = this.holdings.get(name);
        if (segment && ranges.length <= MAX_RANGES) this.#peerHolds.set(segment, ranges);
      }
      this.#peerInventoryIsIn = notice.last;
      this.#reconcile();
    } else {
      const segment = this.holdings.get(notice.segment);
      if (!segment) return;
      if (notice.kind === 'aging') segment.agingAtPeer = true;
      else if (notice.range[1] === SEGMENT_END) this.#drop(segment);
      else if (this.inStep) this.#forget(segment, notice.range);
    }
  }

  find(signatures: Buffer, at: number): Address | undefined {
    return this.holdings.find(signatures, at);
  }

  read(name: string, offset: number): Stretch | undefined {
    if (this.#isResting()) return undefined;
    const startMs = performance.now();
    const segment = this.holdings.get(name);
    const found = segment?.read(offset);
    this.#health.timedRead(performance.now() - startMs);
    if (!found || 'bytes' in found) return found;
    this.#damagedPages++;
    this.#condemn(segment!, found.damaged);
    return undefined;
  }

  isAging(name: string): boolean {
    const segment = this.holdings.get(name);
    return !segment || segment.agingHere || segment.agingAtPeer;
  }

  append(blocks: SignedBlocks): Address | undefined {
    if (!this.#peerStores || !this.#canStore()) return undefined;
    let segment = this.#outbound;
    if (!segment || segment.isFull || segment.end >= this.#around.segmentBytes() || this.isAging(segment.name)) {
      this.#flush(segment);
      segment = this.#outbound = this.#create(randomBytes(8).toString('hex'));
    }
    const offset = segment.end;
    this.#store(segment, offset, blocks);
    return { segment: segment.name, offset };
  }

  mirror({ segment: name, offset }: Address, blocks: SignedBlocks): void {
    const able = this.#canStore();
    if (able && this.#inbound?.name !== name && !this.holdings.get(name)) {
      this.#flush(this.#inbound);
      this.#inbound = this.#create(name);
    }
    const segment = this.#inbound;
    const { length } = blocks.bytes;
    const isOpen = segment && segment === this.holdings.get(name) && !segment.isFull;
    if (able && isOpen && offset >= segment.end && offset + length < SEGMENT_END) this.#store(segment, offset, blocks);
    else this.disown({ segment: name, offset, length });
  }

  audit({ segment, offset, length }: Copy): void {
    for (let at = offset; at < offset + length;) {
      const stretch = this.read(segment, at);
      if (this.#isResting()) return;
      const next = stretch ? stretch.offset + stretch.bytes.length : this.holdings.get(segment)?.usable.from(at)?.[0];
      const end = Math.min(next ?? Infinity, offset + length);
      if (!stretch) this.disown({ segment, offset: at, length: end - at });
      at = end;
    }
  }

  disown({ segment: name, offset, length }: Omit<Copy, 'kind'>): void {
    const segment = this.holdings.get(name);
    const range: Range = [offset, Math.min(offset + length, SEGMENT_END)];
    this.#lane?.tell({ kind: 'lost', segment: name, range });
    if (segment) this.#forget(segment, range);
  }

  markAging(segment: Segment, aging: boolean): void {
    if (aging && !segment.agingHere && this.#state === 'open')
      this.#lane?.tell({ kind: 'aging', segment: segment.name });
    segment.agingHere = aging;
  }

  evict(segment: Segment): void {
    if (this.#drop(segment)) this.#lane?.tell({ kind: 'lost', segment: segment.name, range: [0, SEGMENT_END] });
  }

  /** Sends all that was stored on its way to the disk. */
  flush(): void {
    this.#flush(this.#outbound);
    this.#flush(this.#inbound);
  }

  /** Notices a disk that is stuck, and gives one that failed another chance. Call it about once a second. */
  retry(): void {
    if (this.#state === 'open' && this.#disk.stuckForMs > MAX_WRITE_MS) this.#health.lagging();
    this.#health.retry();
  }

  /** Drops everything, and tells the peer. */
  async clear(): Promise<void> {
    this.#evictAll();
    await this.#disk.settled();
  }

  /** Checks all that is on the disk, and gives up what is bad. It yields the bytes of each read, to be paced by. */
  async *scrub(counts: ScrubCounts): AsyncGenerator<number> {
    this.flush();
    for (const segment of [...this.holdings.all()]) {
      const isHeld = (): boolean => this.holdings.get(segment.name) === segment;
      if (this.#state !== 'open') counts.lockedSegments++;
      if (this.#state !== 'open' || !isHeld()) continue;
      const { entries, damagedRecords } = await this.#disk.blocksOf(segment);
      // Without its records, it would be gone at the next start anyway.
      if (isHeld() && damagedRecords) {
        counts.damagedSignatures += damagedRecords;
        this.evict(segment);
      }
      for await (const { bad, readBytes } of scrubSegment(segment, entries, counts, isHeld)) {
        for (const range of bad) this.#condemn(segment, range);
        yield readBytes;
      }
    }
  }

  async close(): Promise<void> {
    this.disconnect();
    await this.#disk.close();
  }

  async destroy(): Promise<void> {
    this.disconnect();
    for (const segment of this.holdings.all()) this.#around.files.close(segment.path);
    await this.#disk.destroy();
  }

  /** The peer's copy of the segment that is being written may have been cut short, so the next blocks start another. */
  #hearStoring(able: boolean): void {
    this.#peerStores = able;
    if (able) return;
    this.#flush(this.#outbound);
    this.#outbound = undefined;
  }

  #unlock(): void {
    if (this.#state === 'locked' && this.#key && this.#lane && !this.#health.fault) void this.#load(this.#key);
  }

  #evictAll(): void {
    for (const segment of this.holdings.all()) this.evict(segment);
  }

  async #load(key: Buffer): Promise<void> {
    this.#state = 'loading';
    const unlocked = new Map<string, Segment>();
    for (const segment of this.holdings.all()) {
      segment.unlock(key);
      unlocked.set(segment.file, segment);
    }
    try {
      await this.#disk.load(
        (file) => unlocked.get(file),
        (segment, record) => {
          if (this.holdings.get(segment.name) !== segment) return;
          this.#growing(segment, () => segment.restore(record));
          this.holdings.indexBlocks(segment, record.blocks);
        },
      );
    } catch (error) {
      this.#state = 'locked';
      return this.#health.failed(error);
    }
    this.#state = 'open';
    this.#announce();
  }

  #announce(): void {
    if (!this.#lane) return;
    for (const part of this.holdings.inventory()) this.#lane.tell(part);
    for (const { name, agingHere } of this.holdings.all())
      if (agingHere) this.#lane.tell({ kind: 'aging', segment: name });
    if (this.#health.fault) this.#tellHealth();
    this.#reconcile();
  }

  /** Keeps just what both ends hold. The peer comes to the same result from the same two inventories. */
  #reconcile(): void {
    if (this.#state !== 'open' || !this.#peerInventoryIsIn) return;
    for (const segment of this.holdings.all()) {
      segment.usable.keepOnly(this.#peerHolds.get(segment) ?? []);
      if (!segment.usable.all.length) this.#drop(segment);
    }
    this.#peerHolds.clear();
    this.inStep = true;
    this.#lane?.inStep();
  }

  #tellHealth(): void {
    this.#lane?.tell({ kind: 'reading', able: !this.#health.fault?.stopsReads });
    this.#lane?.tell({ kind: 'storing', able: !this.#health.fault });
  }

  /** While either end's disk is too slow to read, nothing is cited, and what cannot be read is not taken for lost. */
  #isResting(): boolean {
    return !this.#peerReads || Boolean(this.#health.fault?.stopsReads);
  }

  #canStore(): boolean {
    const isBehind = this.#disk.backlogBytes >= MAX_BACKLOG_BYTES;
    if (isBehind) this.#health.fellBehind();
    return this.inStep && !this.#health.fault && !isBehind;
  }

  #create(name: string): Segment {
    if (this.holdings.count >= this.#around.maxSegments()) this.evict(this.holdings.oldest!);
    const segment = new Segment(this.#disk.segmentFolder, name, this.#around.stamp(), this.#around);
    segment.unlock(this.#key!);
    this.holdings.add(segment);
    return segment;
  }

  #store(segment: Segment, offset: number, blocks: SignedBlocks): void {
    this.#growing(segment, () => this.holdings.indexBlocks(segment, segment.append(offset, blocks)));
    if (segment.unbatchedPages >= PAGES_PER_BATCH) this.#write(segment);
    if (segment.usable.all.length > MAX_RANGES) this.evict(segment);
  }

  #growing(segment: Segment, change: () => void): void {
    const before = segment.diskBytes;
    change();
    this.diskBytes += segment.diskBytes - before;
    this.#around.grew(segment.diskBytes - before);
  }

  #flush(segment: Segment | undefined): void {
    if (!segment || this.holdings.get(segment.name) !== segment) return;
    this.#growing(segment, () => segment.finishPage());
    this.#write(segment);
  }

  #write(segment: Segment): void {
    const batch = segment.takeBatch();
    if (!batch) return;
    this.#disk.write(segment, batch).catch((error: unknown) => {
      this.#health.failed(error);
      segment.cutShort(batch);
      const offset = batch.pages[0]!;
      if (segment.usable.all.length) this.disown({ segment: segment.name, offset, length: segment.end - offset });
      else this.evict(segment);
    });
  }

  /** Gives up a damaged range for good: without a record, it would be back once both ends had restarted. */
  #condemn(segment: Segment, [start, end]: Range): void {
    this.disown({ segment: segment.name, offset: start, length: end - start });
    if (this.holdings.get(segment.name) !== segment) return;
    const note: Batch = { buffers: [], pages: new Uint32Array(), blocks: Buffer.alloc(0), lost: [start, end] };
    this.#disk.write(segment, note).catch((error: unknown) => this.#health.failed(error));
  }

  #forget(segment: Segment, [start, end]: Range): void {
    segment.usable.remove(start, end);
    const ranges = segment.usable.all.length;
    const isOpen = segment === this.#outbound || segment === this.#inbound;
    if (ranges > MAX_RANGES || (!ranges && !isOpen)) this.evict(segment);
  }

  /** False if it was gone already. */
  #drop(segment: Segment): boolean {
    if (this.holdings.get(segment.name) !== segment) return false;
    this.holdings.remove(segment);
    this.diskBytes -= segment.diskBytes;
    this.#around.files.close(segment.path);
    this.#disk.delete(segment).catch((error: unknown) => this.#health.failed(error));
    return true;
  }
}
