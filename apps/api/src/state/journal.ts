import { type AuditEntry, type Author, type Change, MiB, type Request, type VersionView } from '@wanopt/config';
import type { Sql } from './sql.js';

/** Each kind has its own room, so that no stream of refusals or of a peer's news can push out what people changed. */
const KEPT_BYTES = { change: 64 * MiB, other: 16 * MiB };
const KEPT_VERSIONS = 100;

type Deed = Author & { action: string };
type Stored<View> = Omit<View, 'at' | 'changes' | 'refusal'> & { atMs: number };

/** The audit, and the versions of the configuration. Nothing here is ever changed; only the oldest goes. */
export class Journal {
  readonly #sql: Sql;

  constructor(sql: Sql) {
    this.#sql = sql;
  }

  putEntry({ who, via, from, action }: Deed, changes: Change[], refusal?: string): void {
    const kind = changes.length && via !== 'peer' ? 'change' : 'other';
    const row = [Date.now(), who, via, from, action, refusal ?? null, JSON.stringify(changes)];
    const last = this.#sql.first<{ end: number | null }>(
      'SELECT max(end_bytes) AS end FROM audit WHERE kind = ?',
      kind,
    );
    const end = (last?.end ?? 0) + Buffer.byteLength(row.join());
    this.#sql.run('INSERT INTO audit VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?)', kind, end, ...row);
    this.#sql.run('DELETE FROM audit WHERE kind = ? AND end_bytes < ?', kind, end - KEPT_BYTES[kind]);
  }

  /** Latest first. */
  entries({ limit, before = Number.MAX_SAFE_INTEGER, search = '' }: Request<'GET /audit'>): AuditEntry[] {
    const rows = this.#sql.all<Stored<AuditEntry> & { changes: string; refusal: string | null }>(
      `SELECT id, at_ms AS atMs, who, via, origin AS "from", action, refusal, changes FROM audit
       WHERE id < ? AND concat_ws(' ', who, via, origin, action, refusal, changes) LIKE ? ESCAPE '\\'
       ORDER BY id DESC LIMIT ?`,
      ...[before, `%${search.trim().replace(/[\\%_]/g, '\\$&')}%`, limit],
    );
    return rows.map(({ id, atMs, refusal, changes, ...deed }) => ({
      id,
      at: new Date(atMs).toISOString(),
      ...deed,
      refusal: refusal ?? undefined,
      changes: JSON.parse(changes) as Change[],
    }));
  }

  /** Does nothing if the latest version is the same. */
  putVersion({ who, via, from, action }: Deed, document: string): void {
    const latest = this.#sql.first<{ document: string }>('SELECT document FROM versions ORDER BY number DESC LIMIT 1');
    if (latest?.document === document) return;
    this.#sql.run('INSERT INTO versions VALUES (NULL, ?, ?, ?, ?, ?, ?)', Date.now(), who, via, from, action, document);
    this.#sql.run('DELETE FROM versions WHERE number <= last_insert_rowid() - ?', KEPT_VERSIONS);
  }

  /** Latest first. */
  versions(): VersionView[] {
    const rows = this.#sql.all<Stored<VersionView>>(
      'SELECT number AS version, at_ms AS atMs, who, via, origin AS "from", action FROM versions ORDER BY number DESC',
    );
    return rows.map(({ version, atMs, ...deed }) => ({ version, at: new Date(atMs).toISOString(), ...deed }));
  }

  document(version: number): string | undefined {
    return this.#sql.first<{ document: string }>('SELECT document FROM versions WHERE number = ?', version)?.document;
  }
}
