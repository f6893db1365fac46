import { PAGE_BYTES } from './page.js';

/** Opened pages, least recently used first out. Their buffers are reused, so a page is valid only briefly. */
export class PageCache {
  readonly #pages = new Map<number, Buffer>();
  readonly #capacity: number;
  #latestKey = -1;

  constructor(capacityBytes: number) {
    this.#capacity = Math.max(1, capacityBytes / PAGE_BYTES);
  }

  get(key: number): Buffer | undefined {
    const page = this.#pages.get(key);
    if (page && key !== this.#latestKey) {
      this.#pages.delete(key);
      this.put(key, page);
    }
    return page;
  }

  /** A buffer of `PAGE_BYTES`, which is the caller's until it is `put`. */
  takeBuffer(): Buffer {
    if (this.#pages.size < this.#capacity) return Buffer.allocUnsafeSlow(PAGE_BYTES);
    const [key, page] = this.#pages.entries().next().value!;
    this.#pages.delete(key);
    return Buffer.from(page.buffer);
  }

  /** `page` is the start of a buffer from `takeBuffer`. */
  put(key: number, page: Buffer): void {
    this.#pages.set(key, page);
    this.#latestKey = key;
  }

  clear(): void {
    this.#pages.clear();
  }
}
