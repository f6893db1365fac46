import type { Site } from '../adapter.js';

export const PIECE_BYTES = 64 * 1024;
/** It reads this many times as far ahead as the client has read in order, up to a limit. */
const AHEAD = { factor: 4, mostBytes: 4 * 1024 * 1024 };

export interface Piece {
  offset: number;
  length: number;
  bytes?: Buffer;
  /** Its answer is no longer wanted. */
  isDropped?: boolean;
}

/** What has been read ahead of a client, in one open file. */
export class ReadAhead {
  /** What a break names. */
  readonly grant: string;
  usedAtMs = performance.now();
  readonly #site: Site;
  readonly #size: number;
  #pieces: Piece[] = [];
  #scope = '';
  #position = 0;
  #run = { reads: 0, bytes: 0 };

  constructor(site: Site, grant: string, size: number) {
    this.#site = site;
    this.grant = grant;
    this.#size = size;
  }

  /** Whether the client has read twice in order. */
  get isSequential(): boolean {
    return this.#run.reads >= 2;
  }

  /** Takes note of the client's next read. */
  advance(scope: string, offset: number, length: number): void {
    if (offset !== this.#position || scope !== this.#scope) this.drop();
    this.#run = { reads: this.#run.reads + 1, bytes: this.#run.bytes + length };
    [this.#scope, this.#position, this.usedAtMs] = [scope, offset + length, performance.now()];
    while (this.#pieces.length && this.#pieces[0]!.offset + this.#pieces[0]!.length <= offset)
      this.#free(this.#pieces.shift()!);
  }

  /** The next piece to ask the server for, if one is due. */
  extend(): Piece | undefined {
    const last = this.#pieces.at(-1);
    const offset = Math.max(this.#position, last ? last.offset + last.length : 0);
    const isGap = last && offset > last.offset + last.length;
    if (isGap) for (const piece of this.#pieces.splice(0)) this.#free(piece);
    const aheadBytes = Math.min(AHEAD.mostBytes, AHEAD.factor * this.#run.bytes);
    const { memory } = this.#site;
    const length = Math.min(PIECE_BYTES, this.#size - offset);
    if (length <= 0 || offset - this.#position >= aheadBytes || memory.allowanceBytes < AHEAD.mostBytes)
      return undefined;
    memory.usedBytes += length;
    this.#site.count('smbReadAheadBytes', length);
    this.#pieces.push({ offset, length });
    return this.#pieces.at(-1);
  }

  /** The bytes of the client's latest read: `awaited` while some are on their way; undefined unless all were asked for. */
  bytesFrom(offset: number): Buffer[] | 'awaited' | undefined {
    const [first, last, end] = [this.#pieces[0], this.#pieces.at(-1), this.#position];
    if (!first || first.offset > offset || last!.offset + last!.length < end) return undefined;
    const pieces = this.#pieces.filter((piece) => piece.offset < end);
    if (pieces.some(({ bytes }) => !bytes)) return 'awaited';
    return pieces.map((piece) => piece.bytes!.subarray(Math.max(0, offset - piece.offset), end - piece.offset));
  }

  drop(): void {
    for (const piece of this.#pieces.splice(0)) {
      this.#free(piece);
      if (piece.offset >= this.#position) this.#site.count('smbUnusedBytes', piece.length);
    }
    this.#run = { reads: 0, bytes: 0 };
  }

  #free(piece: Piece): void {
    [piece.isDropped, piece.bytes] = [true, undefined];
    this.#site.memory.usedBytes -= piece.length;
  }
}
