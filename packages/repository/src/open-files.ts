import { closeSync, openSync, readSync } from 'node:fs';
import { openPage, readPage } from '@wanopt/native';
import { isDataLoss } from './faults.js';
import type { PagePlace } from './page-table.js';

const MAX_OPEN_FILES = 64;

/** Reads pages from segment files, and keeps the latest few open. */
export class OpenFiles {
  /** How long all reads have taken. */
  readingMs = 0;
  readonly #descriptors = new Map<string, number>();

  /**
   * Fills `page`, or returns false if its record is lost or damaged. It throws if the read failed for another reason.
   * It is synchronous: one short read, mostly from the kernel's cache.
   */
  read(path: string, key: Buffer, { offset, filePosition, recordBytes }: PagePlace, page: Buffer): boolean {
    const startMs = performance.now();
    try {
      const fd = this.#descriptors.get(path) ?? this.#open(path);
      if (readPage(key, offset, page, fd, filePosition, recordBytes)) return true;
      // The addon does not say why it failed. A second read does.
      const record = Buffer.allocUnsafe(recordBytes);
      return readSync(fd, record, 0, recordBytes, filePosition) === recordBytes && openPage(key, offset, page, record);
    } catch (error) {
      if (isDataLoss(error)) return false;
      throw error;
    } finally {
      this.readingMs += performance.now() - startMs;
    }
  }

  close(path: string): void {
    const fd = this.#descriptors.get(path);
    if (this.#descriptors.delete(path)) closeSync(fd!);
  }

  closeAll(): void {
    for (const path of this.#descriptors.keys()) this.close(path);
  }

  #open(path: string): number {
    if (this.#descriptors.size === MAX_OPEN_FILES) this.close(this.#descriptors.keys().next().value!);
    const fd = openSync(path, 'r');
    this.#descriptors.set(path, fd);
    return fd;
  }
}
