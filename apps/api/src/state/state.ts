import type { BridgePorts, Identity, KnownIdentity, LinkPlan, Trust } from '@wanopt/agent';
import type { CertificateView, ForwardView, Rule, ScrubView, SettingKey, SocksView } from '@wanopt/config';
import type Database from 'better-sqlite3';
import { Mirror } from '../nodes/mirror.js';
import { Accounts } from './accounts.js';
import { openDatabase } from './database.js';
import { FleetState } from './fleet.js';
import { Journal } from './journal.js';
import { NodesState } from './nodes.js';
import { PendingState } from './pending.js';
import { ReachState } from './reach.js';
import { OneArmedState } from './one-armed.js';
import { SharingState } from './sharing.js';
import { Sql } from './sql.js';
import { TlsState } from './tls.js';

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

export type CertificateRecord = Identity & Pick<CertificateView, 'source'>;

export interface InvitationRecord {
  secretHash: Buffer;
  expiresAtMs: number;
  used: 0 | 1;
}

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
  links: LinkPlan | undefined;
}

/** All that an appliance must not lose, in SQLite. Values come in checked, and in their canonical form. */
export class State {
  readonly accounts: Accounts;
  readonly fleet: FleetState;
  readonly journal: Journal;
  readonly mirror: Mirror;
  readonly nodes: NodesState;
  readonly pending: PendingState;
  readonly reach: ReachState;
  readonly oneArmed: OneArmedState;
  readonly sharing: SharingState;
  readonly tls: TlsState;
  #db: Database.Database;
  readonly #sql: Sql;

  constructor(path: string) {
    this.#db = openDatabase(path);
    this.#sql = new Sql(this.#db);
    this.accounts = new Accounts(this.#sql);
    this.fleet = new FleetState(this.#sql);
    this.journal = new Journal(this.#sql);
    this.nodes = new NodesState(this.#sql);
    this.mirror = new Mirror(this.#sql, this.nodes);
    this.pending = new PendingState(this.#sql);
    this.reach = new ReachState(this.#sql);
    this.oneArmed = new OneArmedState(this.#sql);
    this.sharing = new SharingState(this.#sql);
    this.tls = new TlsState(this.#sql);
  }

  onError(handler: Sql['onError']): void {
    this.#sql.onError = handler;
  }

  /** For when another file has taken the database's place. */
  reopen(): void {
    const db = openDatabase(this.#db.name);
    this.#db.close();
    this.#db = db;
    this.#sql.use(db);
  }

  close(): void {
    this.#db.close();
  }

  /** Keeps what `work` wrote unless it throws. It cannot wait for anything, so no reader sees what is not committed. */
  transaction<T>(work: () => T): T {
    return this.#db.transaction(work)();
  }

  /**
   * Runs `work` in a transaction that is rolled back. `replay` makes the same writes again, so nothing that `work` read
   * may be changed between the two.
   */
  draft<T>(work: () => T): { result: T; replay: () => void } {
    this.#db.exec('BEGIN');
    try {
      let result!: T;
      const writes = this.#sql.record(() => {
        result = work();
      });
      return { result, replay: () => writes.forEach(([sql, values]) => this.#sql.run(sql, ...values)) };
    } finally {
      if (this.#db.inTransaction) this.#db.exec('ROLLBACK');
    }
  }

  site(): Site | undefined {
    return this.#sql.all<Site>('SELECT name FROM site')[0];
  }

  putSite({ name }: Site): void {
    this.#sql.run('INSERT OR REPLACE INTO site VALUES (1, ?)', name);
  }

  /** Oldest first. */
  identities(): IdentityRecord[] {
    return this.#sql.all(
      'SELECT fingerprint, key, certificate, retire_at_ms AS retireAtMs FROM identities ORDER BY number',
    );
  }

  /** Any that was there is to retire at that time. */
  putIdentity({ fingerprint, key, certificate }: KnownIdentity, retireOthersAtMs = 0): void {
    this.#sql.run('UPDATE identities SET retire_at_ms = ?', retireOthersAtMs);
    this.#sql.run(
      'INSERT INTO identities (fingerprint, key, certificate) VALUES (?, ?, ?)',
      fingerprint,
      key,
      certificate,
    );
  }

  deleteOldIdentities(): boolean {
    return this.#sql.run('DELETE FROM identities WHERE retire_at_ms IS NOT NULL');
  }

  certificate(): CertificateRecord | undefined {
    return this.#sql.first('SELECT source, certificate, key FROM certificate');
  }

  putCertificate({ source, certificate, key }: CertificateRecord): void {
    this.#sql.run('INSERT OR REPLACE INTO certificate VALUES (1, ?, ?, ?)', source, certificate, key);
  }

  kmip(): KmipRecord | undefined {
    return this.#sql.all<KmipRecord>('SELECT server, ca, certificate, key, key_id AS keyId FROM kmip')[0];
  }

  putKmip(kmip: KmipRecord | undefined): void {
    this.#sql.run('DELETE FROM kmip');
    if (kmip) this.#sql.run('INSERT INTO kmip VALUES (1, @server, @ca, @certificate, @key, @keyId)', kmip);
  }

  /** Latest first. */
  scrubs(): ScrubView[] {
    const rows = this.#sql.all<{ result: string }>('SELECT result FROM scrubs ORDER BY number DESC');
    return rows.map(({ result }) => JSON.parse(result) as ScrubView);
  }

  putScrub(scrub: ScrubView): void {
    this.#sql.run('INSERT INTO scrubs (result) VALUES (?)', JSON.stringify(scrub));
    this.#sql.run('DELETE FROM scrubs WHERE number <= last_insert_rowid() - ?', KEPT_SCRUBS);
  }

  settings(): Partial<Record<SettingKey, string>> {
    const rows = this.#sql.all<{ key: string; value: string }>('SELECT key, value FROM settings');
    return Object.fromEntries(rows.map(({ key, value }) => [key, value]));
  }

  putSetting(key: SettingKey, value: string): void {
    this.#sql.run('INSERT OR REPLACE INTO settings VALUES (?, ?)', key, value);
  }

  subnets(): string[] {
    return this.#sql.all<{ cidr: string }>('SELECT cidr FROM subnets ORDER BY rowid').map(({ cidr }) => cidr);
  }

  putSubnet(cidr: string): void {
    this.#sql.run('INSERT OR IGNORE INTO subnets VALUES (?)', cidr);
  }

  deleteSubnet(cidr: string): boolean {
    return this.#sql.run('DELETE FROM subnets WHERE cidr = ?', cidr);
  }

  forwards(): ForwardView[] {
    return this.#sql.all('SELECT listen, target FROM forwards ORDER BY rowid');
  }

  putForward({ listen, target }: ForwardView): void {
    this.#sql.run('INSERT INTO forwards VALUES (?, ?)', listen, target);
  }

  deleteForward(listen: string): boolean {
    return this.#sql.run('DELETE FROM forwards WHERE listen = ?', listen);
  }

  socks(): SocksView[] {
    return this.#sql.all('SELECT listen FROM socks ORDER BY rowid');
  }

  putSocks(listen: string): void {
    this.#sql.run('INSERT INTO socks VALUES (?)', listen);
  }

  deleteSocks(listen: string): boolean {
    return this.#sql.run('DELETE FROM socks WHERE listen = ?', listen);
  }

  bridge(): BridgePorts | undefined {
    return this.#sql.all<BridgePorts>('SELECT lan, wan FROM bridge')[0];
  }

  putBridge(ports: BridgePorts | undefined): void {
    this.#sql.run('DELETE FROM bridge');
    if (ports) this.#sql.run('INSERT INTO bridge VALUES (1, ?, ?)', ports.lan, ports.wan);
  }

  rules(): Rule[] {
    return this.#sql
      .all<{ rule: string }>('SELECT rule FROM rules ORDER BY position')
      .map(({ rule }) => JSON.parse(rule) as Rule);
  }

  putRules(rules: Rule[]): void {
    this.#sql.run('DELETE FROM rules');
    rules.forEach((rule, i) => this.#sql.run('INSERT INTO rules VALUES (?, ?)', i + 1, JSON.stringify(rule)));
  }

  invitations(): InvitationRecord[] {
    return this.#sql.all('SELECT secret_hash AS secretHash, expires_at_ms AS expiresAtMs, used FROM invitations');
  }

  putInvitation(secretHash: Buffer, expiresAtMs: number): void {
    this.#sql.run('INSERT INTO invitations (secret_hash, expires_at_ms) VALUES (?, ?)', secretHash, expiresAtMs);
  }

  useInvitation(secretHash: Buffer): void {
    this.#sql.run('UPDATE invitations SET used = 1 WHERE secret_hash = ?', secretHash);
  }

  deleteInvitationsExpiredBefore(timeMs: number): void {
    this.#sql.run('DELETE FROM invitations WHERE expires_at_ms < ?', timeMs);
  }

  peers(): PeerRecord[] {
    type Lists = 'fingerprints' | 'accepts' | 'subnets';
    const list = (json: string): string[] => JSON.parse(json) as string[];
    return this.#sql
      .all<Omit<PeerRecord, Lists | 'links'> & Record<Lists, string> & { links: string | null }>(
        `SELECT number, pair_id AS pairId, name, fingerprints, accepts, address, held_key AS heldKey, subnets, links
       FROM peers ORDER BY number`,
      )
      .map((row) => ({
        ...row,
        fingerprints: list(row.fingerprints),
        accepts: list(row.accepts),
        subnets: list(row.subnets),
        links: row.links ? (JSON.parse(row.links) as LinkPlan) : undefined,
      }));
  }

  peerName(pairId: string): string | undefined {
    return this.#sql.first<{ name: string }>('SELECT name FROM peers WHERE pair_id = ?', pairId)?.name;
  }

  /** Takes the place of any peer of that name. It knows this end by the newest identity, with which pairs are made. */
  putPeer(peer: Pick<PeerRecord, 'pairId' | 'name' | 'address' | 'heldKey'> & { fingerprint: string }): void {
    const { pairId, name, fingerprint, address, heldKey } = peer;
    const trust = [[fingerprint], [this.identities().at(-1)!.fingerprint]].map((some) => JSON.stringify(some));
    this.deletePeer(name);
    const sql = 'INSERT INTO peers (pair_id, name, fingerprints, accepts, address, held_key) VALUES (?, ?, ?, ?, ?, ?)';
    this.#sql.run(sql, pairId, name, ...trust, address, heldKey);
  }

  putPeerTrust(pairId: string, { own, accepted }: Trust): void {
    const sql = 'UPDATE peers SET fingerprints = ?, accepts = ? WHERE pair_id = ?';
    this.#sql.run(sql, JSON.stringify(own), JSON.stringify(accepted), pairId);
  }

  putPeerAddress(pairId: string, address: string): void {
    this.#sql.run('UPDATE peers SET address = ? WHERE pair_id = ?', address, pairId);
  }

  putPeerSubnets(pairId: string, subnets: string[]): void {
    this.#sql.run('UPDATE peers SET subnets = ? WHERE pair_id = ?', JSON.stringify(subnets), pairId);
  }

  /** Whether they differ from those that were known. */
  putPeerLinks(pairId: string, plan: LinkPlan): boolean {
    const sql = 'UPDATE peers SET links = @links WHERE pair_id = @pairId AND links IS NOT @links';
    return this.#sql.run(sql, { pairId, links: JSON.stringify(plan) });
  }

  deletePeer(name: string): boolean {
    this.#sql.run('DELETE FROM authority_keys WHERE pair_id IN (SELECT pair_id FROM peers WHERE name = ?)', name);
    const wasThere = this.#sql.run('DELETE FROM peers WHERE name = ?', name);
    this.reach.forgetFormerPeers();
    return wasThere;
  }
}
