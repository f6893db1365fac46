/**
 * Pairing without a token. Each owner approves the other's key. An end that has, and knows an address, asks there again
 * and again; the other admits it once it has too. So whichever can reach the other comes to be the one that dials.
 */
import { randomBytes } from 'node:crypto';
import type { DataPlaneOptions, JoinAnswer } from '@wanopt/agent';
import { nameField, parseHostPort, scopeCovers } from '@wanopt/config';
import { ownAct, peerAct } from '../audit/act.js';
import type { Control } from '../control.js';
import { isNameTaken, KEY_BYTES } from '../operations/pairing.js';
import type { Approval, Stranger } from '../state/reach.js';
import type { State } from '../state/state.js';
import { idOfKey } from './candidate.js';
import { Requests } from './requests.js';

/** In place of an invitation's. */
const NO_SECRET = new Uint8Array(16);
/** Between two requests: a tenth of the time since the first. */
const PAUSE = { share: 0.1, leastMs: 1000, mostMs: 30_000 };

type Joiner = Parameters<DataPlaneOptions['onJoiner']>[0];

export interface Progress {
  /** At none of its addresses. */
  isUnreachable: boolean;
  text: string;
}

interface Suit {
  sinceMs: number;
  dueAtMs: number;
  asking?: Promise<void>;
  progress?: Progress;
}

export const isRequest = ({ secret }: Joiner): boolean => Buffer.compare(secret, NO_SECRET) === 0;

export const pairOf = (state: State, fingerprint: string): string | undefined =>
  state.peers().find(({ fingerprints }) => fingerprints.includes(fingerprint))?.pairId;

/** Those that have yet to be used, have not expired, and have not been overtaken by a token. */
export const openApprovals = (state: State): Approval[] =>
  state.reach
    .approvals()
    .filter(
      ({ pairId, expiresAtMs, fingerprint, replaces }) =>
        !pairId && expiresAtMs > Date.now() && pairOf(state, fingerprint) === replaces,
    );

export class Courtship {
  readonly requests = new Requests();
  readonly #control: Control;
  readonly #known: (fingerprint: string) => Stranger[];
  readonly #suits = new Map<string, Suit>();

  /** `known` gives what has been heard of a key, other than by its own requests. */
  constructor(control: Control, known: (fingerprint: string) => Stranger[]) {
    this.#control = control;
    this.#known = known;
  }

  progress(fingerprint: string): Progress | undefined {
    return this.#suits.get(fingerprint)?.progress;
  }

  /** Answers a request. Until the owner has approved, it costs no write. */
  async hear({ fingerprint, from, name: given }: Joiner): Promise<JoinAnswer> {
    const control = this.#control;
    const name = nameField.safeParse(given).data;
    if (!name) return 'badName';
    const judge = (state: State): JoinAnswer | Approval => {
      const pairId = state.reach.approvals().find((used) => used.fingerprint === fingerprint)?.pairId;
      if (pairId && pairId === pairOf(state, fingerprint)) return { pairId };
      const approval = openApprovals(state).find((open) => open.fingerprint === fingerprint);
      if (!approval) return this.#note({ fingerprint, name, from });
      if (isNameTaken(control, approval.name, fingerprint)) return 'nameTaken';
      // When the two ask each other at once, the request of the lower key counts.
      return this.#suits.get(fingerprint)?.asking && control.fingerprint < fingerprint ? 'pending' : approval;
    };
    const isAnswer = (verdict: JoinAnswer | Approval): verdict is JoinAnswer =>
      typeof verdict === 'string' || !('fingerprint' in verdict);
    const early = await control.inTurn(() => judge(control.state));
    if (isAnswer(early)) return early;
    return control.change(peerAct(early.name, from, 'Pair, as approved'), (state) => {
      const approval = judge(state);
      if (isAnswer(approval)) return approval;
      const pairId = randomBytes(8).toString('hex');
      state.reach.putApproval({ ...approval, pairId });
      this.#pair(state, approval, pairId, null);
      return { pairId };
    });
  }

  /** Call every few seconds. It does not wait for answers. */
  async review(): Promise<void> {
    const control = this.#control;
    const { state } = control;
    const spent = (): Approval[] => {
      const open = new Set(openApprovals(state).map(({ fingerprint }) => fingerprint));
      return state.reach
        .approvals()
        .filter(({ fingerprint, pairId, expiresAtMs }) => (pairId ? expiresAtMs < Date.now() : !open.has(fingerprint)));
    };
    if ((await control.inTurn(spent)).length) {
      const forget = (): void => spent().forEach(({ fingerprint }) => state.reach.deleteApproval(fingerprint));
      await control.store(ownAct('Let an approval lapse'), forget);
    }
    const open = await control.inTurn(() => openApprovals(state));
    for (const [key, { asking }] of this.#suits)
      if (!asking && !open.some(({ fingerprint }) => fingerprint === key)) this.#suits.delete(key);
    for (const { fingerprint } of open)
      if (performance.now() >= (this.#suits.get(fingerprint)?.dueAtMs ?? 0)) void this.ask(fingerprint);
  }

  /** The peer has its answer. */
  cameUp(pairId: string): void {
    const used = this.#control.state.reach.approvals().find((approval) => approval.pairId === pairId);
    if (used) this.#control.jot((state) => state.reach.deleteApproval(used.fingerprint));
  }

  /** Asks an approved key at each of its addresses, until it answers at one. Never rejects. */
  ask(fingerprint: string): Promise<void> {
    // Two nodes that both asked would each make up a key for the one pair.
    if (this.#control.leavesDialling || this.#control.plane.isStandby) return Promise.resolve();
    const suit = this.#suits.get(fingerprint) ?? { sinceMs: performance.now(), dueAtMs: 0 };
    this.#suits.set(fingerprint, suit);
    return (suit.asking ??= this.#askAround(fingerprint)
      .catch(({ message }: Error) => ({ isUnreachable: false, text: message }))
      .then((progress) => {
        const nowMs = performance.now();
        const pauseMs = Math.min(PAUSE.mostMs, Math.max(PAUSE.leastMs, PAUSE.share * (nowMs - suit.sinceMs)));
        // By lot, so that two ends that ask each other do not stay in step.
        Object.assign(suit, { progress, asking: undefined, dueAtMs: nowMs + pauseMs * (1 + Math.random()) });
      }));
  }

  async #askAround(fingerprint: string): Promise<Progress | undefined> {
    const control = this.#control;
    const approved = (): Approval | undefined =>
      openApprovals(control.state).find((open) => open.fingerprint === fingerprint);
    const approval = await control.inTurn(approved);
    if (!approval) return undefined;
    const { name, introducer } = approval;
    const vouched = this.#known(fingerprint).find((heard) => introducer && heard.introducer === introducer)?.addresses;
    const failures: string[] = [];
    for (const address of vouched?.length ? vouched : approval.addresses) {
      const invitation = { name, fingerprint, address: parseHostPort(address), secret: NO_SECRET, expiresAtMs: 0 };
      const answer = await control.plane.join(invitation, control.site.name).catch((error: Error) => error);
      if (answer instanceof Error) failures.push(`${address} (${answer.message})`);
      else if (answer === 'wrongIdentity') failures.push(`${address} (another appliance answers there)`);
      else if (typeof answer === 'string') return { isUnreachable: false, text: explain(answer, name) };
      else {
        return control.change(ownAct('Pair, as approved'), (state) => {
          const isFree = state.peerName(answer.pairId) === undefined && !isNameTaken(control, name, fingerprint);
          if (!approved() || !isFree)
            return { isUnreachable: false, text: `the name ${name}, or the pair's id, is in use here` };
          state.reach.deleteApproval(fingerprint);
          this.#pair(state, approval, answer.pairId, address);
          return undefined;
        });
      }
    }
    return failures.length
      ? { isUnreachable: true, text: `${name} does not answer at ${failures.join(' or ')}` }
      : undefined;
  }

  #pair(state: State, { name, fingerprint }: Approval, pairId: string, address: string | null): void {
    state.putPeer({ pairId, name, fingerprint, address, heldKey: randomBytes(KEY_BYTES) });
    state.reach.putGuard(pairId, []);
    this.requests.forget(fingerprint);
  }

  #note(request: { fingerprint: string; name: string; from: string }): JoinAnswer {
    const { state, settings, fingerprint: own } = this.#control;
    const { fingerprint, from } = request;
    if (fingerprint === own || state.reach.dismissals().some(({ id }) => id === idOfKey(fingerprint)))
      return 'declined';
    // A peer that asks has forgotten this end, or has only just paired with it.
    if (!pairOf(state, fingerprint) && this.#known(fingerprint).some(({ introducer }) => introducer)) return 'pending';
    return scopeCovers(settings['discovery.answer'], from) && this.requests.hear(request, performance.now())
      ? 'pending'
      : 'declined';
  }
}

function explain(refusal: Exclude<JoinAnswer, object>, name: string): string {
  if (refusal === 'pending') return `${name} has yet to approve. Compare the code there, and approve`;
  if (refusal === 'nameTaken') return `${name} has another peer of this appliance's name. Remove that there`;
  if (refusal !== 'declined') return `${name} runs a release that pairs only by token. Use \`wanopt invite\``;
  return `${name} declines: it has dismissed the request, has too many, or its discovery.answer leaves this address out`;
}
