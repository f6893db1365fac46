/** Both sides of a site's proof that its hub can still manage it. A lane that is up proves nothing: it may be the last. */
import { randomBytes } from 'node:crypto';
import { KiB, Refusal } from '@wanopt/config';
import type { Control } from '../control.js';
import { type PeerCalls, Unanswered } from '../services/peer-calls.js';
import type { PeerRecord } from '../state/state.js';
import { CHECK } from './topics.js';

/** Each way: more than a status, or a request that corrects a mistake. In the time allowed, it takes 13 kbit/s. */
const PADDING_BYTES = 16 * KiB;
const TIMEOUT_MS = 20_000;

const padding = (): string => randomBytes(PADDING_BYTES).toString('base64');

export class HubProof {
  readonly #control: Control;
  readonly #calls: PeerCalls;

  constructor(control: Control, calls: PeerCalls) {
    this.#control = control;
    this.#calls = calls;
    calls.serve(CHECK, async ({ dialBack }, { pairId }) => {
      // In turn, since the site may just have announced other addresses.
      if (dialBack) await this.#dial(await control.inTurn(() => this.#peer(pairId)));
      return { padding: padding() };
    });
  }

  /** At the site. Rejects with the cause, unless a new connection is made and a call of some size crosses the tunnel. */
  async run(hubPairId: string): Promise<void> {
    const hub = this.#peer(hubPairId);
    const dialBack = !hub.address;
    if (!dialBack) await this.#dial(hub);
    try {
      await this.#calls.ask(hubPairId, CHECK, { padding: padding(), dialBack }, TIMEOUT_MS);
    } catch (error) {
      // A hub on 0.1.0 does not know the call, but has received all of it. It does dial a lane that it is asked for.
      if (!(error instanceof Unanswered && error.why === 'unknown')) throw error;
      if (dialBack && !(await this.#control.plane.requestLane(hubPairId, TIMEOUT_MS)))
        throw new Refusal(`${hub.name} was asked for a new connection, and none has come.`);
    }
  }

  #peer(pairId: string): PeerRecord {
    const peer = this.#control.state.peers().find((known) => known.pairId === pairId);
    if (peer) return peer;
    throw new Refusal('the two are no longer paired.');
  }

  /** Tries every address that a reconnect would. One that works is enough. */
  async #dial({ pairId, name, address, links }: PeerRecord): Promise<void> {
    if (!address) throw new Refusal(`${name} is not dialled from here.`);
    const addresses = new Set([address, ...(links?.links.flatMap((link) => link.address || []) ?? [])]);
    const probes = [...addresses].map(async (candidate) => {
      const probe = await this.#control.plane.probePeer(pairId, candidate);
      if (!probe.isReached) throw new Refusal(`${name} cannot be reached at ${candidate}: ${probe.cause}.`);
    });
    await Promise.any(probes).catch(({ errors }: AggregateError) => Promise.reject(errors[0] as Error));
  }
}
