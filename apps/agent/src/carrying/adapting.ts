import { hkdfSync } from 'node:crypto';
import { HttpCache, TlsTerms } from '@wanopt/adapters';
import type { Settings } from '@wanopt/config';
import { ObjectSpace, type Quota } from '@wanopt/repository';
import type { AdapterStatus, DataPlaneEvent, Policy } from '../commands.js';

const REOPEN_MS = 3000;

/** What the adapters of one thread keep from flow to flow: a cache for each peer, and the terms for TLS. */
export class Adapting {
  settings!: Settings;
  readonly tls: TlsTerms;
  readonly #space: ObjectSpace;
  readonly #emit: (event: DataPlaneEvent) => void;
  readonly #caches = new Map<string, { cache: HttpCache; opening?: Promise<void> }>();

  constructor(folder: string, quota: Quota, emit: (event: DataPlaneEvent) => void) {
    this.#space = new ObjectSpace(folder, quota);
    this.#emit = emit;
    this.tls = new TlsTerms(emit);
  }

  get status(): AdapterStatus {
    return {
      cache: this.#space.figures,
      doubts: Array.from(this.tls.doubts, ([host, doubt]) => ({ host, ...doubt })),
      skipped: Array.from(this.tls.skipped, ([host, connection]) => ({ host, ...connection })),
    };
  }

  apply({ settings, tls }: Policy): void {
    this.settings = settings;
    this.tls.apply(tls, settings['tls.bypassTimeout']);
    this.#space.limitBytes = settings['http.cacheSize'];
    this.#space.makeRoom();
  }

  /** It holds nothing until it has its key. */
  addPair(pairId: string): HttpCache {
    const cache = new HttpCache({ create: (expectedBytes) => this.#space.create(pairId, expectedBytes) });
    this.#caches.set(pairId, { cache });
    return cache;
  }

  /** `key` is that of the pair's repository. */
  unlock(pairId: string, key: Buffer): void {
    this.#openCache(pairId, key);
    this.#emit({
      kind: 'sealingKey',
      pairId,
      key: new Uint8Array(hkdfSync('sha256', key, pairId, 'wanopt secrets 1', 32)),
    });
  }

  async removePair(pairId: string): Promise<void> {
    const pair = this.#caches.get(pairId);
    this.#caches.delete(pairId);
    await pair?.opening;
    await this.#space.destroy(pairId);
  }

  /** What is locked cannot be told apart, so all of that goes. */
  async purge(urlPrefix: string): Promise<number> {
    let count = 0;
    for (const [pairId, { cache, opening }] of this.#caches) {
      await (opening ?? this.#space.destroy(pairId));
      count += cache.purge(urlPrefix);
    }
    await this.#space.settled();
    return count;
  }

  close(): Promise<void> {
    return this.#space.close();
  }

  /** A cache whose files cannot be read just now stays locked, and is tried again. */
  #openCache(pairId: string, key: Buffer): void {
    const pair = this.#caches.get(pairId)!;
    const retry = (): void => {
      if (this.#caches.get(pairId) === pair && !pair.opening) this.#openCache(pairId, key);
    };
    const opening: Promise<void> = Promise.resolve(pair.opening)
      .then(() => this.#space.open(pairId, key))
      .then(
        (objects) => pair.cache.restore(objects),
        () => {
          if (pair.opening !== opening) return;
          pair.opening = undefined;
          setTimeout(retry, REOPEN_MS).unref();
        },
      );
    pair.opening = opening;
  }
}
