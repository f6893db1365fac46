import { MAX_WAIT_MS } from './open-queue.js';

/** Once SYNs wait this long for the thread, a client that has sent this many of them meanwhile is the cause. */
const BURST = { waitMs: 50, syns: 32 };
/** For how long the kernel passes all SYNs, once no single client is the cause. */
const PAUSE_MS = 500;

/** Judges by how long SYNs wait to be read whether this thread keeps up with them. Does no I/O. */
export class Backlog {
  /** How many SYNs each client has sent since the queue was last empty. */
  readonly #counts = new Map<string, number>();
  #waitMs = 0;
  #pausedUntilMs = 0;

  /** Whether SYNs wait so long that no time is to be spent on those of a client that is shed. */
  get isLong(): boolean {
    return this.#waitMs >= BURST.waitMs;
  }

  isPaused(nowMs: number): boolean {
    return nowMs < this.#pausedUntilMs;
  }

  /** Call for each SYN. Says whose SYNs the kernel is to pass from now on, if that is news. */
  note(client: string, waitMs: number, nowMs: number): 'client' | 'all' | undefined {
    if (waitMs < this.#waitMs) this.#counts.clear();
    this.#waitMs = waitMs;
    if (waitMs >= MAX_WAIT_MS) {
      const isNews = !this.isPaused(nowMs);
      this.#pausedUntilMs = nowMs + PAUSE_MS;
      if (isNews) return 'all';
    }
    const count = (this.#counts.get(client) ?? 0) + 1;
    const isBursting = count >= BURST.syns && this.isLong;
    this.#counts.set(client, isBursting ? 0 : count);
    return isBursting ? 'client' : undefined;
  }
}
