import { existsSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { type Alarm, Refusal } from '@wanopt/config';
import type Database from 'better-sqlite3';
import { ownAct } from '../audit/act.js';
import type { Folder } from '../folder.js';
import { MIGRATIONS } from './database.js';
import { checkLogs, checkStructure, type Contents, DamagedDatabase, isDamage } from './integrity.js';
import { readContents, schemaVersionOf, withDatabase } from './integrity.js';
import { type CopyLabel, LastGoodCopy } from './last-good-copy.js';
import { State } from './state.js';

const FULL_CHECK_INTERVAL_MS = 6 * 3_600_000;
/** A copy that lacks a change for longer is deleted: it might bring back a key or a user that was removed. */
const MAX_LAG_MS = 10_000;
/** Copying a large database to a full disk takes long, and is tried again only after this many times as long. */
const RETRY_PAUSE = { factor: 50, maxMs: 60_000 };

/**
 * Opens `state.db`, keeps its last good copy, and puts that in its place when it is damaged. The folder's lock must be
 * held, and no transaction may be open during a call.
 */
export class StateGuard {
  readonly state: State;
  readonly #folder: Folder;
  readonly #copy: LastGoodCopy;
  /** What the copy holds, if it is known to be sound and to be a copy of this database. */
  #copied: CopyLabel | undefined;
  /** The size and times of the database and the copy when they were last read. */
  #filesSeen = '';
  #checkedAtMs = -Infinity;
  #retryAtMs = 0;
  #isOpen = false;
  #isUpdating = false;
  #behindSinceMs: number | undefined;
  /** Why the copy is not up to date. */
  #failure: string | undefined;
  /** The damage, from when the copy has taken the database's place until `state` uses it. */
  #recoveredFrom: string | undefined;
  /** What is wrong with a database for which there was no copy. */
  #unrepaired: string | undefined;

  /** Throws a `Refusal` if there is no database that can be used. */
  constructor(folder: Folder) {
    this.#folder = folder;
    this.#copy = new LastGoodCopy(folder.lastGoodCopy);
    this.#attempt(() => withDatabase(folder.database, (db) => this.#check(db)));
    // SQLite would take an empty file for a new database.
    if (!statSync(folder.database, { throwIfNoEntry: false })?.size) {
      throw this.explain(new Refusal(`cannot recover ${folder.database}: ${this.#failure}. Check its disk.`));
    }
    try {
      this.state = new State(folder.database);
    } catch (error) {
      throw this.explain(error);
    }
    this.#isOpen = true;
    this.state.onError((error, isInTransaction) => this.#handleError(error, isInTransaction));
    this.#update();
  }

  /** Call it as soon as a change is committed. */
  onChange(): void {
    this.#behindSinceMs ??= performance.now();
    this.#update();
  }

  /** Call it every few seconds. It finds writes that are not audited, and writes by anything else. */
  review(): void {
    const isDue = this.#failure
      ? performance.now() >= this.#retryAtMs
      : this.#isCheckDue || this.#files() !== this.#filesSeen;
    if (isDue) this.#update();
    if (performance.now() - (this.#behindSinceMs ?? Infinity) > MAX_LAG_MS) this.#removeCopy();
  }

  close(): void {
    this.#update();
    // No later review will bring a copy that is behind up to date.
    if (this.#behindSinceMs !== undefined) this.#removeCopy();
    this.state.close();
  }

  alarms(): Alarm[] {
    const { database, damagedDatabase, lastGoodCopy } = this.#folder;
    const alarms: Alarm[] = [];
    if (this.#unrepaired) {
      const cause = `${database} is damaged, and there is no good copy: ${this.#unrepaired}`;
      alarms.push({ code: 'state-damaged', cause, remedy: 'Check the disk, and restore a backup.' });
    } else if (this.#failure) {
      const cause = `cannot keep ${lastGoodCopy} up to date: ${this.#failure}`;
      alarms.push({
        code: 'state-unprotected',
        cause,
        remedy: 'Free or repair its disk. It is tried again by itself.',
      });
    }
    if (existsSync(damagedDatabase)) {
      alarms.push({
        code: 'state-recovered',
        cause: `${database} was damaged, and its last good copy has taken its place`,
        remedy: `Check the disk; the audit has the cause. Then delete ${damagedDatabase}, which holds keys, to end this alarm.`,
      });
    }
    return alarms;
  }

  /** Gives the damage as the cause of a failure to start, if there is any. */
  explain(error: unknown): unknown {
    if (!this.#unrepaired || (error instanceof Refusal && this.#isOpen)) return error;
    const damage = `cannot open ${this.#folder.database}: it is damaged (${this.#unrepaired}), and there is no good copy`;
    return new Refusal(`${damage}. Check its disk, and restore it from a backup.`);
  }

  get #isCheckDue(): boolean {
    return performance.now() - this.#checkedAtMs > FULL_CHECK_INTERVAL_MS;
  }

  /** True if the statement that met damage can be run again. A transaction must fail first, and the next review recovers. */
  #handleError(error: unknown, isInTransaction: boolean): boolean {
    if (!isDamage(error) || this.#unrepaired) return false;
    this.#checkedAtMs = -Infinity;
    if (isInTransaction || this.#isUpdating) return false;
    this.#update();
    return !this.#unrepaired && !this.#failure;
  }

  #update(): void {
    const follow = (): void => {
      this.#finishRecovery();
      withDatabase(this.#folder.database, (db) => this.#follow(db));
    };
    const startMs = performance.now();
    this.#isUpdating = true;
    this.#attempt(follow);
    if (this.#recoveredFrom) this.#attempt(follow);
    this.#isUpdating = false;
    const endMs = performance.now();
    this.#retryAtMs = endMs + Math.min(RETRY_PAUSE.maxMs, RETRY_PAUSE.factor * (endMs - startMs));
  }

  /** Runs `read`, and recovers if that finds damage. Other failures are noted, and the next review tries again. */
  #attempt(read: () => void): void {
    try {
      try {
        read();
        this.#unrepaired = undefined;
      } catch (error) {
        if (!isDamage(error)) throw error;
        this.#recover(error.message);
      }
      this.#failure = undefined;
    } catch (error) {
      this.#failure = (error as Error).message;
    }
  }

  /** Reads both files whole. */
  #check(db: Database.Database): Contents {
    checkStructure(db);
    const contents = readContents(db);
    if (schemaVersionOf(db) <= MIGRATIONS.length) checkLogs(db);
    const copied = this.#copy.verify();
    const isSameRevision = copied?.revision === contents.revision;
    if (isSameRevision && copied.digest !== contents.digest) {
      throw new DamagedDatabase('its contents have changed though nothing was written');
    }
    this.#copied = isSameRevision ? copied : undefined;
    this.#checkedAtMs = performance.now();
    return contents;
  }

  #follow(db: Database.Database): void {
    const contents = readContents(db);
    const isCopied = (): boolean => contents.revision === this.#copied?.revision;
    // If a file has changed without a commit, something else has written to it.
    const isSuspect = isCopied() && this.#filesSeen !== '' && this.#filesSeen !== this.#files();
    if (this.#isCheckDue || isSuspect || this.#unrepaired) this.#check(db);
    if (!isCopied()) this.#save(db, contents);
    this.#behindSinceMs = undefined;
    this.#filesSeen = this.#files();
  }

  #save(db: Database.Database, contents: Contents): void {
    try {
      if (this.#copied) this.#copy.update(db, contents);
      else this.#copy.rebuild(db, contents);
    } catch (error) {
      if (!isDamage(error)) throw error;
      // Either file may be the damaged one, or a migration has changed the tables.
      this.#check(db);
      this.#copy.rebuild(db, contents);
    }
    this.#copied = { revision: contents.revision, digest: contents.digest };
  }

  /** A crash part of the way leaves no database, and the next start finishes the job. */
  #recover(cause: string): void {
    const { database, damagedDatabase } = this.#folder;
    this.#behindSinceMs = undefined;
    if (!this.#copy.verify()) {
      this.#filesSeen = this.#files();
      this.#checkedAtMs = performance.now();
      this.#unrepaired = cause;
      return;
    }
    if (existsSync(database)) renameSync(database, damagedDatabase);
    else writeFileSync(damagedDatabase, '', { flag: 'a', mode: 0o600 });
    // SQLite would play the old file's journal into the new one.
    if (existsSync(`${database}-journal`)) renameSync(`${database}-journal`, `${damagedDatabase}-journal`);
    this.#copy.moveTo(database);
    this.#copied = undefined;
    this.#recoveredFrom = cause;
  }

  #finishRecovery(): void {
    const cause = this.#recoveredFrom;
    if (!cause) return;
    this.state.reopen();
    this.#recoveredFrom = undefined;
    try {
      this.state.journal.putEntry(ownAct(`Recover state.db from its last good copy, after damage: ${cause}`), []);
    } catch {
      // The disk may be full. The alarm is raised all the same.
    }
  }

  #removeCopy(): void {
    try {
      this.#copy.remove();
      this.#copied = undefined;
    } catch {
      // On a read-only disk nothing is changed either, so the copy does not fall further behind.
    }
  }

  #files(): string {
    return [this.#folder.database, this.#folder.lastGoodCopy]
      .map((path) => {
        try {
          const { ino, size, ctimeNs } = statSync(path, { bigint: true });
          return `${ino} ${size} ${ctimeNs}`;
        } catch (error) {
          return String(error);
        }
      })
      .join();
  }
}
