import { mkdir, open, readFile, rename, rm, stat, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { DamagedData } from '../faults.js';
import { seal, SEAL_OVERHEAD_BYTES, segmentKey, unseal } from '../seal.js';

const PAGE_BYTES = 64 * 1024;
const SEALED_PAGE_BYTES = PAGE_BYTES + SEAL_OVERHEAD_BYTES;
const PAGES_PER_READ = 4;
export const RECORD_SUFFIX = '.record';

const RECORD_LABEL = Buffer.from('record');
const pageLabel = (page: number): Buffer => Buffer.from(`page ${page}`);
const sealedLength = (length: number): number => length + Math.ceil(length / PAGE_BYTES) * SEAL_OVERHEAD_BYTES;

/** One object's two files: its body in sealed pages, and a sealed record that holds the body's length. Calls may throw. */
export class ObjectFile {
  /** Of the body, as far as it is written. */
  length = 0;
  readonly #path: string;
  readonly #key: Buffer;

  constructor(path: string, name: string, pairKey: Buffer) {
    this.#path = path;
    this.#key = segmentKey(pairKey, `object ${name}`);
  }

  /** How many of these bytes fill whole pages. Only the last write may have more. */
  static inWholePages(bytes: number): number {
    return bytes - (bytes % PAGE_BYTES);
  }

  /** Undefined unless both files are whole, and sealed with this key. */
  async load(): Promise<{ record: string; savedAtMs: number } | undefined> {
    const plain = unseal(this.#key, RECORD_LABEL, await readFile(this.#path + RECORD_SUFFIX));
    if (!plain) return undefined;
    this.length = plain.readUIntLE(0, 6);
    if (this.length && (await stat(this.#path)).size !== sealedLength(this.length)) return undefined;
    return { savedAtMs: plain.readUIntLE(6, 6), record: plain.toString('utf8', 12) };
  }

  async append(bytes: Buffer): Promise<void> {
    const sealed = Buffer.allocUnsafe(sealedLength(bytes.length));
    for (let page = 0; page * PAGE_BYTES < bytes.length; page++) {
      const plain = bytes.subarray(page * PAGE_BYTES, (page + 1) * PAGE_BYTES);
      seal(this.#key, pageLabel(this.length / PAGE_BYTES + page), plain, sealed.subarray(page * SEALED_PAGE_BYTES));
    }
    if (!this.length) await mkdir(dirname(this.#path), { recursive: true, mode: 0o700 });
    await writeFile(this.#path, sealed, { flag: 'a', mode: 0o600 });
    this.length += bytes.length;
  }

  async save(record: string): Promise<void> {
    const plain = Buffer.concat([Buffer.alloc(12), Buffer.from(record)]);
    plain.writeUIntLE(this.length, 0, 6);
    plain.writeUIntLE(Date.now(), 6, 6);
    await mkdir(dirname(this.#path), { recursive: true, mode: 0o700 });
    await writeFile(`${this.#path}.new`, seal(this.#key, RECORD_LABEL, plain), { mode: 0o600 });
    await rename(`${this.#path}.new`, this.#path + RECORD_SUFFIX);
  }

  /** Some bytes from `offset` on, which is within the body. */
  async read(offset: number): Promise<Buffer> {
    const first = Math.floor(offset / PAGE_BYTES);
    const plain = Buffer.allocUnsafe(Math.min(PAGES_PER_READ * PAGE_BYTES, this.length - first * PAGE_BYTES));
    const sealed = Buffer.allocUnsafe(sealedLength(plain.length));
    const file = await open(this.#path);
    await file.read(sealed, 0, sealed.length, first * SEALED_PAGE_BYTES).finally(() => file.close());
    for (let page = 0; page * PAGE_BYTES < plain.length; page++) {
      const part = sealed.subarray(page * SEALED_PAGE_BYTES, (page + 1) * SEALED_PAGE_BYTES);
      if (!unseal(this.#key, pageLabel(first + page), part, plain.subarray(page * PAGE_BYTES)))
        throw new DamagedData('a page is damaged');
    }
    return plain.subarray(offset - first * PAGE_BYTES);
  }

  /** A body without one is deleted at the next start. */
  deleteRecord(): Promise<void> {
    return rm(this.#path + RECORD_SUFFIX, { force: true });
  }

  async delete(): Promise<void> {
    await this.deleteRecord();
    for (const suffix of ['.new', '']) await rm(this.#path + suffix, { force: true });
  }
}
