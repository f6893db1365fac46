import { Bell } from '../pipe.js';
import { digestOf, type Kept } from './freshness.js';

const MAX_VARIANTS = 16;
const MAX_REMEMBERED = 10_000;

/** A body on disk, with a record that describes it. */
export interface StoredObject {
  /** What can be read so far. */
  readonly length: number;
  /** False if there is no room, or the disk has failed. It is then removed. */
  append(bytes: Buffer): Promise<boolean>;
  /** Ends the body, if it has not ended, and sets the record. Only then does it outlast a restart. */
  commit(record: string): Promise<boolean>;
  /** Some bytes from `offset` on; undefined if they are gone, damaged, or cannot be read just now. */
  read(offset: number): Promise<Buffer | undefined>;
  /** Marks it as used. Until the returned function is called, what is written can be read, even once it is removed. */
  hold(): () => void;
  remove(): void;
  onRemoved: () => void;
}

export interface ObjectStore {
  /** Undefined if nothing can be stored just now, or nothing so large. */
  create(expectedBytes: number): StoredObject | undefined;
}

/** Says which resource a request is for. */
export interface Resource {
  /** The address that the client dialled, and the name that TLS has proven, if any. */
  server: string;
  url: string;
}

export interface Entry {
  resource: Resource;
  kept: Kept;
  object: StoredObject;
  /** Undefined until a chunked body has ended. */
  length: number | undefined;
  /** `saving`: all of it has come, and the last of it is on its way to the disk. */
  state: 'filling' | 'saving' | 'whole' | 'gone';
  /** How long its own client has kept it from filling. */
  heldUpMs(): number;
  /** Rings as it fills. */
  bell: Bell;
}

/** A request that is on its way to the server. */
export interface Fetch {
  /** Its answer may be older than a change that was made since. */
  isOvertaken: boolean;
  isSettled: boolean;
  bell: Bell;
}

const keyOf = ({ server, url }: Resource): string => digestOf(`${server} ${url}`);

/** The responses that are kept for the servers of one peer, and the fetches that may add to them. */
export class HttpCache {
  readonly #store: ObjectStore;
  /** Newest first. */
  readonly #entries = new Map<string, Entry[]>();
  readonly #fetches = new Map<string, Set<Fetch>>();
  /** Resources whose last answer could not be shared, so that nobody waits for the next. */
  readonly #unshared = new Set<string>();
  /** What was invalidated before the disk was read; `all` if that was too much to remember. */
  #missed: Set<string> | 'all' | undefined = new Set();

  constructor(store: ObjectStore) {
    this.#store = store;
  }

  /** Takes what was on the disk. */
  restore(objects: { record: string; object: StoredObject }[]): void {
    for (const { record, object } of objects) {
      const { resource, kept } = JSON.parse(record) as Pick<Entry, 'resource' | 'kept'>;
      if (this.#missed === 'all' || this.#missed?.has(keyOf(resource))) object.remove();
      else
        this.#add({
          resource,
          kept,
          object,
          length: object.length,
          state: 'whole',
          heldUpMs: () => 0,
          bell: new Bell(),
        });
    }
    this.#missed = undefined;
  }

  find(resource: Resource): readonly Entry[] {
    return this.#entries.get(keyOf(resource)) ?? [];
  }

  /** One whose answer is worth waiting for. */
  awaitedFetch(resource: Resource): Fetch | undefined {
    const key = keyOf(resource);
    return this.#unshared.has(key)
      ? undefined
      : [...(this.#fetches.get(key) ?? [])].find((fetch) => !fetch.isOvertaken);
  }

  beginFetch(resource: Resource): Fetch {
    const fetch = { isOvertaken: false, isSettled: false, bell: new Bell() };
    this.#fetches.set(keyOf(resource), (this.#fetches.get(keyOf(resource)) ?? new Set<Fetch>()).add(fetch));
    return fetch;
  }

  settle(resource: Resource, fetch: Fetch): void {
    const fetches = this.#fetches.get(keyOf(resource));
    if (fetches?.delete(fetch) && !fetches.size) this.#fetches.delete(keyOf(resource));
    fetch.isSettled = true;
    fetch.bell.ring();
  }

  noteShared(resource: Resource, isShared: boolean): void {
    this.#unshared.delete(keyOf(resource));
    if (!isShared) this.#unshared.add(keyOf(resource));
    if (this.#unshared.size > MAX_REMEMBERED) this.#unshared.delete(this.#unshared.values().next().value!);
  }

  /** Others may read it while it fills. */
  create(resource: Resource, kept: Kept, length: number | undefined, heldUpMs: () => number): Entry | undefined {
    const object = this.#missed ? undefined : this.#store.create(length ?? 0);
    return object && this.#add({ resource, kept, object, length, state: 'filling', heldUpMs, bell: new Bell() });
  }

  /** For an entry that has filled, or has a new head. */
  async save(entry: Entry): Promise<void> {
    const { resource, kept, object } = entry;
    if (entry.state === 'filling') entry.state = 'saving';
    if (!(await object.commit(JSON.stringify({ resource, kept }))) || entry.state === 'gone') return;
    [entry.state, entry.length] = ['whole', object.length];
    entry.bell.ring();
  }

  invalidate(resource: Resource): void {
    const key = keyOf(resource);
    for (const { object } of this.find(resource)) object.remove();
    for (const fetch of this.#fetches.get(key) ?? []) fetch.isOvertaken = true;
    if (this.#missed instanceof Set && this.#missed.add(key).size > MAX_REMEMBERED) this.#missed = 'all';
  }

  /** Removes those whose address starts so, and returns how many. */
  purge(urlPrefix: string): number {
    const entries = [...this.#entries.values()].flat().filter(({ resource }) => resource.url.startsWith(urlPrefix));
    for (const { object } of entries) object.remove();
    for (const fetches of this.#fetches.values()) for (const fetch of fetches) fetch.isOvertaken = true;
    if (this.#missed) this.#missed = 'all';
    return entries.length;
  }

  #add(entry: Entry): Entry {
    const key = keyOf(entry.resource);
    entry.object.onRemoved = () => {
      const rest = this.find(entry.resource).filter((other) => other !== entry);
      if (rest.length) this.#entries.set(key, rest);
      else this.#entries.delete(key);
      entry.state = 'gone';
      entry.bell.ring();
    };
    const entries = [entry, ...this.find(entry.resource)].sort((a, b) => b.kept.receivedAtMs - a.kept.receivedAtMs);
    this.#entries.set(key, entries);
    entries[MAX_VARIANTS]?.object.remove();
    return entry;
  }
}
