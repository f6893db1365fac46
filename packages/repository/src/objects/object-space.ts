import { randomBytes } from 'node:crypto';
import { readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { ignoreDataLoss } from '../faults.js';
import { objectFolder } from '../layout.js';
import type { Quota } from '../quota.js';
import { ObjectFile, RECORD_SUFFIX } from './object-file.js';
import { type Home, StoredObject } from './stored-object.js';

/** Records are held in memory too, so one thread keeps only so much of them. */
const MAX_RECORD_BYTES = 32 * 1024 * 1024;
const MAX_OBJECT_SHARE = 1 / 2;
/** Above this share a thread evicts its own objects, rather than wait for the thread that has the oldest. */
const EVICT = { above: 0.95, anyAbove: 1 };
const REVIEW_MS = 1000;
const REST_AFTER_FAILURE_MS = 10_000;

/** The sealed objects of one thread's peers. All threads share one size limit, and the least recently used goes first. */
export class ObjectSpace implements Home {
  limitBytes = Infinity;
  readonly #folder: string;
  readonly #quota: Quota;
  readonly #keys = new Map<string, Buffer>();
  /** Least recently used first. */
  readonly #objects = new Set<StoredObject>();
  readonly #deletions = new Set<Promise<unknown>>();
  readonly #timer = setInterval(() => this.makeRoom(), REVIEW_MS).unref();
  #diskBytes = 0;
  #recordBytes = 0;
  #failedAtMs = -Infinity;
  #stalledAtMs = -Infinity;
  #review: NodeJS.Immediate | undefined;

  constructor(folder: string, quota: Quota) {
    this.#folder = folder;
    this.#quota = quota;
  }

  get maxObjectBytes(): number {
    return MAX_OBJECT_SHARE * this.limitBytes;
  }

  get isStalled(): boolean {
    return performance.now() - this.#stalledAtMs < REST_AFTER_FAILURE_MS;
  }

  get figures(): { objects: number; usedBytes: number } {
    return { objects: this.#objects.size, usedBytes: this.#diskBytes };
  }

  /**
   * Reads what is held for a pair, and deletes what this key does not open. Only then can more be stored.
   * If the files cannot be read just now, it rejects and deletes nothing.
   */
  async open(pairId: string, key: Buffer): Promise<{ record: string; object: StoredObject }[]> {
    this.#drop(pairId);
    await this.settled();
    const folder = objectFolder(this.#folder, pairId);
    const strays = new Set(await readdir(folder).catch(ignoreDataLoss));
    const found: { record: string; savedAtMs: number; file: ObjectFile }[] = [];
    for (const recordName of [...strays].filter((name) => name.endsWith(RECORD_SUFFIX))) {
      const name = recordName.slice(0, -RECORD_SUFFIX.length);
      const file = new ObjectFile(join(folder, name), name, key);
      const loaded = await file.load().catch(ignoreDataLoss);
      if (!loaded) continue;
      found.push({ ...loaded, file });
      for (const kept of [name, recordName]) strays.delete(kept);
    }
    for (const name of strays) await rm(join(folder, name), { recursive: true, force: true }).catch(() => {});
    this.#keys.set(pairId, key);
    found.sort((a, b) => a.savedAtMs - b.savedAtMs);
    return found.map(({ record, file }) => ({ record, object: this.#add(pairId, file, record) }));
  }

  create(pairId: string, expectedBytes: number): StoredObject | undefined {
    const key = this.#keys.get(pairId);
    const isResting = performance.now() - this.#failedAtMs < REST_AFTER_FAILURE_MS;
    if (!key || isResting || expectedBytes > this.maxObjectBytes) return undefined;
    const name = randomBytes(12).toString('hex');
    return this.#add(pairId, new ObjectFile(join(objectFolder(this.#folder, pairId), name), name, key));
  }

  /** Deletes all that is held for a pair, read or not. */
  async destroy(pairId: string): Promise<void> {
    this.#drop(pairId);
    await this.settled();
    await rm(objectFolder(this.#folder, pairId), { recursive: true, force: true }).catch(() => {});
  }

  /** What was removed so far is off the disk. */
  async settled(): Promise<void> {
    await Promise.all(this.#deletions);
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    await Promise.all([this.settled(), ...Array.from(this.#objects, (object) => object.settled())]);
  }

  makeRoom(): void {
    const others = this.#quota.others();
    for (const oldest of this.#objects) {
      const share = (this.#diskBytes + others.usedBytes) / this.limitBytes;
      const isMyTurn =
        oldest.usedAtMs <= others.oldestAtMs || (share > EVICT.anyAbove && others.usedBytes < this.limitBytes);
      if (this.#recordBytes <= MAX_RECORD_BYTES && !(share > EVICT.above && isMyTurn)) break;
      oldest.remove();
    }
    this.#quota.publish(this.#diskBytes, this.#objects.values().next().value?.usedAtMs ?? 0);
    clearImmediate(this.#review);
    this.#review = undefined;
  }

  resized(diskBytes: number, recordBytes: number): void {
    this.#diskBytes += diskBytes;
    this.#recordBytes += recordBytes;
    this.#review ??= setImmediate(() => this.makeRoom());
  }

  used(object: StoredObject): void {
    this.#objects.delete(object);
    this.#objects.add(object);
  }

  removed(object: StoredObject): void {
    this.#objects.delete(object);
  }

  deleting(deletion: Promise<unknown>): void {
    this.#deletions.add(deletion);
    void deletion.then(() => this.#deletions.delete(deletion));
  }

  diskFailed(): void {
    this.#failedAtMs = performance.now();
  }

  readStalled(): void {
    this.#stalledAtMs = performance.now();
  }

  #add(pairId: string, file: ObjectFile, record?: string): StoredObject {
    const object = new StoredObject(pairId, file, this, record);
    this.#objects.add(object);
    return object;
  }

  #drop(pairId: string): void {
    this.#keys.delete(pairId);
    for (const object of this.#objects) if (object.pairId === pairId) object.remove();
  }
}
