import { addNamed, type Dimension, type Figures, MAX_NAMES } from './figures.js';
import { Rates } from './rates.js';

/** What was measured at intervals, rather than counted. */
export interface Readings {
  measuredMs: number;
  uploadBytes: number;
  downloadBytes: number;
  /** Of the repository, as last read; null if it never was, and the age also if it was empty. */
  usedBytes: number | null;
  oldestAgeSeconds: number | null;
}

export type LinkRates = Record<'upload' | 'download', Rates>;

export const noReadings = (): Readings => ({
  measuredMs: 0,
  uploadBytes: 0,
  downloadBytes: 0,
  usedBytes: null,
  oldestAgeSeconds: null,
});

export const noRates = (): LinkRates => ({ upload: new Rates(), download: new Rates() });

export function addReadings(sum: Readings, later: Readings): Readings {
  sum.measuredMs += later.measuredMs;
  sum.uploadBytes += later.uploadBytes;
  sum.downloadBytes += later.downloadBytes;
  if (later.usedBytes !== null) [sum.usedBytes, sum.oldestAgeSeconds] = [later.usedBytes, later.oldestAgeSeconds];
  return sum;
}

export function addRates(sum: LinkRates, more: LinkRates): LinkRates {
  for (const way of ['upload', 'download'] as const) sum[way].add(more[way]);
  return sum;
}

/** All that is known of one stretch of time, in memory. */
export class Bucket {
  readonly figures = new Map<Dimension, Map<string, Figures>>();
  readonly readings = noReadings();
  readonly rates = noRates();

  /** A name past the limit is left out. Reports then count it among the others. */
  count(dimension: Dimension, name: string, figures: Partial<Figures>): void {
    let named = this.figures.get(dimension);
    if (!named) this.figures.set(dimension, (named = new Map<string, Figures>()));
    if (named.size < MAX_NAMES || named.has(name)) addNamed(named, name, figures);
  }

  /** One sample of the link and the repository. */
  measure(sample: Readings): void {
    addReadings(this.readings, sample);
    const { measuredMs, uploadBytes, downloadBytes } = sample;
    if (!measuredMs) return;
    this.rates.upload.note((8000 * uploadBytes) / measuredMs, measuredMs);
    this.rates.download.note((8000 * downloadBytes) / measuredMs, measuredMs);
  }

  absorb(later: Bucket): void {
    for (const [dimension, named] of later.figures)
      for (const [name, figures] of named) this.count(dimension, name, figures);
    addReadings(this.readings, later.readings);
    addRates(this.rates, later.rates);
  }
}
