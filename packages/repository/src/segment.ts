import { join } from 'node:path';
import { MAX_DELTA_BYTES, MAX_TAIL_BYTES, type Range, type SignedBlocks, type Stretch } from '@wanopt/dedup';
import { blockEntries, type StretchRecord } from './catalog.js';
import type { OpenFiles } from './open-files.js';
import { PAGE_BYTES, RECORD_OVERHEAD_BYTES } from './page.js';
import type { PageCache } from './page-cache.js';
import { type PagePlace, PageTable, placeAt, PLACE_WORDS } from './page-table.js';
import { Ranges } from './ranges.js';
import { segmentKey } from './seal.js';

const FILE_NAME = /^([0-9a-f]{12})-([0-9a-f]{16})$/;
const MAX_PAGES = 2 ** 20;
/** With the unfinished page before it, and the one after. */
const MAX_PAGES_PER_STORE = Math.ceil((MAX_TAIL_BYTES + MAX_DELTA_BYTES) / PAGE_BYTES) + 2;
const MAX_SPARE_PAGES = 512;

let segmentsMade = 0;

/** What all segments of a thread share. */
export interface PageSources {
  cache: PageCache;
  files: OpenFiles;
  /** Buffers of pages that were written, to be filled again. */
  spare: Buffer[];
}

/** Pages on their way to the end of a segment's file, and the catalog's entries of the blocks that came with them. */
export interface Batch {
  pages: Stretch[];
  blocks: Buffer;
}

/** One segment: which of its bytes can be used, where they are, and the page that is still being filled. */
export class Segment {
  readonly name: string;
  readonly createdAtMs: number;
  /** Sorts by age. */
  readonly file: string;
  readonly path: string;
  /** What is here, undamaged as far as is known, and at the peer too. */
  readonly usable = new Ranges();
  /** Its number in the block index. */
  slot = 0;
  /** The offset after the last byte that was ever here. */
  end = 0;
  fileBytes = 0;
  catalogBytes = 0;
  agingHere = false;
  agingAtPeer = false;
  /** A write failed, so nothing more is added or written. */
  isCutShort = false;
  unbatchedPages = 0;

  readonly #sources: PageSources;
  readonly #cacheKey = MAX_PAGES * segmentsMade++;
  readonly #pages = new PageTable();
  #key: Buffer | undefined;
  #filling: { offset: number; buffer: Buffer; length: number } | undefined;
  /** The last pages, until the file has them. */
  #unwritten: Stretch[] = [];
  /** The most that their records may take. */
  #unwrittenBytes = 0;
  #unbatchedBlocks: Buffer[] = [];

  constructor(folder: string, name: string, createdAtMs: number, sources: PageSources) {
    this.name = name;
    this.createdAtMs = createdAtMs;
    this.file = `${createdAtMs.toString(16).padStart(12, '0')}-${name}`;
    this.path = join(folder, this.file);
    this.#sources = sources;
  }

  static fromFile(folder: string, file: string, sources: PageSources): Segment | undefined {
    const [, time, name] = FILE_NAME.exec(file) ?? [];
    return name ? new Segment(folder, name, parseInt(time!, 16), sources) : undefined;
  }

  get key(): Buffer {
    if (!this.#key) throw new Error('a segment was used before it had its key');
    return this.#key;
  }

  get diskBytes(): number {
    return this.fileBytes + this.#unwrittenBytes + this.catalogBytes;
  }

  get pageTableBytes(): number {
    return this.#pages.memoryBytes;
  }

  unlock(repositoryKey: Buffer): void {
    this.#key = segmentKey(repositoryKey, this.name);
  }

  /** Takes note of pages that an earlier run wrote, if the file still reaches that far. */
  restore({ pages, blocks, lost }: StretchRecord): void {
    if (lost) this.usable.remove(...lost);
    this.catalogBytes += pages.byteLength + blocks.length;
    for (let index = 0; index < pages.length / PLACE_WORDS; index++) {
      const place = placeAt(pages, index);
      if (place.offset < this.end || place.filePosition + place.recordBytes > this.fileBytes) continue;
      this.#pages.push(place);
      this.end = place.offset + place.length;
      this.usable.extend(place.offset, this.end);
    }
  }

  /** `offset` is at or past `end`; what it skips stays a hole. Returns the blocks' entries for the catalog. */
  append(offset: number, blocks: SignedBlocks): Buffer {
    if (offset !== this.end) this.finishPage();
    const { bytes } = blocks;
    for (let done = 0; done < bytes.length;) {
      const page = (this.#filling ??= {
        offset: offset + done,
        buffer: this.#sources.spare.pop() ?? Buffer.allocUnsafeSlow(PAGE_BYTES),
        length: 0,
      });
      const copied = bytes.copy(page.buffer, page.length, done);
      page.length += copied;
      done += copied;
      if (page.length === PAGE_BYTES) this.finishPage();
    }
    this.end = offset + bytes.length;
    this.usable.extend(offset, this.end);
    const entries = blockEntries(offset, blocks);
    this.#unbatchedBlocks.push(entries);
    this.catalogBytes += entries.length;
    return entries;
  }

  get isFull(): boolean {
    return this.isCutShort || this.#pages.count + this.#unwritten.length > MAX_PAGES - MAX_PAGES_PER_STORE;
  }

  /** Ends the page that is being filled, however short. */
  finishPage(): void {
    if (!this.#filling) return;
    const { offset, buffer, length } = this.#filling;
    this.#unwritten.push({ offset, bytes: length < PAGE_BYTES ? buffer.subarray(0, length) : buffer });
    this.#unwrittenBytes += length + RECORD_OVERHEAD_BYTES;
    this.unbatchedPages++;
    this.#filling = undefined;
  }

  /** The pages finished since the last batch. Each batch must be written in turn, and then reported to `written`. */
  takeBatch(): Batch | undefined {
    if (!this.unbatchedPages) return undefined;
    const batch = { pages: this.#unwritten.slice(-this.unbatchedPages), blocks: Buffer.concat(this.#unbatchedBlocks) };
    this.unbatchedPages = 0;
    this.#unbatchedBlocks = [];
    return batch;
  }

  /** The pages that are in the file. */
  writtenPages(): PagePlace[] {
    return Array.from({ length: this.#pages.count }, (_, index) => this.#pages.at(index));
  }

  /** The file has the oldest unwritten pages, at these places. */
  written(places: Uint32Array): void {
    const { spare } = this.#sources;
    this.#unwritten.splice(0, places.length / PLACE_WORDS).forEach(({ bytes }, index) => {
      const place = placeAt(places, index);
      this.#pages.push(place);
      this.fileBytes = place.filePosition + place.recordBytes;
      this.#unwrittenBytes -= bytes.length + RECORD_OVERHEAD_BYTES;
      if (spare.length < MAX_SPARE_PAGES) spare.push(bytes.length < PAGE_BYTES ? Buffer.from(bytes.buffer) : bytes);
    });
  }

  /** Gives up a batch that could not be written, and all that came after it. What came before stays usable. */
  cutShort({ pages }: Batch): void {
    this.isCutShort = true;
    this.usable.remove(pages[0]!.offset, this.end);
    this.#filling = undefined;
    this.#unwritten = [];
    this.#unwrittenBytes = 0;
    this.#unbatchedBlocks = [];
    this.unbatchedPages = 0;
  }

  /** The usable bytes of the page that holds `offset`; or, if that page is damaged, the range to give up. It may throw. */
  read(offset: number): Stretch | { damaged: [number, number] } | undefined {
    const range = this.usable.from(offset);
    if (!range || range[0] > offset) return undefined;
    const filling = this.#filling;
    if (filling && offset >= filling.offset) return usablePart(filling.buffer, filling.offset, range);
    if (offset >= (this.#unwritten[0]?.offset ?? Infinity)) {
      const page = this.#unwritten.findLast((page) => page.offset <= offset)!;
      return usablePart(page.bytes, page.offset, range);
    }
    const index = this.#pages.indexOf(offset);
    const place = this.#pages.at(index);
    const page = this.#sources.cache.get(this.#cacheKey + index) ?? this.#load(index, place);
    return page ? usablePart(page, place.offset, range) : { damaged: [place.offset, place.offset + place.length] };
  }

  #load(index: number, place: PagePlace): Buffer | undefined {
    const page = this.#sources.cache.takeBuffer(place.length);
    if (!this.#sources.files.read(this.path, this.key, place, page)) return undefined;
    this.#sources.cache.put(this.#cacheKey + index, page);
    return page;
  }
}

function usablePart(page: Buffer, offset: number, usable: Range): Stretch {
  if (usable[0] <= offset && offset + page.length <= usable[1]) return { offset, bytes: page };
  const first = Math.max(offset, usable[0]);
  return { offset: first, bytes: page.subarray(first - offset, usable[1] - offset) };
}
