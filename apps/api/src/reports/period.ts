import { parseDuration, quoted, Refusal, type Step, STEPS } from '@wanopt/config';
import type { History } from '../history/history.js';
import { DAY_MS, HOUR_MS, MINUTE_MS, MINUTES, type Span, TIERS } from '../history/tiers.js';
import { Zone } from './zone.js';

const EARLIEST_MS = Date.UTC(2000, 0);
const MAX_POINTS = 10_000;
/** The step that suits a period of up to this long. */
const SUITED: [Step, number][] = [
  ['minute', 3 * HOUR_MS],
  ['quarter', 2 * DAY_MS],
  ['hour', 8 * DAY_MS],
  ['day', 400 * DAY_MS],
  ['month', Infinity],
];
const MOMENT = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(?::[0-5]\d(?:\.\d{1,9})?)?(Z|[+-]\d\d:[0-5]\d)?)?$/;

export interface Asked {
  last?: string | undefined;
  from?: string | undefined;
  to?: string | undefined;
  timeZone: string;
}

export const iso = (ms: number): string => new Date(ms).toISOString();

/** In whole minutes, rounded so as to take in the moment that was named. */
function parseMoment(text: string, zone: Zone, end: 'from' | 'to'): number {
  const [, date, time, offset] = MOMENT.exec(text) ?? [];
  const wallMs = Date.parse(`${date}T${time ?? '00:00'}Z`);
  const exactMs = offset && Date.parse(`${date}T${time}${offset}`);
  if (!date || Number.isNaN(wallMs) || Number.isNaN(exactMs) || !iso(wallMs).startsWith(date)) {
    throw new Refusal(
      `${quoted(text)} is not a time. Write one like 2026-03-31, 2026-03-31T14:00 or 2026-03-31T12:00Z.`,
    );
  }
  if (!time) return zone.momentOf(wallMs + (end === 'to' ? DAY_MS : 0));
  const isPastTheMinute = /[T ]\d\d:\d\d:[0.]*[1-9]/.test(text);
  return (exactMs || zone.momentOf(wallMs)) + (end === 'to' && isPastTheMinute ? MINUTE_MS : 0);
}

function parseSpan({ last, from, to }: Asked, zone: Zone, nowMs: number): Span {
  if (last !== undefined && (from ?? to) !== undefined)
    throw new Refusal('a period has `last`, or `from` and `to`. Give only one kind.');
  if (to !== undefined && from === undefined) throw new Refusal('this period has no start. Give `from` as well.');
  const fromMs = from === undefined ? nowMs - parseDuration(last ?? '24h') : parseMoment(from, zone, 'from');
  const toMs = to === undefined ? Infinity : parseMoment(to, zone, 'to');
  if (fromMs < EARLIEST_MS) throw new Refusal('this period starts before the year 2000. Choose a later start.');
  if (fromMs > nowMs)
    throw new Refusal(`this period has not begun: it is ${iso(nowMs)} here. Choose an earlier start.`);
  if (toMs <= fromMs) throw new Refusal('this period ends before it starts. Choose a later end.');
  return { fromMs: MINUTES.floor(fromMs), toMs: Math.min(toMs, MINUTES.next(MINUTES.floor(nowMs))) };
}

export interface Stretch extends Span {
  /** When its step starts, which for the first may be before the period does. */
  at: string;
  seconds: number;
}

/** The time that a report covers: what was asked for, with its ends moved to bounds that history still has. */
export class Period implements Span {
  readonly fromMs: number;
  readonly toMs: number;
  readonly zone: Zone;
  readonly #asked: Span;
  readonly #history: History;
  readonly #nowMs: number;

  constructor(asked: Asked, history: History, nowMs: number) {
    this.zone = new Zone(asked.timeZone);
    this.#history = history;
    this.#nowMs = nowMs;
    const { fromMs, toMs } = (this.#asked = parseSpan(asked, this.zone, nowMs));
    [this.fromMs, this.toMs] = [this.#nearestBound(fromMs), this.#nearestBound(toMs)];
    if (this.fromMs < this.toMs) return;
    const tier = history.tierAt(fromMs);
    this.fromMs = tier.floor(fromMs);
    this.toMs = tier.next(this.fromMs);
  }

  get covered(): { from: string; to: string; timeZone: string } {
    return { from: iso(this.fromMs), to: iso(Math.min(this.toMs, this.#nowMs)), timeZone: this.zone.name };
  }

  /** Cuts it by the zone's clock and calendar. The stretches make up the period exactly. */
  cut(wanted?: Step): { step: Step; stretches: Stretch[] } {
    const lengthMs = this.toMs - this.fromMs;
    const chosen = wanted ?? SUITED.find(([, mostMs]) => lengthMs <= mostMs + HOUR_MS / 2)![0];
    const tier = TIERS[Math.max(STEPS.indexOf(chosen), this.#history.tierAt(this.fromMs).number)]!;
    if (lengthMs / tier.next(0) > MAX_POINTS) {
      throw new Refusal(
        `by ${tier.step}, this period has over ${MAX_POINTS} points. Choose a longer step or a shorter period.`,
      );
    }
    const stretches: Stretch[] = [];
    let [atMs, fromMs] = [-Infinity, this.fromMs];
    for (const nextMs of this.#starts(tier.step)) {
      if (nextMs > this.#asked.fromMs) {
        const toMs = nextMs >= this.#asked.toMs ? this.toMs : Math.min(this.toMs, this.#nearestBound(nextMs));
        const seconds = (Math.min(toMs, this.#nowMs) - fromMs) / 1000;
        if (toMs > fromMs) stretches.push({ at: iso(atMs), fromMs, toMs, seconds });
        if ((fromMs = Math.max(fromMs, toMs)) === this.toMs) break;
      }
      atMs = nextMs;
    }
    return { step: tier.step, stretches };
  }

  /** The starts of steps, from one that is not after the period's. */
  *#starts(step: Step): Generator<number> {
    const [tier, calendar] = [TIERS[STEPS.indexOf(step)]!, TIERS[STEPS.indexOf(step === 'month' ? step : 'day')]!];
    for (let wallMs = calendar.floor(this.zone.wallOf(this.#asked.fromMs)); ; wallMs = calendar.next(wallMs)) {
      const [startMs, endMs] = [this.zone.momentOf(wallMs), this.zone.momentOf(calendar.next(wallMs))];
      if (tier === calendar) yield startMs;
      else for (let atMs = startMs; atMs < endMs; atMs = tier.next(atMs)) yield atMs;
    }
  }

  #nearestBound(ms: number): number {
    const tier = this.#history.tierAt(ms);
    const [beforeMs, afterMs] = [tier.floor(ms), tier.next(tier.floor(ms))];
    return ms - beforeMs <= afterMs - ms ? beforeMs : afterMs;
  }
}
