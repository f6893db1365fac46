import type { Step } from '@wanopt/config';
import { formatDuration, formatRate, formatSize } from '@wanopt/config/portable';
import { percentText } from '../ui/figures';

export interface Unit {
  format: (value: number) => string;
  /** The round quantity, such as 1 MiB, of which ticks near this value are multiples. */
  base: (value: number) => number;
  /** The top of a chart in which all is zero. */
  least: number;
}

export const UNITS = {
  bytes: { format: formatSize, base: (value) => 1024 ** Math.floor(Math.log2(value) / 10), least: 1024 },
  rate: { format: formatRate, base: () => 1, least: 1000 },
  share: { format: percentText, base: () => 1, least: 1 },
  seconds: {
    format: (seconds) => formatDuration(1000 * seconds),
    base: (value) => [86_400, 3600, 60].find((unit) => value >= unit) ?? 1,
    least: 60,
  },
} satisfies Record<string, Unit>;

/** Round values that take in zero, `min` and `max`. */
export function ticksOf(min: number, max: number, unit: Unit, count: number): number[] {
  const [low, high] = [Math.min(0, min), Math.max(max, unit.least)];
  const rough = (high - low) / count;
  const base = unit.base(rough);
  const power = 10 ** Math.floor(Math.log10(rough / base));
  const nice = [1, 2, 2.5, 5, 10].map((factor) => factor * power).find((size) => size * base >= rough)!;
  const step = base * (nice === 1000 && base > 1 ? 1024 : nice);
  const first = Math.floor(low / step);
  return Array.from({ length: Math.ceil(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

const format = (options: Intl.DateTimeFormatOptions) =>
  new Intl.DateTimeFormat(undefined, { hourCycle: 'h23', ...options });
const CLOCK = format({ hour: '2-digit', minute: '2-digit' });
const DAY = format({ month: 'short', day: 'numeric' });
const DAY_AND_CLOCK = format({ month: 'short', day: 'numeric', hour: '2-digit', minute: '2-digit' });
const DATE = format({ dateStyle: 'medium' });
const MONTH = format({ month: 'short', year: 'numeric' });

export const STEP_WORDS: Record<Step, string> = {
  minute: 'minute',
  quarter: '15 minutes',
  hour: 'hour',
  day: 'day',
  month: 'month',
};

export const stepName = (at: string, step: Step): string =>
  (step === 'month' ? MONTH : step === 'day' ? DATE : DAY_AND_CLOCK).format(new Date(at));

/** A place along the bottom of a chart. Of those that fit, the ones with the highest `roundness` are labelled. */
export interface Slot {
  name: string;
  label: string;
  roundness: number;
}

const ROUND_MINUTES = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720];

export function timeSlots(points: { at: string }[], step: Step): Slot[] {
  return points.map(({ at }) => {
    const date = new Date(at);
    const minutes = 60 * date.getHours() + date.getMinutes();
    const name = stepName(at, step);
    if (step === 'month') return { name, label: MONTH.format(date), roundness: 0 };
    if (step === 'day') return { name, label: DAY.format(date), roundness: date.getDate() === 1 ? 1 : 0 };
    if (!minutes) return { name, label: DAY.format(date), roundness: 1440 };
    return { name, label: CLOCK.format(date), roundness: ROUND_MINUTES.findLast((round) => minutes % round === 0)! };
  });
}

/** The indexes of the slots to label: at most `room`, at even distances, and on round times where there are any. */
export function labelled(slots: Slot[], room: number): number[] {
  const indexes = slots.map((_, i) => i);
  const levels = [...new Set(slots.map(({ roundness }) => roundness))].sort((a, b) => a - b);
  let chosen = indexes;
  for (const level of levels) {
    if (chosen.length <= room) break;
    const round = indexes.filter((i) => slots[i]!.roundness >= level);
    const gaps = round.slice(1).map((index, i) => index - round[i]!);
    if (gaps.length && Math.max(...gaps) < 1.5 * Math.min(...gaps)) chosen = round;
  }
  const every = Math.ceil(chosen.length / room);
  return chosen.filter((_, i) => i % every === 0);
}
