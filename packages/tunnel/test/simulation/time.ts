import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Cancel, Clock } from '../../src/clock.js';

interface Event {
  atMs: number;
  work: (() => unknown) | undefined;
}

/** Simulated time. It stands still while an event runs, and until the promise that the event returns has settled. */
export class Time implements Clock {
  #nowMs = 0;
  /** Latest first. */
  readonly #events: Event[] = [];

  nowMs(): number {
    return this.#nowMs;
  }

  after(delayMs: number, work: () => unknown): Cancel {
    return this.at(this.#nowMs + delayMs, work);
  }

  /** Events of one moment run in the order that they were made. */
  at(atMs: number, work: () => unknown): Cancel {
    const event: Event = { atMs: Math.max(atMs, this.#nowMs), work };
    this.#events.splice(this.#events.findLastIndex((other) => other.atMs > event.atMs) + 1, 0, event);
    return () => (event.work = undefined);
  }

  /** Throws if `isDone` does not come true in time, or if events keep time from passing. */
  async until(what: string, isDone: () => boolean, patienceMs = 3_600_000): Promise<void> {
    const deadlineMs = this.#nowMs + patienceMs;
    for (let inOneMoment = 0; !isDone(); inOneMoment++) {
      const event = this.#events.pop();
      if (!event || event.atMs > deadlineMs) throw new Error(`waited in vain until ${what}`);
      if (event.atMs > this.#nowMs) inOneMoment = 0;
      if (inOneMoment > 100_000) throw new Error(`spun while waiting until ${what}`);
      this.#nowMs = event.atMs;
      const result = event.work?.();
      if (result instanceof Promise) await result.then(() => nextTurn());
    }
  }

  async pass(ms: number): Promise<void> {
    let isOver = false;
    this.after(ms, () => (isOver = true));
    await this.until('time has passed', () => isOver, Infinity);
  }
}

/** The timers of one process: they can be counted, and die with it. */
export class ProcessClock implements Clock {
  readonly #time: Time;
  readonly #pending = new Set<Cancel>();

  constructor(time: Time) {
    this.#time = time;
  }

  get timerCount(): number {
    return this.#pending.size;
  }

  nowMs(): number {
    return this.#time.nowMs();
  }

  after(delayMs: number, work: () => void): Cancel {
    const cancel = this.#time.after(delayMs, () => {
      this.#pending.delete(cancel);
      work();
    });
    this.#pending.add(cancel);
    return () => {
      this.#pending.delete(cancel);
      cancel();
    };
  }

  kill(): void {
    for (const cancel of this.#pending) cancel();
    this.#pending.clear();
  }
}
