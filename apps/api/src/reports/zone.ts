import { quoted, Refusal } from '@wanopt/config';
import { DAY_MS } from '../history/tiers.js';

/** A time zone. A *wall* time is what its clocks show, as the milliseconds at which UTC's would show the same. */
export class Zone {
  readonly name: string;
  readonly #format: Intl.DateTimeFormat;
  /** At the starts of UTC's days. */
  readonly #offsetsMs = new Map<number, number>();

  constructor(name: string) {
    try {
      this.#format = new Intl.DateTimeFormat('en', { timeZone: name, timeZoneName: 'longOffset' });
    } catch {
      throw new Refusal(`${quoted(name)} is not a time zone. Use an IANA name, like Europe/Oslo or UTC.`);
    }
    this.name = name;
  }

  wallOf(ms: number): number {
    // Asking is slow, and no zone changes twice in a day.
    const day = Math.floor(ms / DAY_MS);
    const offsetMs = this.#offsetOfDay(day);
    return ms + (offsetMs === this.#offsetOfDay(day + 1) ? offsetMs : this.#offsetAt(ms));
  }

  /** Of a wall time that comes twice, the first. One that is skipped counts as if the clocks had not yet changed. */
  momentOf(wallMs: number): number {
    const candidates = [wallMs - DAY_MS, wallMs + DAY_MS].map((near) => wallMs - (this.wallOf(near) - near));
    return candidates.find((ms) => this.wallOf(ms) === wallMs) ?? candidates[0]!;
  }

  #offsetOfDay(day: number): number {
    if (!this.#offsetsMs.has(day)) this.#offsetsMs.set(day, this.#offsetAt(day * DAY_MS));
    return this.#offsetsMs.get(day)!;
  }

  #offsetAt(ms: number): number {
    const [, sign, hours = 0, minutes = 0] = /GMT([+-])(\d\d):(\d\d)/.exec(this.#format.format(ms)) ?? [];
    return (sign === '-' ? -60_000 : 60_000) * (60 * Number(hours) + Number(minutes));
  }
}
