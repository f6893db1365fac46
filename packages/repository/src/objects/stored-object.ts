import { isDataLoss } from '../faults.js';
import { ObjectFile } from './object-file.js';

/** What two small files take beyond their bytes. */
const OVERHEAD_BYTES = 8192;
/** A disk that takes longer is given up, since a client waits. */
const PATIENCE_MS = 2000;
const NO_BYTES = Buffer.alloc(0);

/** Monotonic, and the same in all threads. */
const nowMs = (): number => Number(process.hrtime.bigint() / 1_000_000n);

class Timeout extends Error {}

/** What an object needs of the space that it is in. */
export interface Home {
  readonly maxObjectBytes: number;
  /** A read took too long a moment ago, so that clients are better served by the server. */
  readonly isStalled: boolean;
  /** It has changed by so much, on disk and in memory. */
  resized(diskBytes: number, recordBytes: number): void;
  used(object: StoredObject): void;
  removed(object: StoredObject): void;
  deleting(deletion: Promise<unknown>): void;
  diskFailed(): void;
  readStalled(): void;
}

/** A body on disk with its record. It never throws. It is removed if it is damaged, or could not be written whole. */
export class StoredObject {
  onRemoved = (): void => {};
  usedAtMs = nowMs();
  readonly pairId: string;
  readonly #file: ObjectFile;
  readonly #home: Home;
  #unwritten: Buffer[] = [];
  #writing: Promise<unknown> = Promise.resolve();
  #size = { diskBytes: 0, recordBytes: 0 };
  #readers = 0;
  #isRemoved = false;
  #isSaved: boolean;

  /** `record` is for one that is on the disk already. */
  constructor(pairId: string, file: ObjectFile, home: Home, record = '') {
    this.pairId = pairId;
    this.#file = file;
    this.#home = home;
    this.#isSaved = record !== '';
    this.#resize(file.length, record.length);
  }

  get length(): number {
    return this.#file.length;
  }

  async append(bytes: Buffer): Promise<boolean> {
    if (this.#isRemoved) return false;
    this.#unwritten.push(bytes);
    const unwrittenBytes = this.#unwritten.reduce((sum, { length }) => sum + length, 0);
    if (this.length + unwrittenBytes > this.#home.maxObjectBytes) return (this.remove(), false);
    const pagedBytes = ObjectFile.inWholePages(unwrittenBytes);
    if (!pagedBytes && this.#unwritten.length < 64) return true;
    const all = Buffer.concat(this.#unwritten);
    this.#unwritten = [all.subarray(pagedBytes)];
    if (!pagedBytes) return true;
    this.#touch();
    this.#resize(this.length + pagedBytes, 0);
    return this.#write(() => this.#file.append(all.subarray(0, pagedBytes)));
  }

  commit(record: string): Promise<boolean> {
    const rest = this.#unwritten.length ? Buffer.concat(this.#unwritten.splice(0)) : NO_BYTES;
    this.#resize(this.length + rest.length, record.length);
    return this.#write(async () => {
      if (rest.length) await this.#file.append(rest);
      await this.#file.save(record);
      this.#isSaved = true;
    });
  }

  async read(offset: number): Promise<Buffer | undefined> {
    if ((this.#isRemoved && !this.#readers) || this.#home.isStalled) return undefined;
    try {
      return await inTime(this.#file.read(offset));
    } catch (error) {
      if (error instanceof Timeout) this.#home.readStalled();
      if (isDataLoss(error)) this.remove();
      return undefined;
    }
  }

  /** Its files stay until the returned function is called. */
  hold(): () => void {
    this.#readers++;
    this.#touch();
    return () => void (--this.#readers || (this.#isRemoved && this.#delete()));
  }

  remove(): void {
    if (this.#isRemoved) return;
    this.#isRemoved = true;
    this.#unwritten = [];
    this.#home.removed(this);
    // It must not come back with a restart.
    if (this.#readers) this.#home.deleting(this.#writing.then(() => this.#file.deleteRecord()).catch(() => {}));
    else this.#delete();
    this.onRemoved();
  }

  /** All that it was asked to write is written, or has failed. */
  settled(): Promise<unknown> {
    return this.#writing;
  }

  #touch(): void {
    this.usedAtMs = nowMs();
    if (!this.#isRemoved) this.#home.used(this);
  }

  #delete(): void {
    this.#home.deleting(this.#writing.then(() => this.#file.delete()).catch(() => {}));
    this.#home.resized(-this.#size.diskBytes, -this.#size.recordBytes);
    this.#size = { diskBytes: 0, recordBytes: 0 };
  }

  #resize(bodyBytes: number, recordBytes: number): void {
    if (this.#isRemoved) return;
    const before = this.#size;
    const diskBytes = Math.ceil(1.001 * bodyBytes) + recordBytes + OVERHEAD_BYTES;
    this.#size = { diskBytes, recordBytes };
    this.#home.resized(diskBytes - before.diskBytes, recordBytes - before.recordBytes);
  }

  async #write(work: () => Promise<void>): Promise<boolean> {
    const written = this.#writing.then(async () => !this.#isRemoved && (await work(), true));
    this.#writing = written.catch(() => {});
    try {
      return (await inTime(written)) && !this.#isRemoved;
    } catch {
      this.#home.diskFailed();
      // One that was saved before has only failed to get a newer record, and is still whole.
      if (!this.#isSaved) this.remove();
      return false;
    }
  }
}

function inTime<T>(work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Timeout()), PATIENCE_MS);
    void work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}
