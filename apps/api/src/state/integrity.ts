/** Reads a state database through a connection of its own, so that no cache hides what is in the file. */
import { createHash } from 'node:crypto';
import { closeSync, existsSync, openSync, readSync, statSync } from 'node:fs';
import Database from 'better-sqlite3';
import { MIGRATIONS } from './database.js';

/** These may be large. Their rows are added at one end, removed at the other, and never changed. */
export const LOG_TABLES = { audit: { key: 'id', json: 'changes' }, versions: { key: 'number', json: 'document' } };
/** Only the last good copy has it. It holds the copy's `Contents`, without the tables. */
export const COPY_TABLE = 'last_good';

const CHANGE_COUNTER_OFFSET = 24;

export type Rows = unknown[][];

export interface Contents {
  /** Differs after each commit. */
  revision: string;
  digest: string;
  /** All but the log tables. */
  tables: Map<string, Rows>;
}

export class DamagedDatabase extends Error {}

/** A lock, a lack of descriptors and a full disk are not damage. A plain SQLITE_ERROR here is a table that is missing. */
export function isDamage(error: unknown): error is Error {
  if (error instanceof DamagedDatabase) return true;
  const code = error instanceof Database.SqliteError ? error.code : '';
  return /^SQLITE_(CORRUPT|NOTADB|ERROR$|IOERR_(READ|SHORT_READ|CORRUPTFS)$)/.test(code);
}

export function withDatabase<T>(path: string, work: (db: Database.Database) => T): T {
  if (!statSync(path, { throwIfNoEntry: false })?.size) {
    throw new DamagedDatabase(existsSync(path) ? 'the file is empty' : 'the file is gone');
  }
  // Not read-only: after a crash, SQLite must first roll back what was half written.
  const db = new Database(path, { fileMustExist: true, timeout: 0 });
  try {
    // Each page is read about once, and a cache would only add to the appliance's memory.
    db.pragma('cache_size = 16');
    return work(db);
  } finally {
    db.close();
  }
}

export const schemaVersionOf = (db: Database.Database): number => db.pragma('user_version', { simple: true }) as number;

/** Throws if SQLite finds a page or an index broken. It reads the whole file. */
export function checkStructure(
  db: Database.Database,
  check: 'integrity_check' | 'quick_check' = 'integrity_check',
): void {
  const verdict = db.pragma(`${check}(1)`, { simple: true }) as string;
  if (verdict !== 'ok') throw new DamagedDatabase(verdict.split('\n').at(-1));
}

/** SQLite has no checksums, so it does not notice when the end of a long value has been zeroed. */
export function checkLogs(db: Database.Database): void {
  for (const [table, { json }] of Object.entries(LOG_TABLES)) {
    if (db.prepare(`SELECT 1 FROM ${table} WHERE NOT json_valid(${json})`).get()) {
      throw new DamagedDatabase(`a row of the table ${table} cannot be read`);
    }
  }
}

export function readTables(db: Database.Database): Pick<Contents, 'digest' | 'tables'> {
  const schema = db
    .prepare<[string], Record<'type' | 'name' | 'sql', string>>(
      // The counters of AUTOINCREMENT come last, since writing the other tables moves them.
      "SELECT type, name, sql FROM sqlite_schema WHERE name != ? ORDER BY name = 'sqlite_sequence', name",
    )
    .all(COPY_TABLE);
  const hash = createHash('sha256').update(JSON.stringify([schemaVersionOf(db), schema]));
  const tables = new Map<string, Rows>();
  for (const { type, name } of schema) {
    if (type !== 'table' || name in LOG_TABLES) continue;
    const rows = db.prepare(`SELECT * FROM "${name}" NOT INDEXED`).raw().all() as Rows;
    tables.set(name, rows);
    hash.update(JSON.stringify(rows));
  }
  return { digest: hash.digest('hex'), tables };
}

/** Call it only while this process has no transaction open: closing any descriptor of a file drops the locks on it. */
export function readContents(db: Database.Database): Contents {
  const { digest, tables } = readTables(db);
  // What a later release stores is not for this one to judge.
  if (schemaVersionOf(db) <= MIGRATIONS.length) checkValues(tables);
  const lastEntry = db.prepare('SELECT id, at_ms FROM audit ORDER BY id DESC LIMIT 1').raw().get();
  return { revision: JSON.stringify([changeCounterOf(db.name), lastEntry]), digest, tables };
}

function checkValues(tables: Contents['tables']): void {
  const isZeroed = (value: unknown): boolean => typeof value === 'string' && value.endsWith('\0');
  for (const [name, rows] of tables) {
    if (rows.some((row) => row.some(isZeroed))) throw new DamagedDatabase(`a row of the table ${name} cannot be read`);
  }
}

function changeCounterOf(path: string): number {
  const counter = Buffer.alloc(4);
  const fd = openSync(path, 'r');
  try {
    readSync(fd, counter, 0, counter.length, CHANGE_COUNTER_OFFSET);
  } finally {
    closeSync(fd);
  }
  return counter.readUInt32BE();
}
