/** The site's state with its stamps: it finds what has changed here, and takes what is newer from another node. */
import { createHash } from 'node:crypto';
import { SETTING_KEYS } from '@wanopt/config';
import { type Act, ownAct } from '../audit/act.js';
import type { NodesState } from '../state/nodes.js';
import type { Sql } from '../state/sql.js';
import { NameConflicts } from './name-conflicts.js';
import { rowName, SiteTables, type Values } from './site-tables.js';
import { changed, compare, latestOf, merge, type Merger, type Stamp, type Stamps } from './stamps.js';

const REMEMBER_REMOVED_MS = 30 * 86_400_000;

export interface Parcel extends Stamps {
  name: string;
  values: Values;
}

const digestOf = (value: unknown): string =>
  createHash('sha256').update(JSON.stringify(value)).digest('base64url').slice(0, 22);

const latestStamps = ({ life, cells }: Stamps): Stamp[] => [
  life,
  ...Object.keys(cells ?? {})
    .sort()
    .map((name) => latestOf(cells![name]!)),
];

const versionOf = (stamps: Stamps): string => digestOf(latestStamps(stamps).map(({ clock, node }) => [clock, node]));
const clockOf = (stamps: Stamps | undefined): number =>
  stamps ? Math.max(...latestStamps(stamps).map(({ clock }) => clock)) : 0;

/** What writes must be called within a transaction. */
export class Mirror {
  /** Called when something has been stamped, before it is committed. */
  onStamped = (): void => {};
  readonly conflicts: NameConflicts;
  readonly #sql: Sql;
  readonly #nodes: NodesState;
  readonly #tables: SiteTables;
  /** Most of what a peer announces changes nothing, and then there is no need to read all. */
  #stampedAtWrites = -1;

  constructor(sql: Sql, nodes: NodesState) {
    this.#sql = sql;
    this.#nodes = nodes;
    this.#tables = new SiteTables(sql);
    this.conflicts = new NameConflicts(sql, this.#tables);
  }

  /** Differs between releases that store the site's state differently. */
  layout(): string {
    return digestOf([this.#tables.layout(), SETTING_KEYS]);
  }

  /** Grows with each write to the database. */
  get writes(): number {
    return this.#sql.first<{ count: number }>('SELECT total_changes() AS count')!.count;
  }

  /**
   * Stamps all that differs from when it was last stamped. Without an act it is no one's doing, as after an upgrade, and
   * is dated just after the change before: it must not beat one that somebody made elsewhere meanwhile.
   */
  stamp(act?: Act): void {
    const node = this.#nodes.own()?.name;
    if (node === undefined || this.writes === this.#stampedAtWrites) return;
    const [all, parcels] = [this.#all(), this.#tables.read()];
    const now = [...all.values()].reduce((most, stamps) => Math.max(most, clockOf(stamps) + 1), Date.now());
    const { who, via, from, action } = act ?? ownAct('Bring the state up to date');
    for (const name of new Set([...parcels.keys(), ...all.keys()])) {
      const [was, values] = [all.get(name), parcels.get(name)];
      const stamp = { clock: act ? now : clockOf(was) + 1, node, who, via, from, action };
      const news = Object.entries(values ?? {}).flatMap(([column, value]) => {
        const [cell, digest] = [was?.cells?.[column], digestOf(value)];
        return cell?.digest === digest ? [] : [[column, changed(cell, digest, stamp)] as const];
      });
      const cells = values ? { ...was?.cells, ...Object.fromEntries(news) } : null;
      const comesOrGoes = Boolean(cells) !== Boolean(was?.cells);
      if (!comesOrGoes && !news.length) continue;
      const life = cells && was ? { ...stamp, after: was.life.clock } : stamp;
      this.#put(name, { life: comesOrGoes ? life : was!.life, cells });
      this.onStamped();
    }
    this.#stampedAtWrites = this.writes;
  }

  /** The same at two nodes just when they are in step. What was removed is left out, so each may forget it in its time. */
  digest(): string {
    return digestOf([...this.#all()].flatMap(([name, stamps]) => (stamps.cells ? [name, versionOf(stamps)] : [])));
  }

  versions(): Record<string, string> {
    return Object.fromEntries([...this.#all()].map(([name, stamps]) => [name, versionOf(stamps)]));
  }

  /** Those of which the other has no version, or another. Rows are in their tables' order, which for peers matters. */
  parcelsBeyond(versions: Record<string, string>): Parcel[] {
    const [all, values] = [this.#all(), this.#tables.read()];
    return [...new Set([...values.keys(), ...all.keys()])].flatMap((name) => {
      const stamps = all.get(name);
      return stamps && versions[name] !== versionOf(stamps) ? { name, ...stamps, values: values.get(name) ?? {} } : [];
    });
  }

  /** What taking it would do. */
  weigh({ name, life, cells }: Parcel): Merger | undefined {
    return merge(this.#get(name), { life, cells });
  }

  /**
   * Keeps a copy of each row here that is about to give way to one of the same name, made by a node that had not heard of
   * it. `parcels` must be all that the other node sent: a row that it removed on purpose is no loser.
   */
  setAsideLosers(parcels: Parcel[]): void {
    const local = this.#tables.read();
    const removals = new Map(parcels.flatMap(({ name, life, cells }) => (cells ? [] : [[name, life] as const])));
    for (const parcel of parcels) {
      if (!parcel.cells || !this.weigh(parcel)) continue;
      for (const name of [parcel.name, ...this.#tables.rivals(parcel.name, parcel.values)]) {
        const [life, values] = [this.#get(name)?.life, local.get(name)];
        if (!life || !values || compare(life, parcel.life) >= 0 || life.node === parcel.life.node) continue;
        const removal = removals.get(name);
        const wasRemovedFirst =
          name === parcel.name ? (parcel.life.after ?? 0) >= life.clock : removal && compare(removal, parcel.life) <= 0;
        if (!wasRemovedFirst) this.conflicts.add(name, life, values);
      }
    }
  }

  /** Of two rows that cannot both be, such as two peers of one name, the younger stays. The next stamping tells of that. */
  take(parcels: Parcel[]): void {
    const local = this.#tables.read();
    for (const parcel of parcels.toSorted((a, b) => compare(a.life, b.life))) {
      const { name } = parcel;
      const merger = this.weigh(parcel);
      if (!merger) continue;
      const taken = Object.fromEntries(merger.taken.map((column) => [column, parcel.values[column]]));
      const values = { ...local.get(name), ...taken };
      const rivals = parcel.cells ? this.#tables.rivals(name, values) : [];
      const isYounger = (rival: string): boolean => compare(this.#get(rival)?.life ?? parcel.life, parcel.life) > 0;
      this.#put(name, merger.stamps);
      if (!parcel.cells || rivals.some(isYounger)) this.#tables.delete(name);
      else {
        for (const rival of rivals) this.#tables.delete(rival);
        this.#tables.write(name, values);
      }
    }
  }

  /** Puts another site's state in the place of this one's. */
  replace(parcels: Parcel[]): void {
    this.#sql.run('DELETE FROM stamps');
    this.#tables.deleteRows();
    this.conflicts.clear();
    this.take(parcels);
  }

  /** Leaves neither a name nor an identity. */
  forgetSite(): void {
    this.#sql.run('DELETE FROM stamps');
    this.#tables.deleteTrust();
    this.conflicts.clear();
  }

  wasRemoved(nodeId: string): boolean {
    return this.#get(rowName('nodes', [nodeId]))?.cells === null;
  }

  /** Call it only while every node is in step: one that still had such a row would bring it back. */
  forgetOldRemovals(): void {
    for (const [name, { life, cells }] of this.#all()) {
      if (cells || life.clock > Date.now() - REMEMBER_REMOVED_MS || name.startsWith('["nodes"')) continue;
      this.#sql.run('DELETE FROM stamps WHERE name = ?', name);
    }
  }

  #all(): Map<string, Stamps> {
    const rows = this.#sql.all<{ name: string; stamps: string }>('SELECT name, stamps FROM stamps ORDER BY name');
    return new Map(rows.map(({ name, stamps }) => [name, JSON.parse(stamps) as Stamps]));
  }

  #get(name: string): Stamps | undefined {
    const row = this.#sql.first<{ stamps: string }>('SELECT stamps FROM stamps WHERE name = ?', name);
    return row && (JSON.parse(row.stamps) as Stamps);
  }

  #put(name: string, stamps: Stamps): void {
    this.#sql.run('INSERT OR REPLACE INTO stamps VALUES (?, ?)', name, JSON.stringify(stamps));
  }
}
