export const CHUNK_BYTES = 64 * 1024;
/** A queue starts with one of these, so that thousands of flows with a few bytes each stay small. */
export const SMALL_CHUNK_BYTES = 2048;
const MAX_SPARE_BYTES = 64 * 1024 * 1024;

/** The memory that the queues of one thread's flows share. */
export class FlowMemory {
  limitBytes: number;
  usedBytes = 0;
  readonly #spare = new Map<number, Buffer[]>([
    [CHUNK_BYTES, []],
    [SMALL_CHUNK_BYTES, []],
  ]);

  constructor(limitBytes: number) {
    this.limitBytes = limitBytes;
  }

  /**
   * The most that one queue may hold just now: half of what is free. Flows that stall each take less than the one
   * before, so some is always left for those that do not.
   */
  get allowanceBytes(): number {
    return Math.floor(Math.max(0, this.limitBytes - this.usedBytes) / 2);
  }

  take(bytes: number): Buffer {
    this.usedBytes += bytes;
    return this.#spare.get(bytes)!.pop() ?? Buffer.allocUnsafeSlow(bytes);
  }

  giveBack(chunk: Buffer): void {
    this.usedBytes -= chunk.length;
    const spare = this.#spare.get(chunk.length)!;
    if (spare.length * chunk.length < MAX_SPARE_BYTES) spare.push(chunk);
  }

  /** Lets go of the chunks that were kept for reuse. */
  trim(): void {
    for (const spare of this.#spare.values()) spare.length = 0;
  }
}
