import { closeSync, fstatSync, openSync, readSync, type Stats } from 'node:fs';
import { isatty } from 'node:tty';
import { MiB, quoted, Refusal } from '@wanopt/config/plain';
import type { ReadAt } from '@wanopt/dedup/files';
import { readSome, STANDARD } from './descriptors.js';
import { explainSystemError, IS_DIRECTORY } from './system-errors.js';

const CHUNK_BYTES = MiB;

/** A file, a device or stdin, open for reading. Its failures are refusals. */
export class Input {
  /** For messages. */
  readonly name: string;
  readonly stats: Stats;
  readonly #fd: number;
  /** How many bytes `chunks` has given. */
  readBytes = 0;

  constructor(readonly path = STANDARD) {
    this.name = path === STANDARD ? 'stdin' : quoted(path);
    try {
      this.#fd = path === STANDARD ? 0 : openSync(path, 'r');
      this.stats = fstatSync(this.#fd);
    } catch (error) {
      throw explainSystemError(error, 'read', this.name);
    }
    if (this.stats.isDirectory()) throw new Refusal(`cannot read ${this.name}: ${IS_DIRECTORY}`);
  }

  /** Known only for a regular file. */
  get sizeBytes(): number | undefined {
    return this.stats.isFile() ? this.stats.size : undefined;
  }

  refuseTerminal(): void {
    if (isatty(this.#fd)) throw new Refusal(`${this.name} is a terminal. Name the input file, or pipe it in.`);
  }

  /** Reads nothing ahead: a read left waiting on a pipe would keep a failed command from exiting. */
  async *chunks(): AsyncGenerator<Buffer> {
    try {
      for (let space = Buffer.alloc(0); ;) {
        if (!space.length) space = Buffer.allocUnsafe(CHUNK_BYTES);
        const length = await readSome(this.#fd, space);
        if (!length) return;
        this.readBytes += length;
        yield space.subarray(0, length);
        space = space.subarray(length);
      }
    } catch (error) {
      throw explainSystemError(error, 'read', this.name);
    }
  }

  /** Refuses a pipe. */
  randomAccess(): ReadAt {
    if (this.stats.isFIFO() || this.stats.isSocket()) {
      throw new Refusal(`the basis is read out of order, and ${this.name} is a pipe. Save it to a file first.`);
    }
    return (into, position) => this.#readAt(into, position);
  }

  /** Looks into a regular file, from its end if `position` is negative. Of anything else it gives no bytes. */
  peek(position: number, length: number): Buffer {
    const bytes = Buffer.alloc(this.stats.isFile() ? length : 0);
    return bytes.subarray(0, this.#readAt(bytes, position < 0 ? Math.max(0, this.stats.size + position) : position));
  }

  close(): void {
    if (this.path !== STANDARD) closeSync(this.#fd);
  }

  #readAt(into: Buffer, position: number): number {
    try {
      let filled = 0;
      while (filled < into.length) {
        const length = readSync(this.#fd, into, filled, into.length - filled, position + filled);
        if (!length) break;
        filled += length;
      }
      return filled;
    } catch (error) {
      throw explainSystemError(error, 'read', this.name);
    }
  }
}
