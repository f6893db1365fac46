import type { LaneKey } from '@wanopt/tunnel';

/** A peer that has just started waits this long for its traffic, at most. */
const REDIAL_MS = { first: 100, most: 400 };

/** A lane, and between which addresses it is to run. */
export interface Call {
  key: LaneKey;
  source: string | undefined;
  address: string;
  /** The peer has announced the address for this link. Otherwise it is the one in this end's own record of the peer. */
  isAnnounced: boolean;
}

const nameOf = ({ key, source, address }: Call): string => JSON.stringify([key.link, key.class, source, address]);

/** Keeps one attempt going for each call that is wanted, with longer pauses while it fails. */
export class Dialler {
  readonly #wanted: () => Call[];
  readonly #dial: (call: Call) => void;
  /** Those being dialled or in use; and those that wait to be dialled again. */
  readonly #busy = new Map<string, NodeJS.Timeout | undefined>();
  readonly #failing = new Map<string, { pauseMs: number }>();
  #isStopped = false;

  /** Each call of `dial` must be followed by one of `ended`, in a later turn. */
  constructor(wanted: () => Call[], dial: (call: Call) => void) {
    this.#wanted = wanted;
    this.#dial = dial;
  }

  /** Whether its last attempt came to nothing. */
  hasFailed(call: Call): boolean {
    return this.#failing.has(nameOf(call));
  }

  review(): void {
    for (const call of this.#isStopped ? [] : this.#wanted()) {
      if (this.#busy.has(nameOf(call))) continue;
      this.#busy.set(nameOf(call), undefined);
      this.#dial(call);
    }
  }

  ended(call: Call, hasFailed: boolean): void {
    if (this.#isStopped) return;
    const name = nameOf(call);
    const pauseMs = hasFailed
      ? Math.min(REDIAL_MS.most, 2 * (this.#failing.get(name)?.pauseMs ?? REDIAL_MS.first))
      : REDIAL_MS.first;
    if (hasFailed) this.#failing.set(name, { pauseMs });
    else this.#failing.delete(name);
    const again = (): void => {
      this.#busy.delete(name);
      this.review();
      if (!this.#busy.has(name)) this.#failing.delete(name);
    };
    // Spread out, so that a hub's branches do not all come back in the same instant.
    this.#busy.set(name, setTimeout(again, pauseMs * (0.5 + Math.random() / 2)));
  }

  stop(): void {
    this.#isStopped = true;
    for (const timer of this.#busy.values()) clearTimeout(timer);
  }
}
