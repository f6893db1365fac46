import type { Change, PendingChangeView } from '@wanopt/config';
import type { Snapshot } from '../confirmation/snapshot.js';
import type { Sql } from './sql.js';

export type Confirmer = PendingChangeView['confirmedBy'];

/** Changes in a row that are confirmed or reverted together. A node has at most one of its own for each confirmer. */
export interface PendingChange {
  id: string;
  confirmedBy: Confirmer;
  /** Counts its changes. A proof holds only for the revision that was in effect when the proof began. */
  revision: number;
  actions: string[];
  /** From its latest change. The deadline is by the wall clock, and is read only after a restart. */
  timeoutMs: number;
  deadlineAtMs: number;
  /** The hub's pair, if any of it came through the hub. */
  hubPairId?: string;
  /** All of it is versions of the shared settings. */
  isSharedOnly: boolean;
  /** The sizes before it. Nothing is evicted below these while it waits. */
  keptBytes: Record<'repository.size' | 'http.cacheSize', number>;
  /** Another node has reverted the site's part. The rest is for the node that made it, when that returns. */
  isAbandoned?: boolean;
  /** It was made at this node. */
  isOwn: boolean;
}

export interface Snapshots {
  before: Snapshot;
  after: Snapshot;
}

/** The latest revert for each confirmer. */
export interface RevertReport {
  id: string;
  confirmedBy: Confirmer;
  atMs: number;
  /** What was reverted, and why. */
  action: string;
  changes: Change[];
  /** Set until that hub has it in its audit. */
  untoldHubPairId?: string;
}

/** Changes that wait to be confirmed. Every node knows them, but a node's secrets stay in a table of its own. */
export class PendingState {
  readonly #sql: Sql;

  constructor(sql: Sql) {
    this.#sql = sql;
  }

  all(): PendingChange[] {
    const sql = 'SELECT summary, id IN (SELECT id FROM own_pending_changes) AS isOwn FROM pending_changes';
    return this.#sql
      .all<{ summary: string; isOwn: 0 | 1 }>(sql)
      .map(({ summary, isOwn }) => ({ ...(JSON.parse(summary) as PendingChange), isOwn: Boolean(isOwn) }));
  }

  /** Those of another node have no `secrets`. */
  snapshots(id: string): Snapshots {
    const sql = 'SELECT snapshots, secrets FROM pending_changes LEFT JOIN own_pending_changes USING (id) WHERE id = ?';
    const row = this.#sql.first<{ snapshots: string; secrets: string | null }>(sql, id)!;
    const { before, after } = JSON.parse(row.snapshots) as Snapshots;
    const secrets = JSON.parse(row.secrets ?? '[]') as Snapshot['secrets'][];
    return { before: { ...before, secrets: secrets[0] }, after: { ...after, secrets: secrets[1] } };
  }

  put({ isOwn, ...summary }: PendingChange, { before, after }: Snapshots): void {
    const shared = { before: { ...before, secrets: undefined }, after: { ...after, secrets: undefined } };
    const row = [summary.id, JSON.stringify(summary), JSON.stringify(shared)];
    this.#sql.run('INSERT OR REPLACE INTO pending_changes VALUES (?, ?, ?)', ...row);
    const secrets = JSON.stringify([before.secrets, after.secrets]);
    if (isOwn) this.#sql.run('INSERT OR REPLACE INTO own_pending_changes VALUES (?, ?)', summary.id, secrets);
  }

  delete(id: string): void {
    this.#sql.run('DELETE FROM pending_changes WHERE id = ?', id);
    this.deleteUnusedSecrets();
  }

  /** Another node may have settled a change that was made here. */
  deleteUnusedSecrets(): void {
    this.#sql.run('DELETE FROM own_pending_changes WHERE id NOT IN (SELECT id FROM pending_changes)');
  }

  reverts(): RevertReport[] {
    const rows = this.#sql.all<{ report: string }>('SELECT report FROM reverts ORDER BY confirmed_by');
    return rows.map(({ report }) => JSON.parse(report) as RevertReport);
  }

  putRevert(report: RevertReport): void {
    this.#sql.run('INSERT OR REPLACE INTO reverts VALUES (?, ?)', report.confirmedBy, JSON.stringify(report));
  }

  deleteRevert(confirmedBy: Confirmer): void {
    this.#sql.run('DELETE FROM reverts WHERE confirmed_by = ?', confirmedBy);
  }

  /** One that the hub has yet to hear of stays. */
  deleteToldRevert(confirmedBy: Confirmer): void {
    this.#sql.run("DELETE FROM reverts WHERE confirmed_by = ? AND report ->> 'untoldHubPairId' IS NULL", confirmedBy);
  }
}
