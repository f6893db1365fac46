import { formatDuration, isMapped, parseIp } from '@wanopt/config';
import { Denial } from '../refusals.js';

/** Failures that cost nothing: of one name from one address, of any from one address, and of one name from anywhere. */
const FREE = { both: 5, address: 20, name: 50 };
const WAIT_MS = { first: 5000, most: 900_000 };
const FORGET_MS = 3_600_000;
const MAX_REMEMBERED = 10_000;

/** Whoever has one IPv6 address has its whole /64. */
function networkOf(address: string): string {
  const ip = parseIp(address);
  return ip === undefined || isMapped(ip) ? address : (ip >> 64n).toString(16);
}

/**
 * Makes guessing passwords slow: past a few failures, each doubles the wait. Guesses from elsewhere never lock a user
 * out of an address from which they have signed in. It is handed the time.
 */
export class Throttle {
  readonly #failures = new Map<string, { count: number; atMs: number }>();
  readonly #known = new Set<string>();

  /** Throws if it is too soon. Otherwise the try counts as failed at once, so that many at a time gain nothing. */
  begin(name: string, address: string, nowMs: number): { succeeded(): void } {
    const [who, where] = [name.toLowerCase().slice(0, 100), networkOf(address)];
    const both = `both ${where} ${who}`;
    const limits = new Map([
      [both, FREE.both],
      [`address ${where}`, FREE.address],
    ]);
    if (!this.#known.has(both)) limits.set(`name ${who}`, FREE.name);
    const waitMs = Math.max(...[...limits].map(([key, free]) => this.#waitMs(key, free, nowMs)));
    if (waitMs > 0) {
      const seconds = Math.ceil(waitMs / 1000);
      throw new Denial(429, `too many sign-ins have failed. Try again in ${formatDuration(seconds * 1000)}.`, seconds);
    }
    const earlierMs = new Map([...limits.keys()].map((key) => [key, this.#failures.get(key)?.atMs ?? nowMs]));
    for (const key of limits.keys()) this.#count(key, nowMs);
    return {
      succeeded: () => {
        this.#failures.delete(both);
        for (const [key, atMs] of earlierMs) {
          const failures = this.#failures.get(key);
          if (!failures) continue;
          failures.count--;
          if (failures.atMs === nowMs) failures.atMs = atMs;
        }
        if (this.#known.size < MAX_REMEMBERED) this.#known.add(both);
      },
    };
  }

  #waitMs(key: string, free: number, nowMs: number): number {
    const { count = 0, atMs = 0 } = this.#failures.get(key) ?? {};
    return count < free ? 0 : atMs + Math.min(WAIT_MS.most, WAIT_MS.first * 2 ** (count - free)) - nowMs;
  }

  #count(key: string, nowMs: number): void {
    const earlier = this.#failures.get(key);
    this.#failures.delete(key);
    this.#failures.set(key, {
      count: earlier && nowMs - earlier.atMs < FORGET_MS ? earlier.count + 1 : 1,
      atMs: nowMs,
    });
    if (this.#failures.size > MAX_REMEMBERED) this.#failures.delete(this.#failures.keys().next().value!);
  }
}
