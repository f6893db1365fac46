import type { Request, Settings, WanReport } from '@wanopt/config';
import type { History } from '../history/history.js';
import type { Period } from './period.js';

/** Shares of the link's rate. */
const SATURATED_FROM = 0.9;
const IDLE_BELOW = 0.01;
/** For a link whose rate is unknown. */
const IDLE_BELOW_BPS = 10_000;

const bps = (bytes: number, ms: number): number | null => (ms ? Math.round((8000 * bytes) / ms) : null);

export function wanReport(
  history: History,
  period: Period,
  asked: Request<'GET /reports/wan'>,
  settings: Settings,
): WanReport {
  const { step, stretches } = period.cut(asked.step);
  const [whole, allRates] = [history.readings([period])[0]!, history.rates(period)];
  const use = (way: 'upload' | 'download'): WanReport['upload'] => {
    const [rates, rateBps] = [allRates[way], settings[`wan.${way}Rate`] || null];
    const seconds = (holds: (bps: number) => boolean): number => rates.msWhere(holds) / 1000;
    return {
      rateBps,
      meanBps: bps(whole[`${way}Bytes`], whole.measuredMs) ?? 0,
      p95Bps: Math.round(rates.percentile(0.95)),
      peakBps: Math.round(rates.peakBps),
      measuredSeconds: whole.measuredMs / 1000,
      saturatedSeconds: rateBps && seconds((some) => some >= SATURATED_FROM * rateBps),
      idleSeconds: seconds((some) => some < (rateBps ? IDLE_BELOW * rateBps : IDLE_BELOW_BPS)),
    };
  };
  const points = history.readings(stretches).map(({ measuredMs, uploadBytes, downloadBytes }, i) => ({
    at: stretches[i]!.at,
    uploadBps: bps(uploadBytes, measuredMs),
    downloadBps: bps(downloadBytes, measuredMs),
  }));
  return { ...period.covered, step, upload: use('upload'), download: use('download'), points };
}
