import { readdirSync, statSync } from 'node:fs';
import { constants, mkdir, open, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Range } from '@wanopt/dedup';
import { writePages } from '@wanopt/native';
import { Catalog, type StretchRecord } from './catalog.js';
import { isCatalogCorruption, isDataLoss, isLevelError, isShortage } from './faults.js';
import { readFilePart } from './file-part.js';
import { PAGE_BYTES } from './page.js';
import { placeAt, PLACE_WORDS } from './page-table.js';
import { type Batch, type PageSources, Segment } from './segment.js';

const PROBE_BYTES = 256 * 1024;
const MAX_BATCHES_PER_WRITE = 16;
/** A write waits for about half a minute while the host lacks descriptors or memory. */
const SHORTAGE = { attempts: 150, pauseMs: 200 };
/**
 * What does not compress is mostly encrypted, and never read again. It stays out of the kernel's cache unless this much
 * waits for the disk, and the cache is needed to take up the burst.
 */
const KEEPING_UP_BYTES = 16 * 1024 * 1024;

export interface StoredStretch {
  record: StretchRecord;
  /** The offset after its last byte. */
  end: number;
  /** Its pages as the file has them; undefined if they are lost. */
  sealed: Buffer | undefined;
}

/** The files of one pair. Everything that changes them happens here, off the thread and one thing after another. */
export class Disk {
  readonly segmentFolder: string;
  /** Memory held by pages that wait to be written. Each has a whole buffer, however short it is. */
  backlogBytes = 0;
  readonly #folder: string;
  readonly #catalogFolder: string;
  /** Each segment's latest write, until it begins. */
  readonly #waiting = new Map<Segment, { batches: Batch[]; done: Promise<void> }>();
  #catalog: Catalog | undefined;
  #queue: Promise<unknown> = Promise.resolve();
  #isClosing = false;

  /** When the work that is under way began. */
  #busySinceMs: number | undefined;

  constructor(folder: string) {
    this.#folder = folder;
    this.segmentFolder = join(folder, 'segments');
    this.#catalogFolder = join(folder, 'signatures');
  }

  get stuckForMs(): number {
    return performance.now() - (this.#busySinceMs ?? Infinity);
  }

  /** The segments that are here, oldest first. This needs no key. It throws if that cannot be found out just now. */
  scan(sources: PageSources): Segment[] {
    try {
      return readdirSync(this.segmentFolder)
        .sort()
        .flatMap((file) => {
          const segment = Segment.fromFile(this.segmentFolder, file, sources);
          const stats = segment && statSync(segment.path, { throwIfNoEntry: false });
          if (!stats) return [];
          segment.fileBytes = stats.size;
          return segment;
        });
    } catch (error) {
      if (isDataLoss(error) && (error as NodeJS.ErrnoException).code !== 'EIO') return [];
      throw error;
    }
  }

  /** Opens the catalog and visits its records. One that cannot be read is replaced by an empty one. */
  load(find: (file: string) => Segment | undefined, visit: (segment: Segment, record: StretchRecord) => void) {
    return this.#enqueue(async (): Promise<'whole' | 'replaced'> => {
      try {
        await (
          await this.#openCatalog()
        ).load(
          (file) => find(file)?.key,
          (file, record) => visit(find(file)!, record),
        );
        return 'whole';
      } catch (error) {
        await this.#giveUpCatalog(error);
        if (!isCatalogCorruption(error)) throw error;
        await this.#openCatalog();
        return 'replaced';
      }
    });
  }

  /**
   * Batches that wait go together, since each step of a write takes a turn of a thread that is busy just then.
   * `onWritten` is told where the file has their pages.
   */
  write(segment: Segment, batch: Batch, onWritten: (places: Uint32Array) => void): Promise<void> {
    this.backlogBytes += batch.pages.length * PAGE_BYTES;
    const waiting = this.#waiting.get(segment);
    if (waiting && waiting.batches.length < MAX_BATCHES_PER_WRITE) {
      waiting.batches.push(batch);
      return waiting.done;
    }
    const batches = [batch];
    const done = this.#enqueue(async () => {
      if (this.#waiting.get(segment)?.batches === batches) this.#waiting.delete(segment);
      try {
        if (!segment.isCutShort) await this.#writeBatches(segment, batches, onWritten);
      } finally {
        for (const { pages } of batches) this.backlogBytes -= pages.length * PAGE_BYTES;
      }
    });
    this.#waiting.set(segment, { batches, done });
    return done;
  }

  /** Writes a stretch as another node's file has it. */
  copy(segment: Segment, record: StretchRecord, sealed: Buffer): Promise<void> {
    return this.#enqueue(() =>
      this.#writeFile(segment, async () => {
        const { filePosition } = placeAt(record.pages, 0);
        const file = await open(segment.path, constants.O_WRONLY | constants.O_CREAT, 0o600);
        try {
          for (let done = 0; done < sealed.length;) {
            done += (await file.write(sealed, done, sealed.length - done, filePosition + done)).bytesWritten;
          }
        } finally {
          await file.close();
        }
        return [record];
      }),
    );
  }

  /** Records that a range of what was written is not to be used. */
  noteLoss(segment: Segment, lost: Range): Promise<void> {
    const put = (): Promise<void> => this.#withCatalog((catalog) => catalog.putLoss(segment.file, segment.key, lost));
    return this.#enqueue(() => this.#retryingShortages(put));
  }

  /** Records that are left behind, because the catalog is not open, go when it is next loaded. */
  delete(segment: Segment): Promise<void> {
    return this.#enqueue(async () => {
      await rm(segment.path, { force: true });
      await this.#catalog?.delete(segment.file, segment.catalogBytes).catch(async (error: unknown) => {
        await this.#giveUpCatalog(error);
        throw error;
      });
    });
  }

  /** A catalog that turns out to be broken is replaced, and then every record counts as damaged. */
  blocksOf(segment: Segment): ReturnType<Catalog['blocksOf']> {
    return this.#enqueue(() =>
      this.#withCatalog((catalog) => catalog.blocksOf(segment.file, segment.key)).catch((error: unknown) => {
        if (isCatalogCorruption(error)) return { entries: Buffer.alloc(0), damagedRecords: 1 };
        throw error;
      }),
    );
  }

  /** The first stretch on the disk that begins at or after `offset`. */
  stretchFrom(segment: Segment, offset: number): Promise<StoredStretch | undefined> {
    return this.#enqueue(async () => {
      const record = await this.#catalog?.stretchFrom(segment.file, segment.key, offset);
      if (!record) return undefined;
      const { pages } = record;
      const [{ filePosition }, last] = [placeAt(pages, 0), placeAt(pages, pages.length / PLACE_WORDS - 1)];
      const length = last.filePosition + last.recordBytes - filePosition;
      const sealed = await readFilePart(segment.path, filePosition, length);
      return { record, end: last.offset + last.length, sealed: sealed.length === length ? sealed : undefined };
    });
  }

  /** Writes a little, for real, after all that was waiting. Resolves with how long that took. */
  probe(): Promise<number> {
    return this.#enqueue(async () => {
      const [path, startMs] = [join(this.#folder, 'probe'), performance.now()];
      try {
        await this.#makeFolder();
        await writeFile(path, Buffer.alloc(PROBE_BYTES, 1), { flush: true });
      } finally {
        await rm(path, { force: true });
      }
      const tookMs = performance.now() - startMs;
      await this.#openCatalog().catch(async (error: unknown) => {
        await this.#giveUpCatalog(error);
        if (!isCatalogCorruption(error)) throw error;
      });
      return tookMs;
    });
  }

  /** Resolves once all that was asked for before is done. */
  settled(): Promise<void> {
    return this.#enqueue(async () => {});
  }

  close(): Promise<void> {
    this.#isClosing = true;
    return this.#enqueue(() => this.#closeCatalog());
  }

  destroy(): Promise<void> {
    this.#isClosing = true;
    return this.#enqueue(async () => {
      await this.#closeCatalog();
      await rm(this.#folder, { recursive: true, force: true });
    });
  }

  #writeBatches(segment: Segment, batches: Batch[], onWritten: (places: Uint32Array) => void): Promise<void> {
    return this.#writeFile(segment, async () => {
      const pages = batches.flatMap((batch) => batch.pages);
      const places = new Uint32Array(PLACE_WORDS * pages.length);
      pages.forEach(({ offset }, index) => places.set([offset, 0, segment.fileBytes], PLACE_WORDS * index));
      const buffers = pages.map(({ bytes }) => bytes);
      await writePages(segment.path, segment.key, buffers, places, this.backlogBytes < KEEPING_UP_BYTES);
      onWritten(places);
      let at = 0;
      return batches.map(({ pages, blocks }) => ({
        pages: places.subarray(at, (at += PLACE_WORDS * pages.length)),
        blocks,
      }));
    });
  }

  /** The records that `write` returns follow their pages, so that a crash leaves none of bytes that are not there. */
  async #writeFile(segment: Segment, write: () => Promise<StretchRecord[]>): Promise<void> {
    const writeInFolder = (): Promise<StretchRecord[]> =>
      write().catch((error: NodeJS.ErrnoException) => {
        // The folder may have been deleted under us, as a cache may.
        if (error.code === 'ENOENT') return this.#makeFolder().then(write);
        throw error;
      });
    // The catalog is opened first, so that pages are not written in vain.
    const records = await this.#retryingShortages(() => this.#withCatalog(writeInFolder));
    await this.#retryingShortages(() =>
      this.#withCatalog((catalog) => catalog.put(segment.file, segment.key, records)),
    );
  }

  async #retryingShortages<T>(work: () => Promise<T>): Promise<T> {
    for (let attempt = 1; ; attempt++) {
      try {
        return await work();
      } catch (error) {
        if (!isShortage(error) || attempt === SHORTAGE.attempts || this.#isClosing) throw error;
        await sleep(SHORTAGE.pauseMs);
      }
    }
  }

  async #withCatalog<T>(work: (catalog: Catalog) => Promise<T>): Promise<T> {
    try {
      return await work(await this.#openCatalog());
    } catch (error) {
      // An error of a segment's file leaves the catalog open: opening it again would need descriptors.
      if (!isShortage(error) || isLevelError(error)) await this.#giveUpCatalog(error);
      throw error;
    }
  }

  async #makeFolder(): Promise<void> {
    await mkdir(this.segmentFolder, { recursive: true, mode: 0o700 });
  }

  async #openCatalog(): Promise<Catalog> {
    if (this.#catalog) return this.#catalog;
    await this.#makeFolder();
    return (this.#catalog = await Catalog.open(this.#catalogFolder));
  }

  async #closeCatalog(): Promise<void> {
    const catalog = this.#catalog;
    this.#catalog = undefined;
    await catalog?.close().catch(() => {});
  }

  /** LevelDB refuses every write after one has failed, until it is opened again; and a broken one never opens. */
  async #giveUpCatalog(error: unknown): Promise<void> {
    await this.#closeCatalog();
    if (isCatalogCorruption(error)) await Catalog.destroy(this.#catalogFolder);
  }

  #enqueue<T>(work: () => Promise<T>): Promise<T> {
    const done = this.#queue.then(() => {
      this.#busySinceMs = performance.now();
      return work().finally(() => (this.#busySinceMs = undefined));
    });
    this.#queue = done.catch(() => {});
    return done;
  }
}
