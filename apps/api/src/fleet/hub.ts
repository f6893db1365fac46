import { setTimeout as sleep } from 'node:timers/promises';
import { abridged, type Alarm, Refusal, type SiteReport, type SitesView } from '@wanopt/config';
import { peerAct } from '../audit/act.js';
import { configurationOf } from '../configuration/configuration.js';
import type { Control } from '../control.js';
import { peerViews } from '../operations/status.js';
import type { Services } from '../services.js';
import { type CallingPeer, Unanswered } from '../services/peer-calls.js';
import type { DatedReport } from '../state/fleet.js';
import { lastDay } from './last-day.js';
import { sharedOf } from './shared.js';
import { digestOf } from './taking.js';
import { NEWS, type Offer, SYNC } from './topics.js';

/** Savings and fill are this fresh. Whatever else changes, a site says at once. */
const REPORT_MS = 60_000;
const RETRY_MS = { first: 1000, most: REPORT_MS };
/** Reports are written together, and this seldom while only their figures change. */
const SAVE_MS = 60_000;
/** So that a site with no end of news cannot keep the hub busy. */
const PAUSE_MS = 200;

interface Contact {
  last?: DatedReport;
  /** The digest of the latest offer that it has, as it said in this session. */
  offered?: string;
  fault?: string;
  failures: number;
  dueAtMs: number;
  /** One exchange at a time, so that versions and reports stay in order; and at most one waiting. */
  running: Promise<void>;
  waiting?: Promise<void>;
}

const gistOf = (report?: SiteReport): string =>
  JSON.stringify([report?.version, report?.refused, report?.alarmCount, report?.overrides]);

/** A hub's side of managing: it keeps each site's last report, and offers each the latest shared settings. */
export class Hub {
  readonly #services: Services;
  readonly #control: Control;
  readonly #contacts = new Map<string, Contact>();
  #latest: { offer: Offer; digest: string } | undefined;
  #savedAtMs = -Infinity;
  #isUnsaved = false;

  constructor(services: Services) {
    const { calls, control } = services;
    this.#services = services;
    this.#control = control;
    for (const [pairId, last] of control.state.fleet.reports()) this.#contactOf(pairId).last = last;
    control.onChange(() => this.#noteChange());
    calls.serve(NEWS, (_, peer) => this.#exchangeSoon(peer).then(() => ({})));
    calls.onPeerUp((pairId) => {
      const name = control.state.peerName(pairId);
      if (name && control.state.fleet.isSite(pairId)) void this.#exchangeSoon({ pairId, name, from: 'tunnel' });
    });
  }

  async view(): Promise<SitesView> {
    const { state, plane } = this.#control;
    const [peers] = await Promise.all([peerViews(this.#control), plane.collectUsage()]);
    const managed = new Map(state.fleet.sites().map(({ name, pairId }) => [name, this.#contactOf(pairId)]));
    const [bytesWith, ownHub] = [lastDay(this.#services.history).byPeer(), state.fleet.hub()?.name];
    const sites = peers
      .filter(({ name }) => name !== ownHub || managed.has(name))
      .map(({ name, node, state: here }) => {
        const state = node === undefined ? here : 'up';
        const { last, fault } = managed.get(name) ?? {};
        const report = last && { ...last.report, at: new Date(last.atMs).toISOString() };
        const bytes = report?.bytes ?? bytesWith(name);
        return { name, state, isManaged: managed.has(name), bytes, report, fault: state === 'up' ? fault : undefined };
      })
      .sort((a, b) => a.name.localeCompare(b.name));
    return {
      hub: this.#control.site.name,
      at: new Date().toISOString(),
      version: state.fleet.published().version,
      sites,
    };
  }

  alarms(): Alarm[] {
    const behind = this.#control.state.fleet.sites().filter(({ pairId }) => {
      const contact = this.#contacts.get(pairId);
      return contact?.last?.report.refused ?? contact?.fault;
    });
    if (!behind.length) return [];
    const cause = `the shared settings are not taken by ${abridged(behind.map(({ name }) => name))}`;
    return [{ code: 'site-behind', cause, remedy: '`wanopt site list` says why.' }];
  }

  #noteChange(): void {
    this.#latest = undefined;
    this.review().catch(({ message }: Error) =>
      this.#services.log.write('error', 'cannot review the sites', { cause: message }),
    );
  }

  /** Call every few seconds. It waits for no site. */
  async review(): Promise<void> {
    const sites = await this.#control.inTurn(() => this.#control.state.fleet.sites());
    if (!sites.length) return;
    const { digest } = await this.#offer();
    for (const site of sites) {
      const { offered, failures, dueAtMs } = this.#contactOf(site.pairId);
      if (performance.now() >= dueAtMs || (!failures && offered !== digest))
        void this.#exchangeSoon({ ...site, from: 'tunnel' });
    }
    if (performance.now() - this.#savedAtMs >= SAVE_MS) this.save();
  }

  /** Keeps the reports over a restart, all in one write. */
  save(): void {
    if (!this.#isUnsaved) return;
    [this.#isUnsaved, this.#savedAtMs] = [false, performance.now()];
    this.#control.jot(({ fleet }) => {
      for (const pairId of this.#contacts.keys()) if (!fleet.isSite(pairId)) delete this.#contactOf(pairId).last;
      fleet.putReports([...this.#contacts].flatMap(([pairId, { last }]) => (last ? [[pairId, last]] : [])));
    });
  }

  #contactOf(pairId: string): Contact {
    let contact = this.#contacts.get(pairId);
    if (!contact) this.#contacts.set(pairId, (contact = { failures: 0, dueAtMs: 0, running: Promise.resolve() }));
    return contact;
  }

  /** In turn, so that a change which is then undone is never offered. */
  #offer(): Promise<{ offer: Offer; digest: string }> {
    return this.#control.inTurn(() => {
      if (this.#latest) return this.#latest;
      const { state } = this.#control;
      const offer = { ...state.fleet.published(), shared: sharedOf(configurationOf(state)) };
      return (this.#latest = { offer, digest: digestOf(offer) });
    });
  }

  /** Resolves after an exchange that began later than this call. Never rejects. */
  #exchangeSoon(peer: CallingPeer): Promise<void> {
    const contact = this.#contactOf(peer.pairId);
    if (contact.waiting) return contact.waiting;
    const done = contact.running.then(async () => {
      contact.waiting = undefined;
      try {
        await this.#exchange(peer, contact);
        Object.assign(contact, { fault: undefined, failures: 0 });
        // Spread, so that sites which came up together are not asked together.
        contact.dueAtMs = performance.now() + REPORT_MS * (1 - Math.random() / 4);
      } catch (error) {
        const isAway = error instanceof Unanswered && error.why !== 'unknown';
        contact.fault = isAway ? undefined : (error as Error).message;
        contact.dueAtMs = performance.now() + Math.min(RETRY_MS.most, RETRY_MS.first * 2 ** contact.failures++);
      }
    });
    contact.running = done.then(() => sleep(PAUSE_MS, undefined, { ref: false }));
    return (contact.waiting = done);
  }

  /**
   * The settings cross only to a site that has said it lacks them; and only from the node that serves it, or one that
   * lags behind could undo a later version.
   */
  async #exchange(peer: CallingPeer, contact: Contact): Promise<void> {
    const lacking = async (): Promise<Offer | undefined> => {
      const { offer, digest } = await this.#offer();
      const isLacking = contact.offered !== undefined && contact.offered !== digest;
      return isLacking && this.#control.nodeServing(peer.pairId) === undefined ? offer : undefined;
    };
    const first = await lacking();
    await this.#ask(peer, contact, first);
    const second = first ? undefined : await lacking();
    if (second) await this.#ask(peer, contact, second);
  }

  async #ask({ pairId, name, from }: CallingPeer, contact: Contact, offer: Offer | undefined): Promise<void> {
    // If no answer comes, it is not known what the site has.
    contact.offered = undefined;
    const answer = await this.#services.calls.ask(pairId, SYNC, { offer });
    contact.offered = answer?.offered;
    if (gistOf(answer?.report) !== gistOf(contact.last?.report)) this.#savedAtMs = -Infinity;
    contact.last = answer ? { atMs: Date.now(), report: answer.report } : undefined;
    this.#isUnsaved = true;
    if (answer && offer && answer.offered !== digestOf(offer))
      throw new Refusal('it has not kept the shared settings that it was sent. See its log.');
    if (this.#control.state.fleet.isSite(pairId) === Boolean(answer)) return;
    const act = peerAct(name, from, answer ? 'Agree to be managed' : 'Withdraw from being managed');
    await this.#control.store(act, ({ fleet }) => fleet.putSite(pairId, Boolean(answer)));
  }
}
