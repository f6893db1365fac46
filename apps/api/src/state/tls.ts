import type { Bypass } from '@wanopt/agent';
import type { NameConstraint } from '@wanopt/config';
import type { Sql } from './sql.js';

const MAX_BYPASSED = 1000;
const MAX_BYPASSED_CLIENTS = 4000;

export interface AuthorityRecord {
  source: 'own' | 'imported';
  certificate: string;
  constraints: NameConstraint[];
}

/** A host that is bypassed for every client, until an operator says otherwise. */
export interface BypassRecord {
  host: string;
  reason: Bypass;
  client: string | null;
  atMs: number;
}

/** A host that is bypassed for one client, for a while. */
export interface ClientBypassRecord extends BypassRecord {
  client: string;
  expiresAtMs: number;
}

/** What is stored for opening TLS. */
export class TlsState {
  readonly #sql: Sql;

  constructor(sql: Sql) {
    this.#sql = sql;
  }

  authority(): AuthorityRecord | undefined {
    type Row = Omit<AuthorityRecord, 'constraints'> & { constraints: string };
    const row = this.#sql.first<Row>('SELECT source, certificate, constraints FROM authority');
    return row && { ...row, constraints: JSON.parse(row.constraints) as NameConstraint[] };
  }

  /** Clients that refused the last one may take this. */
  putAuthority(authority: AuthorityRecord | undefined): void {
    for (const sql of [
      'DELETE FROM authority',
      'DELETE FROM authority_keys',
      "DELETE FROM bypassed WHERE reason = 'pinned'",
      "DELETE FROM bypassed_clients WHERE reason = 'pinned'",
    ])
      this.#sql.run(sql);
    if (!authority) return;
    const { source, certificate, constraints } = authority;
    this.#sql.run('INSERT INTO authority VALUES (1, ?, ?, ?)', source, certificate, JSON.stringify(constraints));
  }

  /** The authority's key, sealed once for each pair. */
  sealedKeys(): Map<string, Buffer> {
    const rows = this.#sql.all<{ pairId: string; sealed: Buffer }>(
      'SELECT pair_id AS pairId, sealed FROM authority_keys',
    );
    return new Map(rows.map(({ pairId, sealed }) => [pairId, sealed]));
  }

  putSealedKey(pairId: string, sealed: Buffer): void {
    this.#sql.run('INSERT OR REPLACE INTO authority_keys VALUES (?, ?)', pairId, sealed);
  }

  trusted(): { fingerprint: string; certificate: string }[] {
    return this.#sql.all('SELECT fingerprint, certificate FROM trusted ORDER BY rowid');
  }

  putTrusted(fingerprint: string, certificate: string): void {
    this.#sql.run('INSERT OR IGNORE INTO trusted VALUES (?, ?)', fingerprint, certificate);
  }

  deleteTrusted(fingerprint: string): boolean {
    return this.#sql.run('DELETE FROM trusted WHERE fingerprint = ?', fingerprint);
  }

  bypassed(): BypassRecord[] {
    return this.#sql.all('SELECT host, reason, client, at_ms AS atMs FROM bypassed ORDER BY rowid');
  }

  /** The oldest makes room. False if the host is there already. */
  putBypassed(record: BypassRecord): boolean {
    const isNew = this.#sql.run('INSERT OR IGNORE INTO bypassed VALUES (@host, @reason, @client, @atMs)', record);
    this.#sql.run(
      'DELETE FROM bypassed WHERE rowid NOT IN (SELECT rowid FROM bypassed ORDER BY rowid DESC LIMIT ?)',
      MAX_BYPASSED,
    );
    return isNew;
  }

  deleteBypassed(host: string): boolean {
    return this.#sql.run('DELETE FROM bypassed WHERE host = ?', host);
  }

  /** Some may have expired in the last few seconds. */
  bypassedClients(): ClientBypassRecord[] {
    return this.#sql.all(
      'SELECT host, client, reason, at_ms AS atMs, expires_at_ms AS expiresAtMs FROM bypassed_clients ORDER BY rowid',
    );
  }

  /** The oldest makes room. */
  putBypassedClient(record: ClientBypassRecord): true {
    this.#sql.run(
      'INSERT OR REPLACE INTO bypassed_clients VALUES (@host, @client, @reason, @atMs, @expiresAtMs)',
      record,
    );
    this.#sql.run(
      'DELETE FROM bypassed_clients WHERE rowid NOT IN (SELECT rowid FROM bypassed_clients ORDER BY rowid DESC LIMIT ?)',
      MAX_BYPASSED_CLIENTS,
    );
    return true;
  }

  /** For one client of the host, or for all. */
  deleteBypassedClients(host: string, client: string | undefined): boolean {
    const sql = 'DELETE FROM bypassed_clients WHERE host = ? AND client = coalesce(?, client)';
    return this.#sql.run(sql, host, client ?? null);
  }

  hasExpiredClients(nowMs: number): boolean {
    return this.#sql.first('SELECT 1 FROM bypassed_clients WHERE expires_at_ms <= ?', nowMs) !== undefined;
  }

  deleteExpiredClients(nowMs: number): boolean {
    return this.#sql.run('DELETE FROM bypassed_clients WHERE expires_at_ms <= ?', nowMs);
  }
}
