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
const LZ4_RUNG = 1;
/** Where it starts, and where it returns while neither the link nor the processor is the limit. */
const RESTING_RUNG = 4;
/** Shares of the thread's time that compression may take: at most, after a step up, and on a link that outruns it. */
const SHARE = { most: 0.45, afterRising: 0.3, onFastLink: 0.15 };
/** The link is the limit when data waits for it for this share of the time; else the processor, if it is this busy. */
const LIMIT = { waitingShare: 0.3, busyShare: 0.5 };
// Verdicts are slow, as each change costs the history. Only haste is seen sooner, once more has left than buffers hide.
const PERIOD = { usualMs: 500, leastMs: 30, provingBytes: 768 * 1024 };
// On a link slower than this, re-matching pays for its time even when it leaves the link idle.
const SLOW_LINK_BYTES_PER_MS = 15_000;
const MEMORY_MS = { slowLink: 600_000, haste: 10_000 };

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
  #hasteAtMs = -Infinity;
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
    const share = (this.#load.compressingMs - period.compressingMs) / elapsedMs;
    const busyShare = share + (this.#load.encodingMs - period.encodingMs) / elapsedMs;
    const linkIsLimit = period.waitingMs > LIMIT.waitingShare * elapsedMs;
    const processorIsLimit = !linkIsLimit && busyShare > LIMIT.busyShare;
    const speed = LADDER[this.#rung]![1];
    const shareAt = (rung: number): number => (share * speed) / (LADDER[rung]?.[1] ?? 0);

    const isProving = period.wireBytes >= PERIOD.provingBytes && elapsedMs >= PERIOD.leastMs;
    if (processorIsLimit && isProving && nowMs - this.#slowLinkAtMs > MEMORY_MS.slowLink) {
      this.#hasteAtMs = nowMs;
      this.effort = 'quick';
      while (this.#rung > LZ4_RUNG && shareAt(this.#rung) > SHARE.onFastLink) this.#rung--;
      if (LADDER[this.#rung]![1] !== speed) this.#period = this.#newPeriod(nowMs);
    }
    if (nowMs - this.#period.startMs < PERIOD.usualMs) return;
    this.#period = this.#newPeriod(nowMs);

    if (linkIsLimit && period.wireBytes < SLOW_LINK_BYTES_PER_MS * elapsedMs) this.#slowLinkAtMs = nowMs;
    const isInHaste = !linkIsLimit && nowMs - this.#hasteAtMs < MEMORY_MS.haste;
    this.effort = isInHaste ? 'quick' : 'thorough';
    if (!linkIsLimit && share > SHARE.most) this.#rung = Math.max(0, this.#rung - 1);
    else {
      const ceiling = Math.max(RESTING_RUNG, linkIsLimit ? this.#rung + 1 : 0);
      const allowed = isInHaste ? SHARE.onFastLink : SHARE.afterRising;
      while (this.#rung < ceiling && shareAt(this.#rung + 1) < allowed) this.#rung++;
    }
  }

  #newPeriod(startMs: number) {
    const { compressingMs, encodingMs } = this.#load;
    return { startMs, compressingMs, encodingMs, waitingMs: 0, wireBytes: 0 };
  }
}
