import type { Author, SiteReport } from '@wanopt/config';
import type { Holds } from '../fleet/overrides.js';
import type { Shared } from '../fleet/shared.js';
import type { Sql } from './sql.js';

/** The version of a hub's shared settings that a site runs, beneath its overrides. */
export interface Taken {
  version: number;
  /** Of the settings as they were offered. A hub that was restored from a backup may use a number twice. */
  digest: string;
  shared: Shared;
  /** Overrides that a version has come to agree with, and that no comparison would show. */
  pinned: Holds;
  /** The digest of a later version that cut the site off, and is not taken again. */
  reverted?: string;
}

export interface DatedReport {
  atMs: number;
  report: SiteReport;
}

/** What is stored of being managed, and of managing. Each record lapses with its pair. */
export class FleetState {
  readonly #sql: Sql;

  constructor(sql: Sql) {
    this.#sql = sql;
  }

  /** The peer that this site has agreed to be managed by. */
  hub(): { pairId: string; name: string } | undefined {
    return this.#sql.first('SELECT pair_id AS pairId, peers.name FROM hub JOIN peers USING (pair_id)');
  }

  /** What was taken from a hub of that name before is kept, so that it is not mistaken for the site's own. */
  putHub(pairId: string, name: string): void {
    this.#sql.run('DELETE FROM hub WHERE name != ?', name);
    const sql = 'INSERT INTO hub VALUES (1, @pairId, @name, NULL) ON CONFLICT DO UPDATE SET pair_id = @pairId';
    this.#sql.run(sql, { pairId, name });
  }

  deleteHub(): void {
    this.#sql.run('UPDATE hub SET pair_id = NULL');
  }

  taken(): Taken | undefined {
    const text = this.#sql.first<{ taken: string | null }>('SELECT taken FROM hub')?.taken;
    return text ? (JSON.parse(text) as Taken) : undefined;
  }

  putTaken(taken: Taken): void {
    this.#sql.run('UPDATE hub SET taken = ?', JSON.stringify(taken));
  }

  /** The version of this appliance's own shared settings, and who made it. */
  published(): { version: number; author: Author } {
    const sql = 'SELECT version, who, via, origin AS "from" FROM published';
    const { version, ...author } = this.#sql.first<Author & { version: number }>(sql) ?? {
      ...{ version: 1, who: 'wanopt', via: 'appliance', from: 'local' },
    };
    return { version, author };
  }

  publish({ who, via, from }: Author): void {
    const version = this.published().version + 1;
    this.#sql.run('INSERT OR REPLACE INTO published VALUES (1, ?, ?, ?, ?)', version, who, via, from);
  }

  /** The peers that have agreed to be managed from here. */
  sites(): { pairId: string; name: string }[] {
    return this.#sql.all('SELECT pair_id AS pairId, name FROM managed_sites JOIN peers USING (pair_id)');
  }

  isSite(pairId: string): boolean {
    return Boolean(this.#sql.first('SELECT 1 FROM managed_sites JOIN peers USING (pair_id) WHERE pair_id = ?', pairId));
  }

  putSite(pairId: string, isManaged: boolean): void {
    this.#sql.run('DELETE FROM managed_sites WHERE pair_id = ? OR pair_id NOT IN (SELECT pair_id FROM peers)', pairId);
    if (isManaged) this.#sql.run('INSERT INTO managed_sites VALUES (?)', pairId);
  }

  reports(): [pairId: string, DatedReport][] {
    return this.#sql
      .tuples<[string, number, string]>('SELECT pair_id, at_ms, report FROM site_reports')
      .map(([pairId, atMs, report]) => [pairId, { atMs, report: JSON.parse(report) as SiteReport }]);
  }

  putReports(reports: [pairId: string, DatedReport][]): void {
    this.#sql.run('DELETE FROM site_reports');
    for (const [pairId, { atMs, report }] of reports)
      this.#sql.run('INSERT INTO site_reports VALUES (?, ?, ?)', pairId, atMs, JSON.stringify(report));
  }
}
