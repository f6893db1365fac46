export type Cancel = () => void;

/** All the time that a tunnel knows, so that a test can run it in simulated time. */
export interface Clock {
  nowMs(): number;
  /** With a delay of 0, runs once the events at hand have been dealt with. */
  after(delayMs: number, work: () => void): Cancel;
}

export const systemClock: Clock = {
  nowMs: () => performance.now(),
  after(delayMs, work) {
    if (delayMs === 0) {
      const immediate = setImmediate(work);
      return () => clearImmediate(immediate);
    }
    const timeout = setTimeout(work, delayMs);
    return () => clearTimeout(timeout);
  },
};

/** One piece of work that is either pending or not. */
export class Timer {
  readonly #clock: Clock;
  readonly #work: () => void;
  #cancel: Cancel | undefined;

  constructor(clock: Clock, work: () => void) {
    this.#clock = clock;
    this.#work = work;
  }

  /** Does nothing if it is pending already. */
  start(delayMs: number): void {
    this.#cancel ??= this.#clock.after(delayMs, () => {
      this.#cancel = undefined;
      this.#work();
    });
  }

  stop(): void {
    this.#cancel?.();
    this.#cancel = undefined;
  }
}
