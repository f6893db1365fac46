import type { Effort } from '@wanopt/dedup';
import type { Codec } from './streams.js';

/** What `auto` chooses from, with rough speeds in MB/s. Only their ratios matter. */
const LADDER: [Codec, number][] = [
  ['off', 3000],
  ['lz4', 600],
  ['zstd:1', 320],
  ['zstd:3', 220],
  ['zstd:6', 90],
  ['zstd:9', 55],
  ['zstd:12', 25],
  ['zstd:16', 5],
];
/** Where it starts, and where it returns while neither the link nor the processor is the limit. */
const RESTING_RUNG = 4;
/** Shares of the thread's time that compression may take, and may be expected to take after a step up. */
const MAX_SHARE = 0.4;
const MAX_EXPECTED_SHARE = 0.3;
/** The link is the limit when data waited for it for this share of the time. */
const WAITING_SHARE = 0.25;
// A verdict needs this much work or this much time: quick to step down, slow to step up, as each step costs history.
const PERIOD = { workMs: 60, elapsedMs: 500 };
// On a link slower than this, re-matching pays for its time even when it leaves the link idle.
const SLOW_LINK_BYTES_PER_MS = 25_000;
const SLOW_LINK_MEMORY_MS = 600_000;

/** Time that a thread has spent on all its lanes, which share its one core. */
export class ThreadLoad {
  compressingMs = 0;
  encodingMs = 0;
}

/** Decides how hard one lane works for each byte, by whether the link or the processor is the limit. Does no I/O. */
export class Governor {
  effort: Effort = 'thorough';
  readonly #load: ThreadLoad;
  #rung = RESTING_RUNG;
  #slowLinkAtMs = -Infinity;
  #period;

  constructor(load: ThreadLoad, nowMs: number) {
    this.#load = load;
    this.#period = this.#newPeriod(nowMs);
  }

  get codec(): Codec {
    return LADDER[this.#rung]![0];
  }

  /** Data was ready for this long, and the link had no room for it. */
  waited(ms: number): void {
    this.#period.waitingMs += ms;
  }

  sent(wireBytes: number, nowMs: number): void {
    const period = this.#period;
    period.wireBytes += wireBytes;
    const elapsedMs = nowMs - period.startMs;
    const compressingMs = this.#load.compressingMs - period.compressingMs;
    if (compressingMs < PERIOD.workMs && elapsedMs < PERIOD.elapsedMs) return;
    this.#period = this.#newPeriod(nowMs);

    const share = compressingMs / elapsedMs;
    const busyShare = share + (this.#load.encodingMs - period.encodingMs) / elapsedMs;
    const linkIsLimit = period.waitingMs > WAITING_SHARE * elapsedMs;
    const processorIsLimit = !linkIsLimit && busyShare > 0.5;
    if (linkIsLimit && period.wireBytes < SLOW_LINK_BYTES_PER_MS * elapsedMs) this.#slowLinkAtMs = nowMs;
    this.effort = processorIsLimit && nowMs - this.#slowLinkAtMs > SLOW_LINK_MEMORY_MS ? 'quick' : 'thorough';

    const expectedShare = (share * LADDER[this.#rung]![1]) / (LADDER[this.#rung + 1]?.[1] ?? 0);
    const mayRise = linkIsLimit || (!processorIsLimit && this.#rung < RESTING_RUNG);
    if (share > MAX_SHARE && !linkIsLimit) this.#rung = Math.max(0, this.#rung - 1);
    else if (mayRise && expectedShare < MAX_EXPECTED_SHARE) this.#rung++;
  }

  #newPeriod(startMs: number) {
    const { compressingMs, encodingMs } = this.#load;
    return { startMs, compressingMs, encodingMs, waitingMs: 0, wireBytes: 0 };
  }
}
