import type { Alarm, ScrubView } from '@wanopt/config';
import type { Control } from '../control.js';
import type { Log } from '../log.js';

// With no pass on record, or one that is overdue, the appliance first has this long to settle.
const SETTLE_MS = 3_600_000;

/** Runs checks of the repository, in the background or on request, and keeps their results. */
export class Scrubber {
  readonly #control: Control;
  readonly #log: Log;
  readonly #startedAtMs = Date.now();
  #pass: Promise<void> | undefined;
  #waiting = 0;
  /** Also what a full disk kept out of the database. */
  #latest: ScrubView | undefined;

  constructor(control: Control, log: Log) {
    this.#control = control;
    this.#log = log;
    this.#latest = control.state.scrubs()[0];
  }

  get isScrubbing(): boolean {
    return this.#pass !== undefined || this.#waiting > 0;
  }

  /** Latest first. */
  results(): ScrubView[] {
    const stored = this.#control.state.scrubs();
    return this.#latest && this.#latest.startedAt !== stored[0]?.startedAt ? [this.#latest, ...stored] : stored;
  }

  alarms(): Alarm[] {
    const { damagedPages = 0, damagedSignatures = 0, finishedAt } = this.#latest ?? {};
    if (!damagedPages && !damagedSignatures) return [];
    return [
      {
        code: 'repository-damaged',
        cause: `the check at ${finishedAt} found and dropped damage: pages ${damagedPages}, signatures ${damagedSignatures}`,
        remedy: 'No wrong byte came of it. Check the disk; a clean `wanopt repository verify` ends this alarm.',
      },
    ];
  }

  /** Starts a whole pass at full speed. One that is under way is hurried to its end first. */
  verify(): { isScrubbing: true } {
    if (this.#pass) void this.#control.plane.scrub(Infinity);
    this.#waiting++;
    void Promise.resolve(this.#pass).then(() => {
      this.#waiting--;
      return this.#run(Infinity);
    });
    return { isScrubbing: true };
  }

  async scrubIfDue(): Promise<void> {
    const { settings } = this.#control;
    const intervalMs = settings['repository.scrubInterval'];
    const dueAtMs = this.#latest ? Date.parse(this.#latest.finishedAt) + intervalMs : 0;
    if (this.isScrubbing || Date.now() < Math.max(dueAtMs, this.#startedAtMs + Math.min(intervalMs, SETTLE_MS))) return;
    await this.#run(settings['repository.scrubRate']);
  }

  #run(bytesPerSecond: number): Promise<void> {
    return (this.#pass ??= this.#scrub(bytesPerSecond)
      .catch(({ message }: Error) => this.#log.write('error', 'cannot store the result of a check', { cause: message }))
      .finally(() => (this.#pass = undefined)));
  }

  async #scrub(bytesPerSecond: number): Promise<void> {
    const startedAt = new Date().toISOString();
    const counts = await this.#control.plane.scrub(bytesPerSecond);
    const result = (this.#latest = { startedAt, finishedAt: new Date().toISOString(), ...counts });
    this.#log.write('info', 'the repository was checked', { ...counts });
    await this.#control.inTurn(() => this.#control.state.putScrub(result));
  }
}
