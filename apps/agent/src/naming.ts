import { isDeepStrictEqual } from 'node:util';
import { areSameNames, Classifier, type Namer, type Transport } from '@wanopt/classify';
import { compileRules, type HostPort, type Judge, type Names } from '@wanopt/config/plain';
import type { Policy } from './commands.js';
import { SharedNames } from './shared-names.js';

export const MAX_EXPECTATIONS = 4096;
const MAX_SERVERS = 4096;
/** A data connection follows its announcement at once, but a phone may ring for minutes. */
export const EXPECTATION_LIFE_MS = { tcp: 30_000, udp: 300_000 };
export const SERVER_LIFE_MS = 600_000;

const keyOf = (transport: Transport, { host, port }: HostPort): string => `${transport} ${host} ${port}`;

/** The same in every thread, and not moved when the time of day is set. */
const monotonicMs = (): number => Number(process.hrtime.bigint() / 1_000_000n);

/** Spares the other threads a message, where the entry is right and has half its life left. */
function refresh(shared: SharedNames, key: string, names: Names, lifeMs: number, nowMs: number): void {
  const entry = shared.get(key);
  if (!entry || !areSameNames(entry.names, names) || entry.untilMs - nowMs < lifeMs / 2) shared.set(key, names, lifeMs);
}

/** One thread's way to name flows, and to judge them by the rules. What its flows teach it, all threads learn. */
export class Naming {
  judge: Judge = compileRules([]);
  readonly #classifier = new Classifier();
  readonly #expected: SharedNames;
  readonly #servers: SharedNames;
  readonly #nowMs: () => number;

  constructor(nowMs = monotonicMs) {
    this.#nowMs = nowMs;
    this.#expected = new SharedNames('wanopt expectations', MAX_EXPECTATIONS, nowMs);
    this.#servers = new SharedNames('wanopt servers', MAX_SERVERS, nowMs);
    const classifier = this.#classifier;
    classifier.onExpectation = ({ transport, endpoint, names }) =>
      refresh(this.#expected, keyOf(transport, endpoint), names, EXPECTATION_LIFE_MS[transport], nowMs());
    classifier.expected = (transport, endpoint) => this.#expected.get(keyOf(transport, endpoint))?.names;
    classifier.onFound = (server, names) => this.#remember(keyOf('tcp', server), names);
    classifier.remembered = (server) => this.#servers.get(keyOf('tcp', server))?.names;
  }

  apply({ applications, rules, classes }: Pick<Policy, 'applications' | 'rules' | 'classes'>): void {
    if (!isDeepStrictEqual(applications, this.#classifier.applications)) {
      this.#classifier.applications = applications;
      this.#servers.clear();
    }
    this.judge = compileRules(rules, classes, applications);
  }

  begin(transport: Transport, client: HostPort, server: HostPort): Namer {
    return this.#classifier.begin(transport, client, server);
  }

  /** A thread that ends need not call it. */
  close(): void {
    this.#expected.close();
    this.#servers.close();
  }

  /** One address may serve many hosts. Then only what its flows have in common is a fair guess for the next. */
  #remember(key: string, names: Names): void {
    const before = this.#servers.get(key)?.names;
    if (!before && !names.length) return;
    const common = names.filter((name) => before?.includes(name));
    // It is not renewed by a flow that says more, so that a server which has changed is learnt afresh in time.
    if (before?.length && common.length === before.length && common.length < names.length) return;
    refresh(this.#servers, key, common.length ? common : names, SERVER_LIFE_MS, this.#nowMs());
  }
}
