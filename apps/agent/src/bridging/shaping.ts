import { isDeepStrictEqual } from 'node:util';
import { bitsPerSecondOf, codeOf, DEFAULT_CLASS, parseHostPort } from '@wanopt/config/plain';
import { BridgeError, Shaper, type ShapingPlan } from '@wanopt/intercept';
import type { BridgePorts, Policy, ShapingStatus } from '../commands.js';
import { guessesOf } from './guesses.js';

// Nothing tells us when a gateway has a new MAC address.
const REVIEW_MS = 5000;
// A script that removes a qdisc may be about to add its own.
const AFTER_REMOVAL_MS = 300;
const SSH_PORT = 22;

type Place = BridgePorts & { bridge: string };

interface Wanted {
  plan: ShapingPlan;
  names: { links: string[]; classes: string[] };
}

const listenersOf = ({ settings }: Policy): string[] => [settings['admin.listen'], settings['tunnel.listen']];

function wantedBy(policy: Policy): Wanted | undefined {
  const { settings, classes, bridge } = policy;
  const links = policy.links.length
    ? policy.links
    : [{ name: '', rate: settings['wan.uploadRate'], gateway: undefined }];
  if (!bridge || !settings['qos.shaping'] || !links[0]!.rate) return undefined;
  const plan = {
    links: links.map(({ rate, gateway }) => ({
      rate,
      gateway,
      classes: classes.map(({ priority, share, ceiling }) => ({
        priority,
        share: bitsPerSecondOf(share, rate),
        ceiling: bitsPerSecondOf(ceiling, rate),
      })),
    })),
    classes: classes.map(({ name, dscp }) => ({ code: codeOf(name), dscp })),
    defaultClass: classes.findIndex(({ name }) => name === DEFAULT_CLASS),
    guesses: guessesOf(policy),
    managementPorts: [SSH_PORT, ...listenersOf(policy).map((listen) => parseHostPort(listen).port)],
  };
  return { plan, names: { links: links.map(({ name }) => name), classes: classes.map(({ name }) => name) } };
}

/** Keeps the WAN port shaped as the policy wants. Nothing here rejects: a failure leaves the port unshaped, and says why. */
export class Shaping {
  #terms: unknown;
  #wanted: Wanted | undefined;
  #place: Place | undefined;
  #running: { place: Place; shaper: Shaper; isClear: boolean } | undefined;
  #shaped: Wanted | undefined;
  #fault: string | undefined;
  #queue: Promise<unknown> = Promise.resolve();
  #timer: NodeJS.Timeout | undefined;
  #removals: { close(): void } | undefined;

  /** It takes effect with the next `keep`. */
  want(policy: Policy): void {
    const { settings, bridge, links, classes, rules, applications } = policy;
    const chosen = [settings['qos.shaping'], settings['wan.uploadRate'], listenersOf(policy)];
    const terms = [chosen, bridge, links, classes, rules, applications];
    // With many rules a plan is costly, and most changes of policy leave it as it is.
    if (!isDeepStrictEqual(terms, this.#terms)) this.#wanted = wantedBy(policy);
    this.#terms = terms;
  }

  /** `place` is undefined while the bridge is not set up. */
  keep(place: Place | undefined): Promise<unknown> {
    this.#place = place;
    return (this.#queue = this.#queue.then(async () => {
      clearTimeout(this.#timer);
      this.#timer = undefined;
      await this.#bringInLine();
      if (this.#running?.isClear === false && !this.#timer) this.#reviewIn(REVIEW_MS);
    }));
  }

  async status(): Promise<ShapingStatus | undefined> {
    if (!this.#wanted) return undefined;
    const [shaped, shaper] = [this.#shaped, this.#running?.shaper];
    if (!shaped || !shaper)
      return { fault: this.#fault ?? 'the bridge is not set up yet. See `wanopt doctor`.', classes: [] };
    const countsOf = await shaper.counts().catch(() => undefined);
    const { links, classes } = shaped.names;
    const rows = links.flatMap((link, linkAt) =>
      classes.flatMap((name, classAt) => (countsOf ? { link, class: name, ...countsOf(linkAt, classAt) } : [])),
    );
    return { fault: undefined, classes: rows };
  }

  #reviewIn(delayMs: number): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => void this.keep(this.#place), delayMs).unref();
  }

  #stopWatching(): void {
    this.#removals?.close();
    this.#removals = undefined;
  }

  async #bringInLine(): Promise<void> {
    const [place, wanted] = [this.#place, this.#wanted];
    if (JSON.stringify(place) !== JSON.stringify(this.#running?.place)) {
      await this.#clear();
      // It is not known to be clear, since a run that was killed leaves its qdisc.
      this.#running = place && { place, shaper: new Shaper(place), isClear: false };
      this.#fault = undefined;
    }
    const running = this.#running;
    if (!running || !wanted) return this.#clear();
    try {
      running.isClear = false;
      await running.shaper.apply(wanted.plan);
      this.#shaped = wanted;
      this.#fault = undefined;
      this.#removals ??= Shaper.watch(() => this.#reviewIn(AFTER_REMOVAL_MS));
    } catch (error) {
      this.#stopWatching();
      this.#fault = error instanceof BridgeError ? error.message : `${String(error)}. Run \`wanopt doctor\`.`;
      this.#shaped = undefined;
      await running.shaper.remove().catch(() => {});
    }
  }

  async #clear(): Promise<void> {
    const running = this.#running;
    this.#shaped = undefined;
    this.#stopWatching();
    if (!running || running.isClear) return;
    running.isClear = await running.shaper.remove().then(
      () => true,
      () => false,
    );
  }
}
