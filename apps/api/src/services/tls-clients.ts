import type { TlsEvent } from '@wanopt/agent';
import type { Alarm } from '@wanopt/config';
import { ownAct } from '../audit/act.js';
import type { Control } from '../control.js';

const MAX_OUTCOMES = 20_000;
const REMEMBER_MS = 86_400_000;
/** One device that lacks the CA is no reason for an alarm, even where it is the only client so far. */
const MIN_REFUSING = 2;

interface Outcome {
  host: string;
  client: string;
  accepts: boolean;
  atMs: number;
}

/** A client that accepts our certificate for any of these hosts has the CA, and so does not count as refusing. */
function mostRefuse(outcomes: Outcome[]): string | undefined {
  const all = new Set(outcomes.map(({ client }) => client)).size;
  const refusing = all - new Set(outcomes.filter(({ accepts }) => accepts).map(({ client }) => client)).size;
  return refusing >= MIN_REFUSING && refusing > all / 2 ? `${refusing} of ${all} clients refuse` : undefined;
}

/** Stores and expires the bypasses that the data plane learns, and raises an alarm when most clients refuse our CA. */
export class TlsClients {
  readonly #control: Control;
  /** Since the start, so that stored refusals are not weighed against acceptances that a restart has forgotten. */
  readonly #outcomes = new Map<string, Outcome>();

  constructor(control: Control) {
    this.#control = control;
  }

  async handleEvent(event: TlsEvent): Promise<void> {
    if (event.kind === 'tlsClient') return this.#record(event.host, event.client, event.accepts);
    const { host, reason, client } = event;
    const atMs = Date.now();
    if (client === undefined) {
      return this.#control.learn(ownAct('Bypass a host'), ({ tls }) =>
        tls.putBypassed({ host, reason, client: null, atMs }),
      );
    }
    if (reason === 'pinned') this.#record(host, client, false);
    const expiresAtMs = atMs + this.#control.settings['tls.bypassTimeout'];
    await this.#control.learn(ownAct('Bypass a host for one client'), ({ tls }) =>
      tls.putBypassedClient({ host, client, reason, atMs, expiresAtMs }),
    );
  }

  /** The data plane ends a bypass on time by itself. This only deletes its record. */
  async deleteExpired(): Promise<void> {
    if (!this.#control.state.tls.hasExpiredClients(Date.now())) return;
    await this.#control.learn(ownAct('End bypasses that have expired'), ({ tls }) =>
      tls.deleteExpiredClients(Date.now()),
    );
  }

  alarms(): Alarm[] {
    const bypassed = new Set(this.#control.state.tls.bypassedClients().map(({ host, client }) => `${host} ${client}`));
    if (bypassed.size < MIN_REFUSING || !this.#control.settings['tls.hosts'].length) return [];
    const outcomes = [...this.#outcomes]
      .filter(([key, { accepts, atMs }]) => (accepts ? performance.now() - atMs < REMEMBER_MS : bypassed.has(key)))
      .map(([, outcome]) => outcome);
    const byHost = new Map<string, Outcome[]>();
    for (const outcome of outcomes) {
      if (!byHost.has(outcome.host)) byHost.set(outcome.host, []);
      byHost.get(outcome.host)!.push(outcome);
    }
    const remedy =
      'Install the CA from `wanopt tls ca export` on the clients that `wanopt tls status` lists, and run `wanopt tls retry HOST`. If an application pins the certificate, take its host out of tls.hosts.';
    for (const [hosts, some] of [...byHost, ['the listed hosts', outcomes] as const]) {
      const share = mostRefuse(some);
      if (share) return [{ code: 'tls-refused', cause: `${share} our certificate for ${hosts}`, remedy }];
    }
    return [];
  }

  #record(host: string, client: string, accepts: boolean): void {
    const key = `${host} ${client}`;
    this.#outcomes.delete(key);
    this.#outcomes.set(key, { host, client, accepts, atMs: performance.now() });
    if (this.#outcomes.size > MAX_OUTCOMES) this.#outcomes.delete(this.#outcomes.keys().next().value!);
  }
}
