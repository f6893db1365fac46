/** The lengths of time that history is summed over. All are cut by UTC. */
import type { Step } from '@wanopt/config';

export const MINUTE_MS = 60_000;
export const HOUR_MS = 60 * MINUTE_MS;
export const DAY_MS = 24 * HOUR_MS;

export interface Tier {
  /** As it is stored. */
  number: number;
  step: Step;
  /** The newest this many buckets are kept. Counting them, not ageing them, makes a wrong clock harmless. */
  keptBuckets: number;
  /** The start of the bucket that holds this moment. */
  floor(ms: number): number;
  /** The start of the bucket after the one that starts here. */
  next(atMs: number): number;
}

const every = (lengthMs: number): Pick<Tier, 'floor' | 'next'> => ({
  floor: (ms) => Math.floor(ms / lengthMs) * lengthMs,
  next: (atMs) => atMs + lengthMs,
});

function monthStart(ms: number, monthsLater: number): number {
  const date = new Date(ms);
  return Date.UTC(date.getUTCFullYear(), date.getUTCMonth() + monthsLater);
}

/** Finest first. A bucket of each is made of whole buckets of the one before. */
export const TIERS: readonly Tier[] = [
  { number: 0, step: 'minute', keptBuckets: 2 * 24 * 60, ...every(MINUTE_MS) },
  { number: 1, step: 'quarter', keptBuckets: 40 * 24 * 4, ...every(15 * MINUTE_MS) },
  { number: 2, step: 'hour', keptBuckets: 400 * 24, ...every(HOUR_MS) },
  { number: 3, step: 'day', keptBuckets: 3 * 366, ...every(DAY_MS) },
  {
    number: 4,
    step: 'month',
    keptBuckets: 30 * 12,
    floor: (ms) => monthStart(ms, 0),
    next: (atMs) => monthStart(atMs, 1),
  },
];

export const MINUTES = TIERS[0]!;

/** From its start up to its end, which is not part of it. */
export interface Span {
  fromMs: number;
  toMs: number;
}

/** The fewest buckets that make up a span of whole minutes, oldest first. */
export function* bucketsOf({ fromMs, toMs }: Span): Generator<{ tier: Tier; atMs: number }> {
  for (let atMs = fromMs; atMs < toMs;) {
    const tier = TIERS.findLast((some) => some.floor(atMs) === atMs && some.next(atMs) <= toMs)!;
    yield { tier, atMs };
    atMs = tier.next(atMs);
  }
}
