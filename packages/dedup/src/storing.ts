import type { Run } from './matcher.js';
import type { SenderSegments } from './segments.js';

// A run this long costs next to nothing to cite again. Shorter ones are stored again, together, as one.
const LONG_RUN_BYTES = 64 * 1024;

/**
 * Chooses which blocks to store, as [first, after last] pairs. New blocks are stored, and so are known ones that are
 * scattered or about to be evicted: a repeat is then a few long runs, and what is in use stays.
 * @param end where the bytes at hand end; a run that reaches it may yet prove long
 */
export function blocksToStore(
  ends: Uint32Array,
  runs: Run[],
  end: number,
  segments: SenderSegments,
): [number, number][] {
  const fresh = runs.filter((run) => !segments.isAging(run.segment));
  const endOf = (run: Run): number => run.start + run.length;
  const long = fresh.filter((run) => endOf(run) === end || endOf(run) - run.heldFrom >= LONG_RUN_BYTES);
  const inOneOf = (among: Run[], first: number, afterLast: number): boolean =>
    among.some((run) => run.heldFrom <= (ends[first - 1] ?? 0) && endOf(run) >= ends[afterLast - 1]!);

  const chosen: [number, number][] = [];
  for (let block = 0; block < ends.length; block++) {
    if (inOneOf(long, block, block + 1)) continue;
    const last = chosen.at(-1);
    if (last?.[1] === block) last[1]++;
    else chosen.push([block, block + 1]);
  }
  // A short run on its own would be no longer for being stored again.
  return chosen.filter(([first, afterLast]) => !inOneOf(fresh, first, afterLast));
}
