/** The memory that a thread's flows share. */
export interface Memory {
  usedBytes: number;
  readonly allowanceBytes: number;
}

const ROOM_BYTES = { least: 2048, most: 256 * 1024 };
const NO_BYTES = Buffer.alloc(0);

/** A connection has failed, or cannot go on rightly. It is no fault of an adapter. */
export class Broken extends Error {}

/** What the parts of one adapted flow wait on. They go on in a later microtask, never within a call. */
export class Bell {
  #waiting = new Set<() => void>();

  ring(): void {
    for (const check of this.#waiting) check();
  }

  /** Resolves with false if `isSo` is not by then. */
  until(isSo: () => unknown, patienceMs = Infinity): Promise<boolean> {
    if (isSo()) return Promise.resolve(true);
    return new Promise((resolve) => {
      const finish = (result: boolean): void => {
        this.#waiting.delete(check);
        clearTimeout(timeout);
        resolve(result);
      };
      const check = (): void => void (isSo() && finish(true));
      const timeout = patienceMs < Infinity ? setTimeout(finish, Math.max(0, patienceMs), false) : undefined;
      this.#waiting.add(check);
    });
  }
}

/** One direction of a connection: a short queue of bytes, and how the stream ended. One writes to it, and one reads. */
export class Pipe {
  length = 0;
  /** All that it was ever given. */
  totalBytes = 0;
  isRefused = false;
  /** Set by the writer. The bytes before it are still to be read. */
  ending: 'end' | 'failure' | undefined;
  /** Called after each change. */
  onChange: (() => void) | undefined;
  readonly #bell: Bell;
  readonly #memory: Memory;
  #chunks: Buffer[] = [];
  #wantedBytes = 0;

  constructor(bell: Bell, memory: Memory) {
    this.#bell = bell;
    this.#memory = memory;
  }

  get room(): number {
    const limit = Math.min(ROOM_BYTES.most, Math.max(ROOM_BYTES.least, this.#memory.allowanceBytes));
    return Math.max(0, Math.max(limit, this.#wantedBytes) - this.length);
  }

  /** No more will come. */
  get isOver(): boolean {
    return this.ending !== undefined;
  }

  get hasNews(): boolean {
    return this.length > 0 || this.isOver;
  }

  /** Its reader has taken all that it can use. */
  get isStarved(): boolean {
    return !this.length || this.length < this.#wantedBytes;
  }

  /** The bytes are the pipe's from now on. */
  push(bytes: Buffer): void {
    if (this.isOver || !bytes.length) return;
    this.#chunks.push(bytes);
    this.totalBytes += bytes.length;
    this.#changed(bytes.length);
  }

  /** Resolves when there is room for more. */
  async write(bytes: Buffer): Promise<void> {
    this.push(bytes);
    if (!this.room) await this.#bell.until(() => this.room || this.isRefused);
    if (this.isRefused) throw new Broken('its reader is gone');
  }

  finish(ending: 'end' | 'failure'): void {
    this.ending ??= ending;
    this.#changed(0);
  }

  /** Drops what it holds, and fails both its reader and its writer. */
  refuse(): void {
    this.isRefused = true;
    this.ending = 'failure';
    this.#chunks = [];
    this.#changed(-this.length);
  }

  /** Makes room for this many bytes in all, until some are taken. */
  want(bytes: number): void {
    this.#wantedBytes = bytes;
    this.#changed(0);
  }

  /** The first bytes that it holds, in one piece: at least `bytes` of them, or all. */
  peek(bytes = this.length): Buffer {
    if (this.#chunks.length > 1 && this.#chunks[0]!.length < bytes) this.#chunks = [Buffer.concat(this.#chunks)];
    return this.#chunks[0] ?? NO_BYTES;
  }

  /** Up to `bytes` of the first piece. */
  take(bytes = Infinity): Buffer {
    const first = this.#chunks[0] ?? NO_BYTES;
    const taken = first.subarray(0, Math.min(bytes, first.length));
    if (taken.length < first.length) this.#chunks[0] = first.subarray(taken.length);
    else this.#chunks.shift();
    this.#wantedBytes = 0;
    this.#changed(-taken.length);
    return taken;
  }

  /** Waits until it holds `bytes`, or no more will come, and peeks. */
  async gather(bytes: number, patienceMs?: number): Promise<Buffer> {
    if (this.length < bytes) {
      this.want(bytes);
      await this.#bell.until(() => this.length >= bytes || this.isOver, patienceMs);
    }
    return this.peek(bytes);
  }

  /** Up to `bytes`; none at the end of the stream, however it ended. */
  async read(bytes = Infinity): Promise<Buffer> {
    if (!this.hasNews) await this.#bell.until(() => this.hasNews);
    return this.take(bytes);
  }

  /** Passes on so many bytes. False if the stream ends first. */
  async copyTo(other: Pipe, bytes: number): Promise<boolean> {
    for (let left = bytes; left > 0;) {
      const chunk = await this.read(left);
      if (!chunk.length) return false;
      left -= chunk.length;
      await other.write(chunk);
    }
    return true;
  }

  /** Passes on all that comes, and then how it ended. */
  async drainTo(other: Pipe): Promise<void> {
    await this.copyTo(other, Infinity);
    other.finish(this.ending!);
  }

  #changed(moreBytes: number): void {
    this.length += moreBytes;
    this.#memory.usedBytes += moreBytes;
    this.onChange?.();
    this.#bell.ring();
  }
}

/**
 * Runs an adapter's two directions. One that is done with its protocol may be far ahead of the other, so it is passed on
 * unchanged meanwhile. Resolves when both are done, with nothing held.
 */
export async function bothWays(bell: Bell, ways: [work: Promise<void>, from: Pipe, to: Pipe][]): Promise<void> {
  let working = ways.length;
  await Promise.all(
    ways.map(async ([work, from, to]) => {
      await work;
      working--;
      bell.ring();
      while (working && !to.isOver) {
        await bell.until(() => !working || (from.length ? to.room : from.isOver) || to.isOver);
        if (from.length) to.push(from.take());
        else if (from.ending) to.finish(from.ending);
      }
    }),
  );
}
