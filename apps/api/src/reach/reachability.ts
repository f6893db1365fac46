/** The one list of proposals: what approving and dismissing do, and the policies that approve unasked. */
import { setTimeout as sleep } from 'node:timers/promises';
import { abridged, type Alarm, type Answer, type DismissalView } from '@wanopt/config';
import { type ProposalView, quoted, Refusal, type Request } from '@wanopt/config';
import { type Act, ownAct } from '../audit/act.js';
import type { Control } from '../control.js';
import { Denial, missing } from '../refusals.js';
import type { PeerCalls } from '../services/peer-calls.js';
import { type Candidate, dismissalsInForce } from './candidate.js';
import { pairOf } from './courtship.js';
import { heldSubnets, routeCandidates } from './guard.js';
import { Introducer } from './introducer.js';
import { INTRODUCTIONS } from './introduction-call.js';
import { overlapAlarms } from './overlap-reports.js';
import { subnetCandidates } from './seen-subnets.js';
import { Strangers } from './strangers.js';

const ANSWER_PATIENCE_MS = 5000;

const viewOf = ({ id, kind, subject, state, detail, note, fingerprint, code }: Candidate): ProposalView => ({
  ...{ id, kind, subject, state, detail, note, fingerprint, code },
});

function choose<Item extends DismissalView>(items: Item[], given: string, what: string): Item {
  const exact = items.find(({ id }) => id === given);
  const fitting = exact ? [exact] : items.filter(({ subject }) => subject === given.normalize());
  if (fitting.length === 1) return fitting[0]!;
  if (fitting.length)
    throw new Denial(409, `${fitting.length} are about ${given}. Give the id, from \`wanopt proposal list\`.`);
  throw missing(`there is no ${what} ${quoted(given)}. \`wanopt proposal list\` shows those there are.`);
}

export class Reachability {
  readonly strangers: Strangers;
  readonly introducer: Introducer;
  /** As of the last round, or the last decision. */
  openCount = 0;
  readonly #control: Control;

  constructor(control: Control, calls: PeerCalls) {
    this.#control = control;
    this.strangers = new Strangers(control);
    this.introducer = new Introducer(control, calls);
    calls.serve(INTRODUCTIONS, async (offers, peer) => {
      await this.strangers.takeOffers(offers, peer);
      if (offers.offers.length) await this.review();
      return control.inTurn(() => this.strangers.replyTo(offers, peer.pairId));
    });
    calls.onPeerUp((pairId) => {
      this.introducer.cameUp(pairId);
      // The next round tries again, and logs what fails.
      this.introducer.review().catch(() => {});
      this.strangers.courtship.cameUp(pairId);
    });
  }

  list(): Answer<'GET /proposals'> {
    return {
      proposals: this.#candidates().map(viewOf),
      dismissed: dismissalsInForce(this.#control.state),
    };
  }

  async approve(
    act: Act,
    request: Request<'POST /proposals/:id/approve'>,
  ): Promise<Answer<'POST /proposals/:id/approve'>> {
    const control = this.#control;
    const digits = (code = ''): string => code.toLowerCase().replace(/[\s-]/g, '');
    const { chosen, outcome } = await control.change(act, (state) => {
      const chosen = choose(this.#candidates(), request.id, 'proposal');
      if (request.code !== undefined && digits(request.code) !== digits(chosen.code)) {
        throw new Refusal(
          chosen.code
            ? `the code here is ${chosen.code}. Unless it was mistyped, the two are not talking to each other: dismiss it.`
            : 'only a pairing has a code. Leave it out.',
        );
      }
      return { chosen, outcome: chosen.approve(state) };
    });
    const { id, kind, subject, fingerprint } = chosen;
    if (fingerprint)
      await Promise.race([this.strangers.courtship.ask(fingerprint), sleep(ANSWER_PATIENCE_MS, 0, { ref: false })]);
    return control.inTurn(() => {
      const waiting = this.#candidates().find((other) => other.id === id);
      if (!fingerprint) return { id, kind, subject, outcome, warning: kind === 'subnet' ? chosen.note : undefined };
      const isPaired = !waiting && pairOf(control.state, fingerprint);
      return {
        id,
        kind,
        subject,
        outcome: isPaired ? `Paired with ${subject}.` : `${outcome} ${waiting?.note ?? 'It has been withdrawn'}.`,
      };
    });
  }

  /** It also takes back an approval that has not been used. */
  dismiss(act: Act, request: { id: string }): Promise<DismissalView> {
    return this.#control.store(act, ({ reach }) => {
      const { id, kind, subject, fingerprint } = choose(this.#candidates(), request.id, 'proposal');
      reach.putDismissal({ id, kind, subject });
      if (fingerprint) {
        reach.deleteApproval(fingerprint);
        this.strangers.courtship.requests.forget(fingerprint);
      }
      this.#candidates();
      return { id, kind, subject };
    });
  }

  restore(act: Act, { id }: { id: string }): Promise<DismissalView> {
    return this.#control.store(act, ({ reach }) => {
      const chosen = choose(dismissalsInForce(this.#control.state), id, 'dismissed proposal');
      reach.deleteDismissal(chosen.id);
      return chosen;
    });
  }

  /** Call every few seconds. */
  async review(): Promise<void> {
    const control = this.#control;
    const due = new Set((await control.inTurn(() => this.#candidates())).flatMap(({ policy }) => policy ?? []));
    if (control.plane.isStandby) return;
    await this.strangers.courtship.review();
    for (const policy of due) {
      await control.change(ownAct(`Approve a proposal, by the policy ${policy}`), (state) => {
        for (const candidate of this.#candidates()) if (candidate.policy === policy) candidate.approve(state);
      });
    }
    if (due.size) await this.strangers.courtship.review();
  }

  alarms(): Alarm[] {
    const { state } = this.#control;
    const remedy = 'If it is theirs, run `wanopt proposal approve`; otherwise `wanopt proposal dismiss`.';
    const held = heldSubnets(state).map(({ name, cidrs }): Alarm => {
      const cause = `${name} announces ${abridged(cidrs)}, overlapping another site's, and gets none of that traffic`;
      return { code: 'subnet-held', cause, remedy };
    });
    return [...overlapAlarms(state), ...held];
  }

  #candidates(): Candidate[] {
    const control = this.#control;
    const dismissed = new Set(control.state.reach.dismissals().map(({ id }) => id));
    const all = [
      ...this.strangers.candidates(),
      ...routeCandidates(control.state),
      ...subnetCandidates(control, control.plane.survey(), dismissed),
    ].filter(({ id }) => !dismissed.has(id));
    this.openCount = all.filter(({ state }) => state === 'open').length;
    return all;
  }
}
