import { ObjectFile } from './object-file.js';

/** What two small files take beyond their bytes. */
const OVERHEAD_BYTES = 8192;
/** A disk that takes longer is given up, since a client waits. */
const PATIENCE_MS = 2000;
const NO_BYTES = Buffer.alloc(0);

/** What an object needs of the space that it is in. */
export interface Home {
  readonly maxObjectBytes: number;
  /** It has changed by so much, on disk and in memory. */
  resized(diskBytes: number, recordBytes: number): void;
  used(object: StoredObject): void;
  removed(object: StoredObject): void;
  deleting(deletion: Promise<unknown>): void;
  diskFailed(): void;
}

/** A body on disk with its record. It never throws: when anything fails, it is removed. */
export class StoredObject {
  onRemoved = (): void => {};
  usedAtMs = Date.now();
  readonly pairId: string;
  readonly #file: ObjectFile;
  readonly #home: Home;
  #unwritten: Buffer[] = [];
  #writing: Promise<unknown> = Promise.resolve();
  #size = { diskBytes: 0, recordBytes: 0 };
  #readers = 0;
  #isRemoved = false;

  /** `record` is for one that is on the disk already. */
  constructor(pairId: string, file: ObjectFile, home: Home, record = '') {
    this.pairId = pairId;
    this.#file = file;
    this.#home = home;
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
    });
  }

  read(offset: number): Promise<Buffer | undefined> {
    return this.#isRemoved && !this.#readers ? Promise.resolve(undefined) : this.#attempt(this.#file.read(offset));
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
    this.usedAtMs = Date.now();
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
    const isWritten = await this.#attempt(written);
    if (isWritten === undefined) this.#home.diskFailed();
    return Boolean(isWritten) && !this.#isRemoved;
  }

  async #attempt<T>(work: Promise<T>): Promise<T | undefined> {
    let timeout: NodeJS.Timeout | undefined;
    const late = new Promise<undefined>((resolve) => (timeout = setTimeout(() => resolve(undefined), PATIENCE_MS)));
    const result = await Promise.race([work.catch(() => undefined), late]);
    clearTimeout(timeout);
    if (result === undefined) this.remove();
    return result;
  }
}
