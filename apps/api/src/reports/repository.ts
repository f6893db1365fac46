/** The reports on the repository: as it was, and as it would have been if bigger. */
import type { Gauges } from '@wanopt/agent';
import type { DiskReport, RepositoryReport, Request, ScrubView } from '@wanopt/config';
import type { Figures } from '../history/figures.js';
import type { History } from '../history/history.js';
import { iso, type Period } from './period.js';

const hitRate = ({ lanBytes, dedupBytes }: Figures): number | null => (lanBytes ? dedupBytes / lanBytes : null);

export function repositoryReport(
  history: History,
  period: Period,
  asked: Request<'GET /reports/repository'>,
  { usedBytes, oldestAtMs, limitBytes, scrubs }: Gauges['repository'] & { limitBytes: number; scrubs: ScrubView[] },
): RepositoryReport {
  const { step, stretches } = period.cut(asked.step);
  const hitRates = history.figures(stretches, 'site', 'all').map(hitRate);
  const isWithin = (ms: number): boolean => ms >= period.fromMs && ms < period.toMs;
  return {
    ...{ ...period.covered, step, usedBytes, limitBytes },
    oldestAt: oldestAtMs === undefined ? null : iso(oldestAtMs),
    hitRate: hitRate(history.figures([period], 'site', 'all')[0]!),
    points: history.readings(stretches).map(({ usedBytes, oldestAgeSeconds }, i) => ({
      at: stretches[i]!.at,
      usedBytes,
      oldestAgeSeconds,
      hitRate: hitRates[i] ?? null,
    })),
    scrubs: scrubs.filter(({ finishedAt }) => isWithin(Date.parse(finishedAt))),
  };
}

/** `multiples` of `limitBytes` are the sizes to estimate. */
export function diskReport(history: History, period: Period, limitBytes: number, multiples: number[]): DiskReport {
  const { lanBytes, wanBytes, dedupBytes, compressionBytes, cacheBytes } = history.figures([period], 'site', 'all')[0]!;
  const misses = [...history.named(period, 'miss')];
  const literalBytes = lanBytes - dedupBytes - cacheBytes;
  // A byte that a bigger disk would have had is taken to have compressed as the period's other literals did.
  const costOfLiteral = literalBytes && 1 - compressionBytes / literalBytes;
  const points = [1, ...multiples].map((times) => {
    const sizeBytes = Math.round(times * limitBytes);
    // What only a smaller repository of the past has missed is no reason to raise today's.
    const gained = misses.filter(([size]) => Number(size) > limitBytes && Number(size) <= sizeBytes);
    const missedBytes = gained.reduce((sum, [, miss]) => sum + miss.lanBytes, 0);
    const extraBytes = Math.round(costOfLiteral * Math.min(missedBytes, literalBytes));
    return { sizeBytes, savedBytes: lanBytes - wanBytes + extraBytes, extraBytes };
  });
  return { ...period.covered, limitBytes, lanBytes, wanBytes, points };
}
