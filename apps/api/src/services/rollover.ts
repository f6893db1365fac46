import type { Trust } from '@wanopt/agent';
import { type Alarm, type Answer, type IdentityView, Refusal } from '@wanopt/config';
import { type Act, ownAct } from '../audit/act.js';
import type { Control } from '../control.js';
import type { Nodes } from '../nodes/nodes.js';

/**
 * A new identity is announced, and each peer stores it and says so. From then on that peer is shown the new one. The
 * old one is retired after an interval, but not while a peer or a node that has been away would be cut off by that.
 */
export class Rollover {
  readonly #control: Control;
  readonly #nodes: Nodes;
  /** Of a rollover that began in this run, by the monotonic clock. Any other can only go by its stored date. */
  #deadline: { fingerprint: string; atMs: number } | undefined;

  constructor(control: Control, nodes: Nodes) {
    this.#control = control;
    this.#nodes = nodes;
  }

  view(): IdentityView {
    const { state, fingerprint } = this.#control;
    const old = state.identities().find(({ retireAtMs }) => retireAtMs !== null);
    if (!old) return { fingerprint, old: null };
    const waitingFor = state.peers().flatMap(({ name, accepts }) => (accepts.includes(fingerprint) ? [] : name));
    waitingFor.push(...this.#nodesAway().map((name) => `the node ${name}`));
    return {
      fingerprint,
      old: { fingerprint: old.fingerprint, retireAt: new Date(old.retireAtMs!).toISOString(), waitingFor },
    };
  }

  alarms(): Alarm[] {
    const old = this.#overdue();
    if (!old?.waitingFor.length) return [];
    return [
      {
        code: 'rollover-waiting',
        cause: `the old identity is due to retire, but has to stay for ${old.waitingFor.join(', ')}`,
        remedy: 'Bring them up once. Or run `wanopt identity retire`, and have them join again.',
      },
    ];
  }

  async begin(act: Act, retireAfterMs: number): Promise<IdentityView> {
    const [away] = this.#nodesAway();
    // It could roll over to another identity meanwhile, and one of the two would be lost.
    if (away) throw new Refusal(`the node ${away} is not in step with this one. Bring it back, or remove it, first.`);
    const identity = await this.#control.plane.createIdentity();
    await this.#control.learn(act, (state) => {
      if (this.view().old)
        throw new Refusal('a rollover is under way. Wait for it, or end it with `wanopt identity retire`.');
      state.putIdentity(identity, Date.now() + retireAfterMs);
      this.#deadline = { fingerprint: identity.fingerprint, atMs: performance.now() + retireAfterMs };
      return true;
    });
    return this.view();
  }

  async retireNow(act: Act): Promise<Answer<'DELETE /identity'>> {
    const { old } = this.view();
    if (!old) throw new Refusal('there is no old identity. `wanopt identity roll` makes a new one.');
    await this.#control.learn(act, (state) => state.deleteOldIdentities());
    const cutOff = old.waitingFor.join(', ');
    return {
      ...this.view(),
      warning: cutOff ? `the new identity never reached ${cutOff}. Pair again with a new token.` : undefined,
    };
  }

  async retireIfDue(): Promise<void> {
    const isDue = (): boolean => this.#overdue()?.waitingFor.length === 0;
    if (isDue())
      await this.#control.learn(ownAct('Retire the old identity'), (state) => isDue() && state.deleteOldIdentities());
  }

  learn(act: Act, pairId: string, trust: Trust): Promise<void> {
    return this.#control.learn(act, (state) => {
      const peer = state.peers().find((known) => known.pairId === pairId);
      if (!peer || JSON.stringify([peer.fingerprints, peer.accepts]) === JSON.stringify([trust.own, trust.accepted]))
        return false;
      state.putPeerTrust(pairId, trust);
      return true;
    });
  }

  #nodesAway(): string[] {
    return this.#nodes.views().flatMap(({ name, state }) => (state === 'in-step' ? [] : name));
  }

  #overdue(): IdentityView['old'] {
    const { fingerprint, old } = this.view();
    if (!old) return null;
    const deadline = this.#deadline;
    const isDue =
      deadline?.fingerprint === fingerprint
        ? deadline.atMs <= performance.now()
        : Date.parse(old.retireAt) <= Date.now();
    return isDue ? old : null;
  }
}
