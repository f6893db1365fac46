import { closeSync, openSync, readSync } from 'node:fs';

const MAX_OPEN_FILES = 64;

/** Reads segment files, and keeps the latest few open. */
export class OpenFiles {
  readonly #descriptors = new Map<string, number>();

  /** Reads are synchronous: a page is one short read, and mostly from the kernel's cache. */
  read(path: string, position: number, into: Buffer): number {
    let fd = this.#descriptors.get(path);
    if (fd === undefined) {
      if (this.#descriptors.size === MAX_OPEN_FILES) this.close(this.#descriptors.keys().next().value!);
      this.#descriptors.set(path, (fd = openSync(path, 'r')));
    }
    return readSync(fd, into, 0, into.length, position);
  }

  close(path: string): void {
    const fd = this.#descriptors.get(path);
    if (this.#descriptors.delete(path)) closeSync(fd!);
  }

  closeAll(): void {
    for (const path of this.#descriptors.keys()) this.close(path);
  }
}
