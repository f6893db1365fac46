import { FIGURES } from '@wanopt/adapters/figures';

const TOTALS = [
  'lanBytes',
  'wanBytes',
  'flowsCarried',
  /** TCP connections that crossed the bridge as they were; and those of them seen in one direction only. */
  'flowsPassed',
  'flowsOneWay',
  /** Callers on the tunnel port that were no peer. */
  'refusedStrangers',
  /** Joiners with an unknown, used or expired token. */
  'refusedTokens',
  /** Connections to a target that is not served: by any peer, or, when a peer asks, by this site. */
  'refusedTargets',
  /** Connections past the limit on flows; and past that on handshakes, or too slow in theirs. */
  'refusedAtLimit',
  'refusedHandshakes',
  'threadRestarts',
] as const;

const NAMES = [...TOTALS, ...FIGURES];

export type Totals = Record<(typeof TOTALS)[number], number>;
export type AdapterFigures = Record<(typeof FIGURES)[number], number>;

/** Counts since the start, in memory that all threads share and that outlives each of them. */
export class Tally {
  readonly #counts: BigInt64Array;

  static allocate(): SharedArrayBuffer {
    return new SharedArrayBuffer(NAMES.length * BigInt64Array.BYTES_PER_ELEMENT);
  }

  constructor(memory: SharedArrayBuffer) {
    this.#counts = new BigInt64Array(memory);
  }

  add(name: (typeof NAMES)[number], count = 1): void {
    Atomics.add(this.#counts, NAMES.indexOf(name), BigInt(count));
  }

  read(): { totals: Totals; adapters: AdapterFigures } {
    const some = <Name extends (typeof NAMES)[number]>(names: readonly Name[]): Record<Name, number> =>
      Object.fromEntries(
        names.map((name) => [name, Number(Atomics.load(this.#counts, NAMES.indexOf(name)))]),
      ) as Record<Name, number>;
    return { totals: some(TOTALS), adapters: some(FIGURES) };
  }
}
