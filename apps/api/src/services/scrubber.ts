import type { Alarm, ScrubView } from '@wanopt/config';
import type { Control } from '../control.js';
import type { Log } from '../log.js';

// With no pass on record, or one that is overdue, the appliance first has this long to settle.
const SETTLE_MS = 3_600_000;

const hasDamage = ({ damagedPages, damagedSignatures }: ScrubView): boolean => damagedPages + damagedSignatures > 0;
const isComplete = ({ failure, lockedSegments }: ScrubView): boolean => !failure && !lockedSegments;
/** A check that left something unread cannot show that earlier damage is over. */
const isConclusive = (result: ScrubView): boolean => hasDamage(result) || isComplete(result);

/** By the monotonic clock. A stored date in the future says nothing, so that check counts as long ago. */
function endOf(stored: ScrubView | undefined): number {
  const ageMs = stored ? Date.now() - Date.parse(stored.finishedAt) : Infinity;
  return ageMs >= 0 ? performance.now() - ageMs : -Infinity;
}

/** Runs checks of the repository, in the background or on request, and keeps their results. */
export class Scrubber {
  readonly #control: Control;
  readonly #log: Log;
  readonly #startedAtMs = performance.now();
  #pass: Promise<void> | undefined;
  #waiting = 0;
  /** Also what a full disk kept out of the database. */
  #latest: ScrubView | undefined;
  #latestEndedAtMs: number;
  #latestConclusive: ScrubView | undefined;

  constructor(control: Control, log: Log) {
    this.#control = control;
    this.#log = log;
    const stored = control.state.scrubs();
    this.#latest = stored[0];
    this.#latestEndedAtMs = endOf(stored[0]);
    this.#latestConclusive = stored.find(isConclusive);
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
    const { damagedPages = 0, damagedSignatures = 0, finishedAt } = this.#latestConclusive ?? {};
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
    const settleMs = Math.min(intervalMs, SETTLE_MS);
    const hasReadNothing = this.#latest && !isComplete(this.#latest) && !this.#latest.pages;
    const dueAtMs = this.#latestEndedAtMs + (hasReadNothing ? settleMs : intervalMs);
    if (this.isScrubbing || performance.now() < Math.max(dueAtMs, this.#startedAtMs + settleMs)) return;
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
    const { lockedSegments } = counts;
    const unread = lockedSegments
      ? `the repository's key is not here for ${lockedSegments} of its segments`
      : undefined;
    const result = { startedAt, finishedAt: new Date().toISOString(), ...counts, failure: counts.failure ?? unread };
    this.#latest = result;
    this.#latestEndedAtMs = performance.now();
    if (isConclusive(result)) this.#latestConclusive = result;
    if (result.failure) this.#log.write('warn', 'the repository could not be checked whole', { cause: result.failure });
    else this.#log.write('info', 'the repository was checked', { ...counts });
    await this.#control.inTurn(() => this.#control.state.putScrub(result));
  }
}
