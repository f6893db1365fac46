import { type Alarm, type Answer, type HubView, MAX_REPORTED, quoted, Refusal } from '@wanopt/config';
import type { Request, SiteReport, StatusView } from '@wanopt/config';
import type { Act } from '../audit/act.js';
import { configurationOf } from '../configuration/configuration.js';
import type { Control } from '../control.js';
import { status } from '../operations/status.js';
import { missing, revisionOf } from '../refusals.js';
import type { Services } from '../services.js';
import type { CallingPeer } from '../services/peer-calls.js';
import type { State } from '../state/state.js';
import { lastDay } from './last-day.js';
import { overrideViews } from './overrides.js';
import { currentHolds, digestOf, take, takenOf, versionOf, withoutDropped } from './taking.js';
import { NEWS, type Offer, SYNC, visitorOf } from './topics.js';

/** An offer that could not be taken. It is tried again after each change here, and the hub repeats it after a restart. */
interface Refused {
  offer: Offer;
  cause: string;
  /** The pair and the version that it was to follow. */
  standing: string;
  /** The configuration that it did not fit. */
  triedOn: string;
}

const REVERTED_CAUSE =
  'it was reverted, because the site could not reach its hub with it. To try it again, run `wanopt hub agree` at the site.';

const standingOf = (state: State): string => `${state.fleet.hub()?.pairId} ${state.fleet.taken()?.digest}`;
const reported = (text: string): string => text.replace(/\p{Cc}/gu, ' ').slice(0, 1000);
const codesOf = ({ alarms }: StatusView): string => alarms.map(({ code }) => code).join();

/** A site's side of being managed: its consent, the version that it runs, and its report. */
export class Follower {
  readonly #services: Services;
  readonly #control: Control;
  #lastRefused: Refused | undefined;
  /** The hub has yet to hear that there is something new. */
  #hasNews = true;
  #isTelling = false;
  #reportedAlarms = '';

  constructor(services: Services) {
    const { calls, control } = services;
    this.#services = services;
    this.#control = control;
    calls.serve(SYNC, ({ offer }, peer) => this.#sync(peer, offer));
    calls.onPeerUp((pairId) => pairId === control.state.fleet.hub()?.pairId && this.#noteChange());
    control.onChange(() => this.#noteChange());
  }

  view(): HubView {
    const { state } = this.#control;
    const hub = state.fleet.hub();
    if (!hub) return { hub: null, version: 0, overrides: [] };
    const { version, shared } = takenOf(state);
    const refused = this.#refused && { version: this.#refused.offer.version, cause: reported(this.#refused.cause) };
    const overrides = overrideViews(shared, configurationOf(state), currentHolds(state));
    return { hub: hub.name, version, refused, overrides };
  }

  alarms(): Alarm[] {
    const refused = this.#refused;
    if (!refused) return [];
    const cause = `this site cannot take version ${refused.offer.version} of the shared settings: ${refused.cause.replace(/\.$/, '')}`;
    const remedy = 'It keeps what it runs meanwhile. `wanopt hub show` lists its overrides.';
    return [{ code: 'shared-refused', cause, remedy }];
  }

  /** Resolves once the hub has had the chance to send its settings. */
  async agree(act: Act, request: Request<'PUT /hub'>): Promise<Answer<'PUT /hub'>> {
    const { pairId, name } = await this.#control.store(act, (state) => {
      const peer = state.peers().find(({ name }) => name === request.peer.normalize());
      if (!peer)
        throw missing(`there is no peer named ${quoted(request.peer)}. \`wanopt peer list\` shows those there are.`);
      const hub = state.fleet.hub();
      if (hub && hub.pairId !== peer.pairId)
        throw new Refusal(`${hub.name} manages this site already. Run \`wanopt hub withdraw\` first.`);
      if (state.fleet.isSite(peer.pairId))
        throw new Refusal(`${peer.name} is managed from here. Run \`wanopt hub withdraw\` there first.`);
      state.fleet.putHub(peer.pairId, peer.name);
      const { reverted, ...taken } = takenOf(state);
      if (reverted) {
        state.fleet.putTaken(taken);
        this.#lastRefused = undefined;
      }
      return peer;
    });
    const fault = await this.#tell(pairId);
    return { ...this.view(), warning: fault && `this site has agreed, but ${name} has yet to hear of it: ${fault}` };
  }

  /** All that the site runs stays as it is. A hub that is away finds out when it next asks. */
  async withdraw(act: Act): Promise<HubView> {
    const { pairId } = await this.#control.store(act, (state) => {
      const hub = requireHub(state);
      state.fleet.deleteHub();
      this.#lastRefused = undefined;
      return hub;
    });
    await this.#tell(pairId);
    return this.view();
  }

  /** An override may be what kept a version out, and then the two go together. */
  async drop(act: Act, { records }: Request<'POST /overrides/drop'>): Promise<HubView> {
    await this.#control.change(act, (state) => {
      requireHub(state);
      const holds = withoutDropped(currentHolds(state), records);
      try {
        if (this.#refused) return take(state, versionOf(this.#refused.offer), holds);
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
      }
      take(state, takenOf(state), holds);
    });
    return this.view();
  }

  /** Call every few seconds. */
  review(status: StatusView): void {
    this.#hasNews ||= codesOf(status) !== this.#reportedAlarms;
    // Of a site's nodes, the hub asks only one.
    this.#reportedAlarms = codesOf(status);
    void this.#catchUp();
  }

  get #refused(): Refused | undefined {
    const refused = this.#lastRefused;
    return refused && refused.standing === standingOf(this.#control.state) ? refused : undefined;
  }

  #noteChange(): void {
    this.#hasNews = true;
    void this.#catchUp();
  }

  async #catchUp(): Promise<void> {
    if (this.#isTelling) return;
    this.#isTelling = true;
    try {
      for (let hub; this.#hasNews && (hub = await this.#control.inTurn(() => this.#control.state.fleet.hub()));) {
        this.#hasNews = false;
        const refused = this.#refused;
        if (refused && refused.triedOn !== revisionOf(configurationOf(this.#control.state)))
          await this.#attempt(hub, refused.offer, true);
        if (!(await this.#tell(hub.pairId))) continue;
        this.#hasNews = true;
        break;
      }
    } catch (error) {
      this.#services.log.write('error', 'cannot follow the hub', { cause: (error as Error).message });
    } finally {
      this.#isTelling = false;
    }
  }

  /** Resolves with why the hub did not hear, if it did not. */
  #tell(pairId: string): Promise<string | undefined> {
    return this.#services.calls.ask(pairId, NEWS, {}).then(
      () => undefined,
      ({ message }: Error) => message,
    );
  }

  async #sync(peer: CallingPeer, offer?: Offer): Promise<{ offered: string; report: SiteReport } | null> {
    const { state, plane } = this.#control;
    const isHub = (): boolean => state.fleet.hub()?.pairId === peer.pairId;
    // Two that agreed while they were apart would hand their settings to and fro.
    if (offer && isHub() && state.fleet.isSite(peer.pairId))
      throw new Refusal('each has agreed to be managed by the other. Run `wanopt hub withdraw` at the hub.');
    if (offer && isHub()) await this.#attempt(peer, offer);
    if (!isHub()) return null;
    const [now] = await Promise.all([status(this.#services), plane.collectUsage()]);
    this.#reportedAlarms = codesOf(now);
    return this.#control.inTurn(() => ({
      offered: this.#refused ? digestOf(this.#refused.offer) : takenOf(state).digest,
      report: this.#report(now),
    }));
  }

  async #attempt(hub: { pairId: string; name: string }, offer: Offer, isRetry = false): Promise<void> {
    const act: Act = {
      ...visitorOf(hub.name, offer.author),
      fromHub: 'version',
      action: `Take version ${offer.version} of the shared settings`,
    };
    let refusal: string | undefined;
    await this.#control.change(act, (state) => {
      const earlier = this.#refused;
      // Consent may have been withdrawn, or another offer have come, while this waited its turn.
      if (state.fleet.hub()?.pairId !== hub.pairId || (isRetry && earlier?.offer !== offer)) return;
      try {
        if (takenOf(state).reverted === digestOf(offer)) throw new Refusal(REVERTED_CAUSE);
        take(state, versionOf(offer), currentHolds(state));
        this.#lastRefused = undefined;
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        const { message: cause } = error;
        this.#lastRefused = { offer, cause, standing: standingOf(state), triedOn: revisionOf(configurationOf(state)) };
        if (earlier?.offer.version !== offer.version || earlier.cause !== cause) refusal = cause;
      }
    });
    if (refusal) this.#control.audit(act, refusal);
  }

  #report({ version: release, uptimeSeconds, alarms, peers, flows, repository }: StatusView): SiteReport {
    const { version, refused, overrides } = this.view();
    return {
      ...{ release, uptimeSeconds, flows, repository, version, refused },
      alarms: alarms
        .slice(0, MAX_REPORTED)
        .map(({ code, cause, remedy }) => ({ code, cause: reported(cause), remedy: reported(remedy) })),
      alarmCount: alarms.length,
      peers: { up: peers.filter(({ state, node }) => state === 'up' || node).length, all: peers.length },
      bytes: lastDay(this.#services.history).site(),
      overrides: overrides.slice(0, MAX_REPORTED).map(({ record }) => reported(record)),
      overrideCount: overrides.length,
    };
  }
}

function requireHub(state: State): { pairId: string } {
  const hub = state.fleet.hub();
  if (hub) return hub;
  throw new Refusal('no hub manages this site. `wanopt hub agree PEER` lets one.');
}
