/** Watches the pending changes: it has the hub's proved, and reverts any that is not confirmed in time. */
import { setTimeout as sleep } from 'node:timers/promises';
import { type Alarm, exactDuration, formatDuration, type PendingChangeView, Refusal } from '@wanopt/config';
import { type Act, ownAct } from '../audit/act.js';
import type { Control } from '../control.js';
import { HubProof } from '../fleet/proof.js';
import { RevertReports } from '../fleet/revert-reports.js';
import type { Log } from '../log.js';
import type { Services } from '../services.js';
import type { PendingChange } from '../state/pending.js';
import type { State } from '../state/state.js';
import { confirm, revert, revertAction } from './pending.js';

/** How long a request through the hub waits for a proof. Its answer must leave before a move ends the old lanes. */
const PROOF_WAIT_MS = 1500;
/** Another node's change is left to that node until its deadline, and is then given this much longer. */
const TAKEOVER_MS = 20_000;
/** After a start, the time to hear from the other nodes that a change was confirmed there. */
const CATCH_UP_MS = 5000;
const ALARM_MS = 3_600_000;

/** Of one revision of a pending change. Its times are by the monotonic clock. */
interface Watch {
  revision: number;
  proveFromMs: number;
  revertAtMs: number;
  attempt?: Promise<void>;
  failure?: string;
}

export class Confirmations {
  readonly #control: Control;
  readonly #log: Log;
  readonly #proof: HubProof;
  readonly #reports: RevertReports;
  readonly #watches = new Map<string, Watch>();

  constructor({ calls, control, log }: Pick<Services, 'calls' | 'control' | 'log'>) {
    this.#control = control;
    this.#log = log;
    this.#proof = new HubProof(control, calls);
    this.#reports = new RevertReports(control, calls);
    control.onChange(() => this.#startProofs());
    calls.onPeerUp(() => this.#startProofs());
  }

  views(): PendingChangeView[] {
    return this.#waiting().map((pending) => {
      const { revertAtMs, failure } = this.#watchOf(pending);
      const revertAt = new Date(Date.now() + Math.max(0, revertAtMs - performance.now())).toISOString();
      return { confirmedBy: pending.confirmedBy, actions: pending.actions, revertAt, failure };
    });
  }

  alarms(): Alarm[] {
    const recent = this.#control.state.pending.reverts().filter(({ atMs }) => Math.abs(Date.now() - atMs) < ALARM_MS);
    return recent.map(({ action }) => ({
      code: 'change-reverted',
      cause: action.replace(/^Revert/, 'this site has reverted'),
      remedy: '`wanopt audit Revert` shows what was put back. Correct the change before you make it again.',
    }));
  }

  /** For the answer to a change that is pending, unless it has been proved already. */
  warning(act: Act): string | undefined {
    const sentences = this.#waiting().flatMap((pending) => {
      const { revertAtMs, failure } = this.#watchOf(pending);
      const left = formatDuration(1000 * Math.round((revertAtMs - performance.now()) / 1000));
      const { name } = this.#control.site;
      if (!pending.isOwn) return [];
      if (pending.confirmedBy === 'user') {
        const command = `wanopt config confirm${act.fromHub ? ` --site ${name}` : ''}`;
        return act.confirmWithinMs ? `this change is reverted in ${left} unless you run \`${command}\`.` : [];
      }
      const cause = failure ? ` (${failure})` : '';
      return act.fromHub ? `${name} reverts this change in ${left} unless it reaches its hub anew${cause}.` : [];
    });
    return sentences.join(' Also, ') || undefined;
  }

  /** Gives the first attempt at a proof a moment to end, so that a good change is not reverted along with the next. */
  async awaitProof(): Promise<void> {
    this.#startProofs();
    const attempts = [...this.#watches.values()].flatMap(({ attempt, failure }) => (failure ? [] : (attempt ?? [])));
    if (attempts.length) await Promise.race([Promise.all(attempts), sleep(PROOF_WAIT_MS, undefined, { ref: false })]);
  }

  confirm(act: Act): Promise<{ actions: string[] }> {
    return this.#settleByUser(act, confirm);
  }

  revertNow(act: Act): Promise<{ actions: string[] }> {
    return this.#settleByUser(act, (state, pending) => {
      revert(state, pending, act);
      // Whoever asked knows of it, and a hub has audited the request.
      state.pending.deleteRevert(pending.confirmedBy);
      return true;
    });
  }

  /** Call every few seconds. It waits for no peer. */
  async review(): Promise<void> {
    const { state } = this.#control;
    const all = state.pending.all();
    const settled = [...this.#watches.keys()].filter((id) => !all.some((pending) => pending.id === id));
    for (const id of settled) this.#watches.delete(id);
    if (settled.length) this.#control.jot(({ pending }) => pending.deleteUnusedSecrets());
    for (const pending of all) {
      if (pending.isAbandoned) {
        if (pending.isOwn) await this.#revert(pending, 'another node has reverted the rest of it');
      } else if (pending.confirmedBy === 'hub' && pending.hubPairId !== state.fleet.hub()?.pairId) {
        // The site has withdrawn its consent, and keeps all that it runs.
        await this.#settle(ownAct('Keep a change'), pending, confirm);
      } else if (performance.now() >= this.#watchOf(pending).revertAtMs) {
        await this.#revert(pending, this.#reasonFor(pending));
      }
    }
    this.#startProofs();
    void this.#reports.send();
  }

  #waiting(): PendingChange[] {
    return this.#control.state.pending.all().filter(({ isAbandoned }) => !isAbandoned);
  }

  #watchOf({ id, revision, isOwn, timeoutMs, deadlineAtMs }: PendingChange): Watch {
    const known = this.#watches.get(id);
    if (known?.revision === revision) return known;
    const nowMs = performance.now();
    const leastMs = this.#control.state.nodes.others().length ? CATCH_UP_MS : 0;
    const leftMs = Math.min(timeoutMs, Math.max(leastMs, deadlineAtMs - Date.now()));
    // The other node's clock may differ from this one's, so its deadline is not read.
    const watch = isOwn
      ? { revision, proveFromMs: nowMs, revertAtMs: nowMs + leftMs }
      : { revision, proveFromMs: nowMs + timeoutMs, revertAtMs: nowMs + timeoutMs + TAKEOVER_MS };
    this.#watches.set(id, watch);
    return watch;
  }

  #reasonFor(pending: PendingChange): string {
    const within = `within ${exactDuration(pending.timeoutMs)}`;
    if (pending.confirmedBy === 'user') return `it was not confirmed ${within}`;
    const { failure = 'there was no answer' } = this.#watchOf(pending);
    return `the hub was not reached by a new connection ${within} (${failure})`;
  }

  #startProofs(): void {
    for (const pending of this.#waiting()) {
      const watch = this.#watchOf(pending);
      if (pending.confirmedBy !== 'hub' || performance.now() < watch.proveFromMs) continue;
      watch.attempt ??= this.#prove(pending)
        .catch(({ message }: Error) => {
          watch.failure = message.split(/\.( |$)/)[0];
        })
        .finally(() => {
          watch.attempt = undefined;
        });
    }
  }

  async #prove(pending: PendingChange): Promise<void> {
    // A change is committed before it is in effect.
    await this.#control.inTurn(() => {});
    await this.#proof.run(pending.hubPairId!);
    await this.#settle(ownAct('Keep a change'), pending, (state) => {
      this.#log.write('info', 'the hub is reached after a change, which stays', { action: pending.actions.at(-1) });
      return confirm(state, pending);
    });
  }

  #revert(pending: PendingChange, reason: string): Promise<void> {
    const act = ownAct(revertAction(pending, reason));
    return this.#settle(act, pending, (state) => {
      revert(state, pending, act);
      return true;
    });
  }

  /** Does nothing if the change has been settled, or added to, while this waited for its turn. */
  #settle(act: Act, pending: PendingChange, end: (state: State, pending: PendingChange) => boolean): Promise<void> {
    const isCurrent = ({ id, revision, isAbandoned }: PendingChange): boolean =>
      id === pending.id && revision === pending.revision && isAbandoned === pending.isAbandoned;
    return this.#control.learn(act, (state) => state.pending.all().some(isCurrent) && end(state, pending));
  }

  async #settleByUser(
    act: Act,
    end: (state: State, pending: PendingChange) => boolean,
  ): Promise<{ actions: string[] }> {
    const actions: string[] = [];
    await this.#control.learn(act, (state) => {
      const waiting = this.#waiting().filter(({ confirmedBy }) => confirmedBy === 'user');
      if (!waiting.length)
        throw new Refusal('no change is waiting to be confirmed. `wanopt audit Revert` shows any that was reverted.');
      actions.splice(0, Infinity, ...waiting.flatMap((pending) => pending.actions));
      return waiting.map((pending) => end(state, pending)).includes(true);
    });
    return { actions };
  }
}
