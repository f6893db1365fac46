import { Bell } from '../pipe.js';
import { digestOf, hasGuessedLifetime, type Kept } from './freshness.js';
import { type Path, PathIndex } from './path-index.js';
import { type Change, pathsOf } from './writes.js';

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
  readonly paths: Path[];
  /** Requests with the same key may wait for it. */
  readonly sharingKey: string | undefined;
  readonly startedAtMs: number;
  /** Its answer may be older than a change that was made since. */
  isOvertaken: boolean;
  /** Something was written since, somewhere on its server. */
  hasServerChanged: boolean;
  isSettled: boolean;
  bell: Bell;
}

/** Whether what `fetch` has brought may be older than a write. */
export const isOutdated = (fetch: Fetch, kept: Kept): boolean =>
  fetch.isOvertaken || (fetch.hasServerChanged && hasGuessedLifetime(kept));

const keyOf = ({ server, url }: Resource): string => digestOf(`${server} ${url}`);

/** Remembers the last so many resources. */
class RecentResources {
  readonly #keys = new Set<string>();

  has(resource: Resource): boolean {
    return this.#keys.has(keyOf(resource));
  }

  add(resource: Resource): void {
    this.delete(resource);
    this.#keys.add(keyOf(resource));
    if (this.#keys.size > MAX_REMEMBERED) this.#keys.delete(this.#keys.values().next().value!);
  }

  delete(resource: Resource): void {
    this.#keys.delete(keyOf(resource));
  }
}

/** The responses that are kept for the servers of one peer, and the fetches that may add to them. */
export class HttpCache {
  /** Resources that may exist only in a compressed form, so that requests for them go on as they came. */
  readonly codedOnly = new RecentResources();
  /** Resources whose last answer could not be shared, so that nobody waits for the next. */
  readonly unshared = new RecentResources();
  readonly #store: ObjectStore;
  /** Newest first. */
  readonly #entries = new Map<string, Entry[]>();
  readonly #fetches = new Map<string, Set<Fetch>>();
  readonly #pathsOfEntry = new Map<Entry, Path[]>();
  readonly #entriesByPath = new PathIndex<Entry>();
  readonly #fetchesByPath = new PathIndex<Fetch>();
  /** The writes that are under way. */
  readonly #writesByPath = new PathIndex<Change>();
  /** What was changed before the disk was read; `all` if that was too much to remember. */
  #missed: Change[] | 'all' | undefined = [];

  constructor(store: ObjectStore) {
    this.#store = store;
  }

  /** Takes what was on the disk. */
  restore(objects: { record: string; object: StoredObject }[]): void {
    const missed = this.#missed;
    this.#missed = undefined;
    for (const { record, object } of objects) {
      const { resource, kept } = JSON.parse(record) as Pick<Entry, 'resource' | 'kept'>;
      if (missed === 'all') object.remove();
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
    if (Array.isArray(missed)) this.invalidate(missed);
  }

  find(resource: Resource): readonly Entry[] {
    return this.#entries.get(keyOf(resource)) ?? [];
  }

  /** Whether a write that is under way may have changed it already. */
  isBeingWritten(entry: Entry): boolean {
    return this.#pathsOfEntry.get(entry)?.some((path) => this.#hasWriteAround(path)) ?? false;
  }

  /** One whose answer is worth waiting for. */
  awaitedFetch(resource: Resource, sharingKey: string): Fetch | undefined {
    const fetches = this.unshared.has(resource) ? [] : [...(this.#fetches.get(keyOf(resource)) ?? [])];
    const fetch = fetches.find((each) => each.sharingKey === sharingKey && !each.isOvertaken);
    return fetch?.paths.some((path) => this.#hasWriteAround(path)) ? undefined : fetch;
  }

  beginFetch(resource: Resource, sharingKey: string | undefined): Fetch {
    const fetch: Fetch = {
      paths: pathsOf(resource),
      sharingKey,
      startedAtMs: performance.now(),
      isOvertaken: false,
      hasServerChanged: false,
      isSettled: false,
      bell: new Bell(),
    };
    this.#fetches.set(keyOf(resource), (this.#fetches.get(keyOf(resource)) ?? new Set<Fetch>()).add(fetch));
    for (const path of fetch.paths) this.#fetchesByPath.add(path, fetch);
    return fetch;
  }

  settle(resource: Resource, fetch: Fetch): void {
    if (fetch.isSettled) return;
    const fetches = this.#fetches.get(keyOf(resource));
    if (fetches?.delete(fetch) && !fetches.size) this.#fetches.delete(keyOf(resource));
    for (const path of fetch.paths) this.#fetchesByPath.delete(path, fetch);
    fetch.isSettled = true;
    fetch.bell.ring();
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
    else if (entry.state === 'whole') this.#index(entry);
    if (!(await object.commit(JSON.stringify({ resource, kept }))) || entry.state === 'gone') return;
    [entry.state, entry.length] = ['whole', object.length];
    entry.bell.ring();
  }

  /** What the write may change is not used until the returned function is called, and is then dropped unless it was refused. */
  beginWrite(changes: Change[]): (wasRefused: boolean) => void {
    for (const change of changes) this.#writesByPath.add(change.path, change);
    return (wasRefused) => {
      for (const change of changes) this.#writesByPath.delete(change.path, change);
      if (!wasRefused) this.invalidate(changes);
    };
  }

  invalidate(changes: Change[]): void {
    for (const { path, includesContents } of changes) {
      for (const { object } of [...this.#entriesByPath.around(path, includesContents)]) object.remove();
      for (const fetch of this.#fetchesByPath.around(path, includesContents)) fetch.isOvertaken = true;
      for (const fetch of this.#fetchesByPath.around(path.slice(0, 1), true)) fetch.hasServerChanged = true;
    }
    if (!Array.isArray(this.#missed)) return;
    this.#missed.push(...changes);
    if (this.#missed.length > MAX_REMEMBERED) this.#missed = 'all';
  }

  /** Removes those whose address starts so, and returns how many. */
  purge(urlPrefix: string): number {
    const entries = [...this.#entries.values()].flat().filter(({ resource }) => resource.url.startsWith(urlPrefix));
    for (const { object } of entries) object.remove();
    for (const fetches of this.#fetches.values()) for (const fetch of fetches) fetch.isOvertaken = true;
    if (this.#missed) this.#missed = 'all';
    return entries.length;
  }

  #hasWriteAround(path: Path): boolean {
    return !this.#writesByPath.around(path, true).next().done;
  }

  /** One whose lifetime is a guess goes at its server's root, where any write to that server finds it. */
  #index(entry: Entry): void {
    this.#unindex(entry);
    const paths = pathsOf(entry.resource, hasGuessedLifetime(entry.kept) ? [] : undefined);
    this.#pathsOfEntry.set(entry, paths);
    for (const path of paths) this.#entriesByPath.add(path, entry);
  }

  #unindex(entry: Entry): void {
    for (const path of this.#pathsOfEntry.get(entry) ?? []) this.#entriesByPath.delete(path, entry);
    this.#pathsOfEntry.delete(entry);
  }

  #add(entry: Entry): Entry {
    this.#index(entry);
    const key = keyOf(entry.resource);
    entry.object.onRemoved = () => {
      const rest = this.find(entry.resource).filter((other) => other !== entry);
      if (rest.length) this.#entries.set(key, rest);
      else this.#entries.delete(key);
      this.#unindex(entry);
      entry.state = 'gone';
      entry.bell.ring();
    };
    const entries = [entry, ...this.find(entry.resource)].sort((a, b) => b.kept.receivedAtMs - a.kept.receivedAtMs);
    this.#entries.set(key, entries);
    entries[MAX_VARIANTS]?.object.remove();
    return entry;
  }
}
