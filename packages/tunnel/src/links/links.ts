import { type Clock, Timer } from '../clock.js';
import type { Flow } from '../flow/flow.js';
import type { SendingLane } from '../flow/sending-lane.js';
import { TICK_MS } from '../lane.js';
import type { LaneSet } from '../lane-set.js';
import { BASE_CLASS, BASE_FLOWS_CLASS, type LaneKey, MAX_LANES } from '../messages.js';
import { LinkHealth } from './health.js';
import { type LinkPlan, type LinkStatus, type PlannedLink, PLAIN_LINK } from './plan.js';
import { Rebalancer } from './rebalancer.js';
import { goodOf, linkFor, mayRebalance } from './spread.js';

/** A link in use is given up after this much silence and two round trips, if another was heard from just now. */
const SILENT_MS = { dead: 1400, justNow: 750 };
// A lane on a link that is no longer planned stays this long, so that its flows can leave in good order.
const RETIRE_MS = 3000;

export interface LinksOwner {
  readonly clock: Clock;
  /** Flows may now belong on other lanes. */
  placeFlows(): void;
  place(flow: Flow): void;
  /** `wanted`, or which links are in use, has changed. */
  linksChanged(): void;
  isBaseReserved(link: string): boolean;
}

/** Which links to one peer are in use, which lanes they need, and which of those each flow takes. Does no I/O. */
export class Links {
  /** Those in use, in the plan's order. */
  inUse: PlannedLink[] = [];
  /** Those of them that the hash chooses from. The others get flows only by a pin, or when these are full. */
  preferred: PlannedLink[] = [];
  readonly #owner: LinksOwner;
  readonly #lanes: LaneSet;
  readonly #dials: boolean;
  readonly #health = new Map<string, LinkHealth>();
  readonly #rebalancer = new Rebalancer();
  readonly #ticker: Timer;
  readonly #plans: Record<'own' | 'peer', LinkPlan>;
  /** The lanes that either end has had use for in this session. */
  #needs = { own: [] as LaneKey[], peer: [] as LaneKey[] };
  #retireAtMs = Infinity;

  constructor(owner: LinksOwner, lanes: LaneSet, dials: boolean, plans: Record<'own' | 'peer', LinkPlan>) {
    this.#plans = plans;
    this.#owner = owner;
    this.#lanes = lanes;
    this.#dials = dials;
    this.#ticker = new Timer(owner.clock, () => this.#tick());
  }

  get needs(): LaneKey[] {
    return this.#needs.own;
  }

  /** For the end that dials: the lanes that there should be. */
  get wanted(): LaneKey[] {
    const names = this.#planned.map(({ name }) => name);
    // Links that are set wrongly, at either end, must not part the two ends for good.
    const isHopeless = (name: string): boolean => !this.#lanes.find(name) && this.#healthOf(name).cause !== undefined;
    if (names.every(isHopeless)) names.push(PLAIN_LINK.name);
    const needed = [...this.#needs.own, ...this.#needs.peer].filter(({ link }) => this.#lanes.find(link));
    return [...[...new Set(names)].map((link) => ({ link, class: BASE_CLASS })), ...needed].slice(0, MAX_LANES);
  }

  get status(): Omit<LinkStatus, 'flows' | 'bytes'>[] {
    const nowMs = this.#owner.clock.nowMs();
    return this.#known.map(({ name }) => {
      const [health, lanes] = [this.#healthOf(name), this.#lanesOf(name)];
      const isInUse = this.inUse.some((link) => link.name === name);
      const doubt = isInUse ? undefined : health.doubt(nowMs);
      const state = isInUse ? 'up' : !health.works ? 'down' : doubt ? 'held' : 'standby';
      const isDown = state === 'down';
      return {
        ...{ name, state, cause: isDown ? (health.cause ?? 'it has not connected yet') : doubt },
        rttMs: isDown ? undefined : lanes[0]?.rttMs,
        loss: isDown ? undefined : lossOf(lanes),
        classes: lanes.map((lane) => lane.class),
      };
    });
  }

  /** Where the peer says that this link can be dialled. */
  addressOf(link: string): string | undefined {
    return this.#plans.peer.links.find(({ name }) => name === link)?.address || undefined;
  }

  setPlan(whose: 'own' | 'peer', plan: LinkPlan): void {
    if (JSON.stringify(plan) === JSON.stringify(this.#plans[whose])) return;
    this.#plans[whose] = plan;
    for (const name of this.#health.keys())
      if (!this.#known.some((link) => link.name === name)) this.#health.delete(name);
    this.review('lanes');
  }

  peerNeeds(keys: LaneKey[]): void {
    this.#needs.peer = keys;
    this.#owner.linksChanged();
  }

  /** A link could not be dialled, or its base lane has closed. */
  failed(link: string, cause: string): void {
    if (!this.#lanes.find(link)) this.#healthOf(link).failed(cause, this.#owner.clock.nowMs());
  }

  /** Until its own lane is proven, a flow takes its link's base lane. */
  laneFor(flow: Flow): SendingLane | undefined {
    const link =
      this.#pinOf(flow) ??
      this.#rebalancer.linkOf(flow) ??
      linkFor(flow.route, this.#plan.hashFields, this.preferred)?.name;
    if (link === undefined) return undefined;
    const laneClass = this.#laneClassOf(flow, link);
    const lane = this.#lanes.find(link, laneClass);
    if (lane?.wire.isProven) return lane;
    const { own } = this.#needs;
    if (!lane && own.length < MAX_LANES && !own.some((key) => key.link === link && key.class === laneClass)) {
      this.#needs.own = [...own, { link, class: laneClass }];
      this.#owner.linksChanged();
    }
    return this.#lanes.find(link);
  }

  /** Works out anew which links are in use. */
  review(after: 'lanes' | 'time'): void {
    const nowMs = this.#owner.clock.nowMs();
    const present = this.#known.filter(({ name }) => this.#lanes.find(name));
    const working = present.filter(({ name }) => this.#lanes.find(name)!.wire.isProven);
    for (const { name } of working) this.#healthOf(name).worked(lossOf(this.#lanesOf(name)), nowMs);
    const planned = working.filter((link) => this.#planned.includes(link));
    const trusted = planned.filter(({ name }) => !this.#healthOf(name).doubt(nowMs));
    const choices = [trusted.filter(({ backup }) => !backup), trusted, planned, working, present];
    const choice = (): string =>
      JSON.stringify([this.inUse, this.preferred].map((some) => some.map(({ name }) => name)));
    const before = choice();
    this.inUse = choices.find(({ length }) => length) ?? [];
    const measured = this.inUse.map((link) => ({
      ...link,
      rttMs: this.#lanes.find(link.name)!.rttMs,
      isLossy: this.#healthOf(link.name).hasLostLately(nowMs),
    }));
    this.preferred = mayRebalance(this.#plan.hashFields) ? goodOf(measured) : this.inUse;

    const hasChoice = this.#known.length > 1;
    for (const { name } of present) {
      this.#lanes.find(name)!.wire.pace =
        hasChoice && this.inUse.some((link) => link.name === name) ? 'probing' : 'base';
    }
    if (planned.length && present.some((link) => !this.#planned.includes(link))) {
      this.#retireAtMs = Math.min(this.#retireAtMs, nowMs + RETIRE_MS);
    } else this.#retireAtMs = Infinity;
    if (hasChoice && present.length) this.#ticker.start(TICK_MS);
    else this.#ticker.stop();
    if (!present.length) {
      this.#needs = { own: [], peer: [] };
      for (const health of this.#health.values()) health.peerLeft(nowMs);
    }

    const hasChanged = before !== choice();
    if (hasChanged) this.#rebalancer.forget();
    if (!hasChanged && after === 'time') return;
    this.#owner.placeFlows();
    this.#owner.linksChanged();
  }

  /** That of the end that dials, unless it has no links. */
  get #plan(): LinkPlan {
    const { own, peer } = this.#plans;
    const [first, second] = this.#dials ? [own, peer] : [peer, own];
    return first.links.length ? first : second;
  }

  get #planned(): PlannedLink[] {
    return this.#plan.links.length ? this.#plan.links : [PLAIN_LINK];
  }

  /** Those that are planned, and any other that still has a lane. */
  get #known(): PlannedLink[] {
    const others = new Set(this.#lanes.all.map(({ link }) => link));
    for (const { name } of this.#planned) others.delete(name);
    return [...this.#planned, ...Array.from(others, (name) => ({ ...PLAIN_LINK, name }))];
  }

  #healthOf(link: string): LinkHealth {
    if (!this.#health.has(link)) this.#health.set(link, new LinkHealth());
    return this.#health.get(link)!;
  }

  #lanesOf(link: string): SendingLane[] {
    return this.#lanes.all.filter((lane) => lane.link === link);
  }

  /** Once the peer has had the lane for default flows made, this end uses it too, to spare the peer's base lane the ACKs. */
  #laneClassOf(flow: Flow, link: string): string {
    if (flow.class !== BASE_CLASS) return flow.class;
    const isSplit = this.#owner.isBaseReserved(link) || this.#lanes.find(link, BASE_FLOWS_CLASS)?.wire.isProven;
    return isSplit ? BASE_FLOWS_CLASS : BASE_CLASS;
  }

  #pinOf(flow: Flow): string | undefined {
    if (this.inUse.length < 2) return undefined;
    const pin = [...this.#plans.own.links, ...this.#plans.peer.links].find(({ classes }) =>
      classes.includes(flow.class),
    );
    return this.inUse.find(({ name }) => name === pin?.name)?.name;
  }

  #tick(): void {
    const silentMs = (link: string): number => Math.min(...this.#lanesOf(link).map(({ wire }) => wire.unheardMs));
    for (const { name } of this.inUse) {
      const base = this.#lanes.find(name);
      if (!base || silentMs(name) < SILENT_MS.dead + 2 * base.rttMs) continue;
      const isOtherHeard = this.#known.some((other) => silentMs(other.name) <= SILENT_MS.justNow);
      if (isOtherHeard) base.wire.close('nothing comes by this link');
    }
    if (this.#owner.clock.nowMs() >= this.#retireAtMs) {
      for (const link of this.#known) {
        if (!this.#planned.includes(link)) this.#lanes.find(link.name)?.wire.close('its link was removed');
      }
    }
    this.review('time');
    if (!mayRebalance(this.#plan.hashFields)) return;
    const loads = this.inUse.map(({ name, weight }) => ({ name, weight, lanes: this.#lanesOf(name) }));
    const moved = this.#rebalancer.review(loads, (flow) => !this.#pinOf(flow));
    if (moved) this.#owner.place(moved);
  }
}

function lossOf(lanes: SendingLane[]): number {
  const sum = (figure: 'sent' | 'resent'): number => lanes.reduce((sum, { wire }) => sum + wire.packets[figure], 0);
  // With few packets to go by, it errs towards none.
  return Math.min(1, sum('resent') / Math.max(20, sum('sent')));
}
