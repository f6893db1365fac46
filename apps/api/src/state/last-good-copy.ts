import { renameSync, rmSync, writeFileSync } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import type Database from 'better-sqlite3';
import { checkLogs, checkStructure, type Contents, COPY_TABLE, DamagedDatabase, isDamage } from './integrity.js';
import { LOG_TABLES, readTables, type Rows, withDatabase } from './integrity.js';

export type CopyLabel = Pick<Contents, 'revision' | 'digest'>;

/**
 * A second database with the rows of the first. It is changed in place, so an update costs little however long the audit
 * is, and a key that was deleted is overwritten here too.
 */
export class LastGoodCopy {
  readonly #path: string;

  constructor(path: string) {
    this.#path = path;
  }

  /** Reads all of it. Undefined if it is missing or damaged. */
  verify(): CopyLabel | undefined {
    try {
      return withDatabase(this.#path, (db) => {
        checkStructure(db);
        checkLogs(db);
        const label = db.prepare<[], CopyLabel>(`SELECT revision, digest FROM ${COPY_TABLE}`).get();
        return label?.digest === readTables(db).digest ? label : undefined;
      });
    } catch (error) {
      if (isDamage(error)) return undefined;
      throw error;
    }
  }

  /** Makes it anew. The old one stays until the new one is whole. */
  rebuild(source: Database.Database, contents: Contents): void {
    const draft = `${this.#path}.new`;
    try {
      removeDatabase(draft);
      writeFileSync(draft, '', { mode: 0o600 });
      source.prepare('VACUUM INTO ?').run(draft);
      withDatabase(draft, (db) => {
        db.exec(`CREATE TABLE IF NOT EXISTS ${COPY_TABLE} (revision TEXT NOT NULL, digest TEXT NOT NULL) STRICT`);
        db.transaction(() => replaceTables(db, contents))();
      });
      rmSync(`${this.#path}-journal`, { force: true });
      renameSync(draft, this.#path);
    } finally {
      removeDatabase(draft);
    }
  }

  /** For a copy of an earlier revision of `source`. It throws, and changes nothing, unless the two are then alike. */
  update(source: Database.Database, contents: Contents): void {
    withDatabase(this.#path, (db) => {
      db.pragma('secure_delete = ON');
      db.transaction(() => {
        followLogs(source, db);
        replaceTables(db, contents);
      })();
    });
  }

  /** Makes it the database at `path`, where there must be none. That takes no free space. */
  moveTo(path: string): void {
    renameSync(this.#path, path);
    try {
      withDatabase(path, (db) => db.exec(`DROP TABLE ${COPY_TABLE}`));
    } catch {
      // The disk may be full, and the table does no harm.
    }
  }

  remove(): void {
    removeDatabase(this.#path);
  }
}

function removeDatabase(path: string): void {
  for (const file of [path, `${path}-journal`]) rmSync(file, { force: true });
}

function insertRows(db: Database.Database, table: string, rows: Iterable<unknown[]>): void {
  let insert: Database.Statement | undefined;
  for (const row of rows) {
    insert ??= db.prepare(`INSERT INTO "${table}" VALUES (${row.map(() => '?').join()})`);
    // A plain number would be bound as a real.
    insert.run(row.map((value) => (Number.isInteger(value) ? BigInt(value as number) : value)));
  }
}

function followLogs(source: Database.Database, copy: Database.Database): void {
  for (const [table, { key }] of Object.entries(LOG_TABLES)) {
    const newest = copy.prepare(`SELECT ifnull(max(${key}), 0) FROM ${table}`).pluck().get();
    const added = source.prepare(`SELECT * FROM ${table} WHERE ${key} > ?`).raw();
    insertRows(copy, table, added.iterate(newest) as Iterable<unknown[]>);
  }
  const oldestVersion = source.prepare('SELECT min(number) FROM versions').pluck().get();
  copy.prepare('DELETE FROM versions WHERE number < ?').run(oldestVersion);
  // Each kind of entry loses its oldest by itself.
  for (const kind of ['change', 'other']) {
    const oldestEntry = source.prepare('SELECT min(end_bytes) FROM audit WHERE kind = ?').pluck().get(kind);
    copy.prepare('DELETE FROM audit WHERE kind = ? AND end_bytes < ?').run(kind, oldestEntry);
  }
}

function replaceTables(db: Database.Database, { revision, digest, tables }: Contents): void {
  for (const [table, rows] of tables) {
    const held = db.prepare(`SELECT * FROM "${table}" NOT INDEXED`).raw().all() as Rows;
    if (isDeepStrictEqual(held, rows)) continue;
    db.exec(`DELETE FROM "${table}"`);
    insertRows(db, table, rows);
  }
  if (readTables(db).digest !== digest) throw new DamagedDatabase('the copy differs from the database');
  db.exec(`DELETE FROM ${COPY_TABLE}`);
  insertRows(db, COPY_TABLE, [[revision, digest]]);
}
