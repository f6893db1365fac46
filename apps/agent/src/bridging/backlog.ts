/**
 * Each limit is on a wait, and on how many SYNs have come since the queue was last empty. The count keeps a thread that
 * was merely paused from blaming anyone.
 */
const ONE_CLIENT = { waitMs: 50, syns: 128 };
const ALL_CLIENTS = { waitMs: 200, syns: 256 };
/** For how long the kernel passes all SYNs, once no single client is the cause. */
const PAUSE_MS = 500;

/** Judges by how long SYNs wait to be read whether this thread keeps up with them. Does no I/O. */
export class Backlog {
  readonly #counts = new Map<string, number>();
  #total = 0;
  #waitMs = 0;
  #pausedUntilMs = 0;

  /** Whether SYNs wait so long that no time is to be spent on those of a client that is shed. */
  static isLong(waitMs: number): boolean {
    return waitMs >= ONE_CLIENT.waitMs;
  }

  isPaused(nowMs: number): boolean {
    return nowMs < this.#pausedUntilMs;
  }

  /** Call for each SYN of a client that is not shed. Says whose SYNs the kernel is to pass from now on, if that is news. */
  note(client: string, waitMs: number, nowMs: number): 'client' | 'all' | undefined {
    if (waitMs < this.#waitMs) {
      this.#counts.clear();
      this.#total = 0;
    }
    this.#waitMs = waitMs;
    this.#total++;
    const count = (this.#counts.get(client) ?? 0) + 1;
    this.#counts.set(client, count);
    if (count >= ONE_CLIENT.syns && waitMs >= ONE_CLIENT.waitMs) {
      this.#counts.delete(client);
      this.#total -= count;
      return 'client';
    }
    if (this.#total < ALL_CLIENTS.syns || waitMs < ALL_CLIENTS.waitMs) return undefined;
    const isNews = !this.isPaused(nowMs);
    this.#pausedUntilMs = nowMs + PAUSE_MS;
    return isNews ? 'all' : undefined;
  }
}
