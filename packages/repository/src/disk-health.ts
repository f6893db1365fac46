import { rootCause } from './faults.js';

const RETRY_MS = { first: 3000, most: 60_000 };
/** A read is slow past `readMs`. Slow reads may take half the thread's time, and `debtMs` more. */
const SLOW = { readMs: 25, share: 0.5, debtMs: 1000, probeMs: 2000, behindSeconds: 3 };

export interface DiskFault {
  kind: 'failing' | 'slow';
  cause: string;
  /** Reads fail, or hold up the thread, so nothing is cited either until it has passed. */
  stopsReads: boolean;
}

/** Whether one pair's disk can be used. After a fault it rests, and is used again once a probe succeeds. */
export class DiskHealth {
  fault: DiskFault | undefined;
  readonly #probe: () => Promise<number>;
  readonly #onChange: () => void;
  #retryAtMs = 0;
  #slowRestMs = RETRY_MS.first;
  #behind = { now: false, seconds: 0 };
  #debt = { ms: 0, atMs: 0 };

  /** `probe` writes to the disk, and resolves with how long that took. */
  constructor(probe: () => Promise<number>, onChange: () => void) {
    this.#probe = probe;
    this.#onChange = onChange;
  }

  failed(error: unknown): void {
    const cause = rootCause(error).message;
    this.#set({ kind: 'failing', cause, stopsReads: Boolean(this.fault?.stopsReads) }, RETRY_MS.first);
  }

  /** A page could not be read, though nothing says that it is damaged. */
  readFailed(error: unknown): void {
    this.#set({ kind: 'failing', cause: rootCause(error).message, stopsReads: true }, RETRY_MS.first);
  }

  /** Blocks were turned away because too many wait to be written. A burst may do that; a slow disk keeps doing it. */
  fellBehind(): void {
    this.#behind.now = true;
  }

  lagging(): void {
    if (!this.fault) this.#set({ kind: 'slow', cause: 'writes do not keep up', stopsReads: false }, RETRY_MS.first);
  }

  timedRead(tookMs: number): void {
    if (tookMs < SLOW.readMs) return;
    const nowMs = performance.now();
    const sinceMs = nowMs - this.#debt.atMs;
    if (sinceMs > 2 * RETRY_MS.most) this.#slowRestMs = RETRY_MS.first;
    this.#debt = { ms: Math.max(0, this.#debt.ms - SLOW.share * sinceMs) + tookMs, atMs: nowMs };
    if (this.#debt.ms < SLOW.debtMs) return;
    this.#set({ kind: 'slow', cause: `a read took ${Math.round(tookMs)} ms`, stopsReads: true }, this.#slowRestMs);
    // Only real reads show whether reads are still slow, and each such try holds up traffic.
    this.#slowRestMs = Math.min(RETRY_MS.most, 2 * this.#slowRestMs);
  }

  /** Call about once a second. */
  retry(): void {
    this.#behind = { now: false, seconds: this.#behind.now ? this.#behind.seconds + 1 : 0 };
    if (this.#behind.seconds >= SLOW.behindSeconds) this.lagging();
    if (!this.fault || performance.now() < this.#retryAtMs) return;
    this.#retryAtMs = Infinity;
    const probed = this.fault;
    this.#probe().then(
      (tookMs) => {
        if (this.fault !== probed) return;
        const slow = { ...probed, kind: 'slow', cause: `a small write took ${Math.round(tookMs)} ms` } as const;
        this.#set(tookMs < SLOW.probeMs ? undefined : slow, RETRY_MS.first);
      },
      (error: unknown) => this.failed(error),
    );
  }

  #set(fault: DiskFault | undefined, restMs: number): void {
    const isChange = Boolean(fault) !== Boolean(this.fault) || fault?.stopsReads !== this.fault?.stopsReads;
    this.fault = fault;
    this.#retryAtMs = performance.now() + restMs;
    if (isChange) this.#onChange();
  }
}
