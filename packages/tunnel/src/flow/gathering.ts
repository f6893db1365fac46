// A flow is busy when it has sent this much lately, where "lately" fades over this time.
const BUSY = { bytes: 8 * 1024, fadeMs: 20 };
// A busy flow's bytes leave when its sender has been quiet this long, or when the first has waited the longest.
const QUIET_MS = 2;
const LONGEST_WAIT_MS = 10;

/** Decides when bytes that do not fill a frame should leave: at once on an idle flow, together on a busy one. */
export class Gathering {
  #recentBytes = 0;
  #sentAtMs = 0;
  #firstReadAtMs: number | undefined;
  #lastReadAtMs = 0;

  read(nowMs: number): void {
    this.#firstReadAtMs ??= nowMs;
    this.#lastReadAtMs = nowMs;
  }

  sent(bytes: number, nowMs: number): void {
    this.#recentBytes = this.#faded(nowMs) + bytes;
    this.#sentAtMs = nowMs;
    this.#firstReadAtMs = undefined;
  }

  /** Bytes came the other way, so what is written next is likely an answer that someone waits for. */
  answered(): void {
    this.#recentBytes = 0;
  }

  /** How much longer to wait for more; nothing, if not positive. */
  waitMs(nowMs: number): number {
    const firstAtMs = this.#firstReadAtMs ?? this.#lastReadAtMs;
    if (this.#faded(Math.max(firstAtMs, this.#sentAtMs)) < BUSY.bytes) return 0;
    return Math.min(this.#lastReadAtMs + QUIET_MS, firstAtMs + LONGEST_WAIT_MS) - nowMs;
  }

  #faded(nowMs: number): number {
    return this.#recentBytes * Math.exp((this.#sentAtMs - nowMs) / BUSY.fadeMs);
  }
}
