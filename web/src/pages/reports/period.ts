import type { Answer, Input, Step } from '@wanopt/config';
import { type Reading, useReading } from '../../api/answers';
import { call } from '../../api/call';
import { useRoute } from '../../shell/route';

export const REPORT_EVERY_MS = 5000;
// A chart of a few minutes still gets this many, so that it reads as a chart.
const MIN_POINTS = 15;
const MAX_ZOOMS = 3;

export interface Period {
  last?: string;
  from?: string;
  to?: string;
  timeZone: string;
}

export const TIME_ZONE = Intl.DateTimeFormat().resolvedOptions().timeZone;

/** The period in the page's address. */
export function usePeriod(): Period {
  const { query } = useRoute();
  const from = query.get('from');
  if (from) return { from, to: query.get('to') ?? undefined, timeZone: TIME_ZONE };
  return { last: query.get('last') ?? '24h', timeZone: TIME_ZONE };
}

type SeriesKey = 'GET /reports/savings' | 'GET /reports/wan' | 'GET /reports/repository';
type Point<Key extends SeriesKey> = Answer<Key>['points'][number];

export interface History<Key extends SeriesKey> {
  report: Answer<Key>;
  /** From where the history begins, if that is late in the period, and then in finer steps. */
  chart: { step: Step; points: Point<Key>[]; isCropped: boolean };
}

/** A report over time. Two minutes of history would be one sliver of a year's chart, so that is read again, closer. */
export function useHistory<Key extends SeriesKey>(
  key: Key,
  input: Input<Key>,
  hasData: (point: Point<Key>) => boolean,
): Reading<History<Key>> {
  const firstOf = (points: Point<Key>[]) => points.findIndex(hasData);
  const read = async (): Promise<History<Key>> => {
    const report = await call(key, input);
    let closest = report;
    for (let zooms = 0; zooms < MAX_ZOOMS && !input.step && closest.step !== 'minute'; zooms++) {
      const first = firstOf(closest.points);
      if (first < closest.points.length / 2) break;
      const fromMs = Math.min(Date.parse(closest.points[first]!.at), Date.parse(report.to) - MIN_POINTS * 60_000);
      const closer = await call(key, { ...input, last: undefined, from: new Date(fromMs).toISOString() });
      if (closer.step === closest.step) break;
      closest = closer;
    }
    const points: Point<Key>[] = closest.points;
    const first = firstOf(points);
    const start = first < points.length / 2 ? 0 : Math.max(0, Math.min(first, points.length - MIN_POINTS));
    return {
      report,
      chart: { step: closest.step, points: points.slice(start), isCropped: start > 0 || closest !== report },
    };
  };
  return useReading(key, ['history', input], read, REPORT_EVERY_MS);
}
