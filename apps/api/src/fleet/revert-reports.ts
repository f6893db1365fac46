/** Puts a site's revert into its hub's audit. The site stores the report until the hub has answered. */
import { Refusal } from '@wanopt/config';
import { ownAct, peerAct } from '../audit/act.js';
import type { Control } from '../control.js';
import { type PeerCalls, Unanswered } from '../services/peer-calls.js';
import type { RevertReport } from '../state/pending.js';
import { REVERTED } from './topics.js';
import { audible } from './visit-limits.js';

export class RevertReports {
  readonly #control: Control;
  readonly #calls: PeerCalls;
  /** At the hub, by pair. A report comes twice if its answer is lost, or if the site is several nodes. */
  readonly #lastHeard = new Map<string, string>();
  #isSending = false;

  constructor(control: Control, calls: PeerCalls) {
    this.#control = control;
    this.#calls = calls;
    calls.serve(REVERTED, ({ id, action, changes }, { pairId, name, from }) => {
      if (!control.state.fleet.isSite(pairId)) throw new Refusal(`${name} is not managed from here.`);
      if (this.#lastHeard.get(pairId) !== id)
        control.audit({ ...peerAct(name, from, action), changes: audible(changes) });
      this.#lastHeard.set(pairId, id);
      return {};
    });
  }

  /** At the site. Never rejects: what is not delivered is sent again by the next call. */
  async send(): Promise<void> {
    if (this.#isSending) return;
    this.#isSending = true;
    for (const report of this.#control.state.pending.reverts()) await this.#deliver(report).catch(() => {});
    this.#isSending = false;
  }

  async #deliver({ untoldHubPairId, ...report }: RevertReport): Promise<void> {
    if (!untoldHubPairId) return;
    const { id, action, changes } = report;
    try {
      if (this.#control.state.peerName(untoldHubPairId) !== undefined)
        await this.#calls.ask(untoldHubPairId, REVERTED, { id, action, changes });
    } catch (error) {
      // A hub that refuses it, or does not know the call, would do the same again.
      if (error instanceof Unanswered && error.why !== 'unknown') return;
    }
    await this.#control.store(ownAct('Report a revert to the hub'), ({ pending }) => {
      if (pending.reverts().some((stored) => stored.id === id)) pending.putRevert(report);
    });
  }
}
