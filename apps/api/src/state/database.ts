import { Refusal } from '@wanopt/config';
import Database from 'better-sqlite3';
import type { Folder } from '../folder.js';

/** Each step takes the schema one version up. A released step never changes. */
export const MIGRATIONS = [
  `CREATE TABLE site (only INTEGER PRIMARY KEY CHECK (only = 1), name TEXT NOT NULL) STRICT;
   CREATE TABLE identities (
     number INTEGER PRIMARY KEY, fingerprint TEXT NOT NULL, key TEXT NOT NULL, certificate TEXT NOT NULL,
     retire_at_ms INTEGER
   ) STRICT;
   CREATE TABLE kmip (
     only INTEGER PRIMARY KEY CHECK (only = 1), server TEXT NOT NULL, ca TEXT NOT NULL, certificate TEXT NOT NULL,
     key TEXT NOT NULL, key_id TEXT NOT NULL
   ) STRICT;
   CREATE TABLE scrubs (number INTEGER PRIMARY KEY, result TEXT NOT NULL) STRICT;
   CREATE TABLE settings (key TEXT PRIMARY KEY, value TEXT NOT NULL) STRICT;
   CREATE TABLE subnets (cidr TEXT PRIMARY KEY) STRICT;
   CREATE TABLE forwards (listen TEXT PRIMARY KEY, target TEXT NOT NULL) STRICT;
   CREATE TABLE socks (listen TEXT PRIMARY KEY) STRICT;
   CREATE TABLE bridge (only INTEGER PRIMARY KEY CHECK (only = 1), lan TEXT NOT NULL, wan TEXT NOT NULL) STRICT;
   CREATE TABLE rules (position INTEGER PRIMARY KEY, rule TEXT NOT NULL) STRICT;
   CREATE TABLE invitations (
     secret_hash BLOB PRIMARY KEY, expires_at_ms INTEGER NOT NULL, used INTEGER NOT NULL DEFAULT 0
   ) STRICT;
   CREATE TABLE peers (
     number INTEGER PRIMARY KEY AUTOINCREMENT, pair_id TEXT NOT NULL UNIQUE, name TEXT NOT NULL UNIQUE,
     fingerprints TEXT NOT NULL, accepts TEXT NOT NULL, address TEXT, held_key BLOB NOT NULL,
     subnets TEXT NOT NULL DEFAULT '[]'
   ) STRICT;
   CREATE TABLE certificate (
     only INTEGER PRIMARY KEY CHECK (only = 1), source TEXT NOT NULL, certificate TEXT NOT NULL, key TEXT NOT NULL
   ) STRICT;
   CREATE TABLE authority (
     only INTEGER PRIMARY KEY CHECK (only = 1), source TEXT NOT NULL, certificate TEXT NOT NULL, constraints TEXT NOT NULL
   ) STRICT;
   CREATE TABLE authority_keys (pair_id TEXT PRIMARY KEY, sealed BLOB NOT NULL) STRICT;
   CREATE TABLE trusted (fingerprint TEXT PRIMARY KEY, certificate TEXT NOT NULL) STRICT;
   CREATE TABLE bypassed (host TEXT PRIMARY KEY, reason TEXT NOT NULL, client TEXT, at_ms INTEGER NOT NULL) STRICT;
   CREATE TABLE users (
     name TEXT PRIMARY KEY COLLATE NOCASE, role TEXT NOT NULL, password_hash TEXT NOT NULL,
     created_at_ms INTEGER NOT NULL, last_sign_in_at_ms INTEGER
   ) STRICT;
   CREATE TABLE tokens (
     name TEXT PRIMARY KEY COLLATE NOCASE, role TEXT NOT NULL, secret_hash BLOB NOT NULL UNIQUE,
     created_at_ms INTEGER NOT NULL, created_by TEXT NOT NULL, expires_at_ms INTEGER
   ) STRICT;
   CREATE TABLE audit (
     id INTEGER PRIMARY KEY AUTOINCREMENT, kind TEXT NOT NULL, end_bytes INTEGER NOT NULL, at_ms INTEGER NOT NULL,
     who TEXT NOT NULL, via TEXT NOT NULL, origin TEXT NOT NULL, action TEXT NOT NULL, refusal TEXT,
     changes TEXT NOT NULL
   ) STRICT;
   CREATE INDEX audit_room ON audit (kind, end_bytes);
   CREATE TABLE versions (
     number INTEGER PRIMARY KEY AUTOINCREMENT, at_ms INTEGER NOT NULL, who TEXT NOT NULL, via TEXT NOT NULL,
     origin TEXT NOT NULL, action TEXT NOT NULL, document TEXT NOT NULL
   ) STRICT;`,
  `CREATE TABLE lists (name TEXT PRIMARY KEY, items TEXT NOT NULL) STRICT;
   ALTER TABLE peers ADD COLUMN links TEXT;`,
  `CREATE TABLE hub (only INTEGER PRIMARY KEY CHECK (only = 1), pair_id TEXT, name TEXT NOT NULL, taken TEXT) STRICT;
   CREATE TABLE published (
     only INTEGER PRIMARY KEY CHECK (only = 1), version INTEGER NOT NULL, who TEXT NOT NULL, via TEXT NOT NULL,
     origin TEXT NOT NULL
   ) STRICT;
   CREATE TABLE managed_sites (pair_id TEXT PRIMARY KEY) STRICT;
   CREATE TABLE site_reports (pair_id TEXT PRIMARY KEY, at_ms INTEGER NOT NULL, report TEXT NOT NULL) STRICT;`,
  `CREATE TABLE nodes (id TEXT PRIMARY KEY, name TEXT NOT NULL UNIQUE, fingerprint TEXT NOT NULL, address TEXT NOT NULL) STRICT;
   CREATE TABLE own_node (
     only INTEGER PRIMARY KEY CHECK (only = 1), id TEXT NOT NULL, name TEXT NOT NULL, fingerprint TEXT NOT NULL,
     key TEXT NOT NULL, certificate TEXT NOT NULL
   ) STRICT;
   CREATE TABLE node_invitations (secret_hash BLOB PRIMARY KEY, expires_at_ms INTEGER NOT NULL) STRICT;
   CREATE TABLE stamps (name TEXT PRIMARY KEY, stamps TEXT NOT NULL) STRICT;`,
  `CREATE TABLE approvals (fingerprint TEXT PRIMARY KEY, terms TEXT NOT NULL) STRICT;
   CREATE TABLE dismissals (id TEXT PRIMARY KEY, kind TEXT NOT NULL, subject TEXT NOT NULL) STRICT;
   CREATE TABLE introductions (
     id TEXT PRIMARY KEY, first TEXT NOT NULL, second TEXT NOT NULL, is_done INTEGER NOT NULL
   ) STRICT;
   CREATE TABLE guards (pair_id TEXT PRIMARY KEY, held TEXT NOT NULL) STRICT;`,
  `CREATE TABLE one_armed (only INTEGER PRIMARY KEY CHECK (only = 1), settings TEXT NOT NULL) STRICT;
   CREATE TABLE wccp_password (only INTEGER PRIMARY KEY CHECK (only = 1), password TEXT NOT NULL) STRICT;`,
  `CREATE TABLE pending_changes (id TEXT PRIMARY KEY, summary TEXT NOT NULL, snapshots TEXT NOT NULL) STRICT;
   CREATE TABLE own_pending_changes (id TEXT PRIMARY KEY, secrets TEXT NOT NULL) STRICT;
   CREATE TABLE reverts (confirmed_by TEXT PRIMARY KEY, report TEXT NOT NULL) STRICT;`,
  `CREATE TABLE name_conflicts (
     id INTEGER PRIMARY KEY AUTOINCREMENT, parcel TEXT NOT NULL, life TEXT NOT NULL, cells TEXT NOT NULL,
     UNIQUE (parcel, life)
   ) STRICT;`,
  `CREATE TABLE bypassed_clients (
     host TEXT NOT NULL, client TEXT NOT NULL, reason TEXT NOT NULL, at_ms INTEGER NOT NULL,
     expires_at_ms INTEGER NOT NULL, PRIMARY KEY (host, client)
   ) STRICT;`,
];

export function openDatabase(path: string): Database.Database {
  let db: Database.Database | undefined;
  try {
    db = new Database(path);
    // A deleted key is overwritten, and no write-ahead log keeps a copy of it.
    db.pragma('secure_delete = ON');
    migrate(db, path, MIGRATIONS);
    return db;
  } catch (error) {
    db?.close();
    if (!(error instanceof Database.SqliteError)) throw error;
    throw new Refusal(`cannot open ${path}: ${error.message}. Check its disk and owner, or restore it from a backup.`);
  }
}

export function migrate(db: Database.Database, path: string, steps: string[]): void {
  const version = db.pragma('user_version', { simple: true }) as number;
  if (version > steps.length) throw new Refusal(`${path} was written by a later wanopt. Upgrade this one.`);
  if (version === steps.length) return;
  db.transaction(() => {
    for (const step of steps.slice(version)) db.exec(step);
    db.pragma(`user_version = ${steps.length}`);
  })();
}

/** Keeps every other wanopt out of the folder until it is closed. The kernel lets go of it if this process dies. */
export function lockFolder(folder: Folder): { close(): unknown } {
  let lock: Database.Database | undefined;
  try {
    lock = new Database(folder.lock, { timeout: 0 });
    lock.pragma('journal_mode = MEMORY');
    return lock.exec('BEGIN EXCLUSIVE');
  } catch (error) {
    lock?.close();
    if (!(error instanceof Database.SqliteError)) throw error;
    throw new Refusal(
      error.code === 'SQLITE_BUSY'
        ? `wanopt is already running in ${folder.path}. Stop it first, or choose another folder with --dir.`
        : `cannot lock ${folder.path}: ${error.message}. Check that this user may write there.`,
    );
  }
}
