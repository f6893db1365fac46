import { type Alarm, type NameConflictView, Refusal } from '@wanopt/config';
import { Denial, missing } from '../refusals.js';
import type { Sql } from '../state/sql.js';
import { kindOf, rowName, type SiteTables, type Values } from './site-tables.js';
import type { Stamp } from './stamps.js';

const KINDS: Record<string, NameConflictView['kind'] | undefined> = { users: 'user', tokens: 'token', peers: 'peer' };
const MAX_KEPT = 1000;

interface Stored {
  id: number;
  parcel: string;
  life: string;
  cells: string;
}

function viewOf({ id, parcel, life, cells }: Stored): NameConflictView {
  const [table, key] = JSON.parse(parcel) as [string, string];
  const { who, node, clock } = JSON.parse(life) as Stamp;
  const { name = key } = JSON.parse(cells) as { name?: string };
  return { id, kind: KINDS[table]!, name, madeBy: who, node, madeAt: new Date(clock).toISOString() };
}

/**
 * Users, tokens and peers that lost their name to one made at another node. They are kept whole, with their secrets,
 * and have no effect until they are restored.
 */
export class NameConflicts {
  readonly #sql: Sql;
  readonly #tables: SiteTables;

  constructor(sql: Sql, tables: SiteTables) {
    this.#sql = sql;
    this.#tables = tables;
  }

  /** Rows of other kinds are not kept. */
  add(parcel: string, life: Stamp, values: Values): void {
    if (!KINDS[kindOf(parcel)]) return;
    const sql = 'INSERT OR IGNORE INTO name_conflicts VALUES (NULL, ?, ?, ?)';
    this.#sql.run(sql, parcel, JSON.stringify(life), JSON.stringify(values));
    this.#sql.run('DELETE FROM name_conflicts WHERE id <= (SELECT max(id) FROM name_conflicts) - ?', MAX_KEPT);
  }

  views(): NameConflictView[] {
    return this.#sql.all<Stored>('SELECT * FROM name_conflicts ORDER BY id').map(viewOf);
  }

  alarms(): Alarm[] {
    return this.views().map(({ id, kind, name, madeBy, node }) => ({
      code: 'node-name-conflict',
      cause: `two nodes each made a ${kind} named ${name}, and the earlier, by ${madeBy} at ${node}, is set aside`,
      remedy: `Run \`wanopt node conflict restore ${id} --as NAME\` here to have both, or \`wanopt node conflict discard ${id}\`.`,
    }));
  }

  /** Without a `newName` it takes its old one, which must be free by now. */
  restore(id: number, newName?: string): NameConflictView {
    const stored = this.#find(id);
    const view = viewOf(stored);
    const name = newName ?? view.name;
    // A peer is known by its pair, and the others by their names.
    const isPeer = view.kind === 'peer';
    const parcel = isPeer ? stored.parcel : rowName(kindOf(stored.parcel), [name]);
    const values = { ...(JSON.parse(stored.cells) as Values), ...(isPeer && { name }) };
    const isThere = this.#tables.read().has(parcel);
    if (isPeer && isThere) throw new Refusal('this pair is in use already. Discard the conflict.');
    if (isThere || this.#tables.rivals(parcel, values).length) {
      throw new Denial(
        409,
        `there is a ${view.kind} named ${name} already. Give another name, or remove that one first.`,
      );
    }
    this.#tables.write(parcel, values);
    this.discard(id);
    return { ...view, name };
  }

  discard(id: number): NameConflictView {
    const view = viewOf(this.#find(id));
    this.#sql.run('DELETE FROM name_conflicts WHERE id = ?', id);
    return view;
  }

  clear(): void {
    this.#sql.run('DELETE FROM name_conflicts');
  }

  #find(id: number): Stored {
    const stored = this.#sql.first<Stored>('SELECT * FROM name_conflicts WHERE id = ?', id);
    if (stored) return stored;
    throw missing(`there is no conflict ${id} at this node. \`wanopt node conflict list\` shows those there are.`);
  }
}
