import type { BridgePorts, KnownIdentity, Trust } from '@wanopt/agent';
import type { Rule, SettingKey } from '@wanopt/config';
import type Database from 'better-sqlite3';
import type { ForwardView, ScrubView, SocksView } from '../views.js';
import { openDatabase } from './database.js';

const KEPT_SCRUBS = 100;

export interface Site {
  name: string;
}

export interface IdentityRecord extends KnownIdentity {
  /** Set once a newer one has been made. */
  retireAtMs: number | null;
}

/** The certificates and the key are in PEM. `keyId` names the repository's key, which is never stored here. */
export type KmipRecord = Record<'server' | 'ca' | 'certificate' | 'key' | 'keyId', string>;

export interface PeerRecord {
  number: number;
  pairId: string;
  name: string;
  /** Its own, oldest first; and those of this end's that it accepts. */
  fingerprints: string[];
  accepts: string[];
  /** Where to dial it; null if it dials this end. */
  address: string | null;
  heldKey: Buffer;
  subnets: string[];
}

/** All that an appliance must not lose, in SQLite. Values come in checked, and in their canonical form. */
export class State {
  readonly #db: Database.Database;

  constructor(path: string) {
    this.#db = openDatabase(path);
  }

  close(): void {
    this.#db.close();
  }

  /** Keeps what `work` wrote only if it resolves. Calls must not overlap. */
  async transaction<T>(work: () => Promise<T>): Promise<T> {
    this.#db.exec('BEGIN');
    try {
      const result = await work();
      this.#db.exec('COMMIT');
      return result;
    } finally {
      if (this.#db.inTransaction) this.#db.exec('ROLLBACK');
    }
  }

  site(): Site | undefined {
    return this.#all<Site>('SELECT name FROM site')[0];
  }

  putSite({ name }: Site): void {
    this.#run('INSERT OR REPLACE INTO site VALUES (1, ?)', name);
  }

  /** Oldest first. */
  identities(): IdentityRecord[] {
    return this.#all(
      'SELECT fingerprint, key, certificate, retire_at_ms AS retireAtMs FROM identities ORDER BY number',
    );
  }

  /** Any that was there is to retire at that time. */
  putIdentity({ fingerprint, key, certificate }: KnownIdentity, retireOthersAtMs = 0): void {
    this.#run('UPDATE identities SET retire_at_ms = ?', retireOthersAtMs);
    this.#run('INSERT INTO identities (fingerprint, key, certificate) VALUES (?, ?, ?)', fingerprint, key, certificate);
  }

  deleteOldIdentities(): boolean {
    return this.#run('DELETE FROM identities WHERE retire_at_ms IS NOT NULL');
  }

  kmip(): KmipRecord | undefined {
    return this.#all<KmipRecord>('SELECT server, ca, certificate, key, key_id AS keyId FROM kmip')[0];
  }

  putKmip(kmip: KmipRecord | undefined): void {
    this.#run('DELETE FROM kmip');
    if (kmip) this.#run('INSERT INTO kmip VALUES (1, @server, @ca, @certificate, @key, @keyId)', kmip);
  }

  /** Latest first. */
  scrubs(): ScrubView[] {
    const rows = this.#all<{ result: string }>('SELECT result FROM scrubs ORDER BY number DESC');
    return rows.map(({ result }) => JSON.parse(result) as ScrubView);
  }

  putScrub(scrub: ScrubView): void {
    this.#run('INSERT INTO scrubs (result) VALUES (?)', JSON.stringify(scrub));
    this.#run('DELETE FROM scrubs WHERE number <= last_insert_rowid() - ?', KEPT_SCRUBS);
  }

  settings(): Partial<Record<SettingKey, string>> {
    const rows = this.#all<{ key: string; value: string }>('SELECT key, value FROM settings');
    return Object.fromEntries(rows.map(({ key, value }) => [key, value]));
  }

  putSetting(key: SettingKey, value: string): void {
    this.#run('INSERT OR REPLACE INTO settings VALUES (?, ?)', key, value);
  }

  subnets(): string[] {
    return this.#all<{ cidr: string }>('SELECT cidr FROM subnets ORDER BY rowid').map(({ cidr }) => cidr);
  }

  putSubnet(cidr: string): void {
    this.#run('INSERT OR IGNORE INTO subnets VALUES (?)', cidr);
  }

  deleteSubnet(cidr: string): boolean {
    return this.#run('DELETE FROM subnets WHERE cidr = ?', cidr);
  }

  forwards(): ForwardView[] {
    return this.#all('SELECT listen, target FROM forwards ORDER BY rowid');
  }

  putForward({ listen, target }: ForwardView): void {
    this.#run('INSERT INTO forwards VALUES (?, ?)', listen, target);
  }

  deleteForward(listen: string): boolean {
    return this.#run('DELETE FROM forwards WHERE listen = ?', listen);
  }

  socks(): SocksView[] {
    return this.#all('SELECT listen FROM socks ORDER BY rowid');
  }

  putSocks(listen: string): void {
    this.#run('INSERT INTO socks VALUES (?)', listen);
  }

  deleteSocks(listen: string): boolean {
    return this.#run('DELETE FROM socks WHERE listen = ?', listen);
  }

  bridge(): BridgePorts | undefined {
    return this.#all<BridgePorts>('SELECT lan, wan FROM bridge')[0];
  }

  putBridge(ports: BridgePorts | undefined): void {
    this.#run('DELETE FROM bridge');
    if (ports) this.#run('INSERT INTO bridge VALUES (1, ?, ?)', ports.lan, ports.wan);
  }

  rules(): Rule[] {
    return this.#all<{ rule: string }>('SELECT rule FROM rules ORDER BY position').map(
      ({ rule }) => JSON.parse(rule) as Rule,
    );
  }

  putRules(rules: Rule[]): void {
    this.#run('DELETE FROM rules');
    rules.forEach((rule, i) => this.#run('INSERT INTO rules VALUES (?, ?)', i + 1, JSON.stringify(rule)));
  }

  invitation(secretHash: Buffer): { expiresAtMs: number; used: 0 | 1 } | undefined {
    const sql = 'SELECT expires_at_ms AS expiresAtMs, used FROM invitations WHERE secret_hash = ?';
    return this.#all<{ expiresAtMs: number; used: 0 | 1 }>(sql, secretHash)[0];
  }

  putInvitation(secretHash: Buffer, expiresAtMs: number): void {
    this.#run('INSERT INTO invitations (secret_hash, expires_at_ms) VALUES (?, ?)', secretHash, expiresAtMs);
  }

  useInvitation(secretHash: Buffer): void {
    this.#run('UPDATE invitations SET used = 1 WHERE secret_hash = ?', secretHash);
  }

  deleteInvitationsExpiredBefore(timeMs: number): void {
    this.#run('DELETE FROM invitations WHERE expires_at_ms < ?', timeMs);
  }

  peers(): PeerRecord[] {
    type Lists = 'fingerprints' | 'accepts' | 'subnets';
    const list = (json: string): string[] => JSON.parse(json) as string[];
    return this.#all<Omit<PeerRecord, Lists> & Record<Lists, string>>(
      `SELECT number, pair_id AS pairId, name, fingerprints, accepts, address, held_key AS heldKey, subnets
       FROM peers ORDER BY number`,
    ).map((row) => ({
      ...row,
      fingerprints: list(row.fingerprints),
      accepts: list(row.accepts),
      subnets: list(row.subnets),
    }));
  }

  /** Takes the place of any peer of that name. It knows this end by the newest identity, with which pairs are made. */
  putPeer(peer: Pick<PeerRecord, 'pairId' | 'name' | 'address' | 'heldKey'> & { fingerprint: string }): void {
    const { pairId, name, fingerprint, address, heldKey } = peer;
    const trust = [[fingerprint], [this.identities().at(-1)!.fingerprint]].map((some) => JSON.stringify(some));
    this.deletePeer(name);
    const sql = 'INSERT INTO peers (pair_id, name, fingerprints, accepts, address, held_key) VALUES (?, ?, ?, ?, ?, ?)';
    this.#run(sql, pairId, name, ...trust, address, heldKey);
  }

  putPeerTrust(pairId: string, { own, accepted }: Trust): void {
    const sql = 'UPDATE peers SET fingerprints = ?, accepts = ? WHERE pair_id = ?';
    this.#run(sql, JSON.stringify(own), JSON.stringify(accepted), pairId);
  }

  putPeerAddress(pairId: string, address: string): void {
    this.#run('UPDATE peers SET address = ? WHERE pair_id = ?', address, pairId);
  }

  putPeerSubnets(pairId: string, subnets: string[]): void {
    this.#run('UPDATE peers SET subnets = ? WHERE pair_id = ?', JSON.stringify(subnets), pairId);
  }

  deletePeer(name: string): boolean {
    return this.#run('DELETE FROM peers WHERE name = ?', name);
  }

  #all<Row>(sql: string, ...values: unknown[]): Row[] {
    return this.#db.prepare(sql).all(...values) as Row[];
  }

  #run(sql: string, ...values: unknown[]): boolean {
    return this.#db.prepare(sql).run(...values).changes > 0;
  }
}
