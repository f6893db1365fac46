import { MAX_REMATCH_REFERENCE_BYTES, rematch } from '@wanopt/native';
import type { SegmentReader } from './segments.js';
import { type Address, MAX_DELTA_BYTES } from './steps.js';

/** Bytes of the stream, from `start` on, that were compared with the stored bytes at this address. */
export interface Match extends Address {
  start: number;
  length: number;
}

/** The end of the last match, and how many bytes of the stream have gone by since. */
export interface Cursor extends Address {
  driftBytes: number;
}

export type Effort = 'quick' | 'thorough';

/** How finely stored bytes are signed, and how far around the expected place, for each byte of a gap and at most. */
const REACH = {
  quick: { strideBytes: 32, perGapByte: 8, backBytes: 16 * 1024, aheadBytes: 64 * 1024 },
  thorough: { strideBytes: 4, perGapByte: 64, backBytes: 64 * 1024, aheadBytes: 128 * 1024 },
} as const;
const MIN_REACH_BYTES = 1024;
const MAX_DRIFT_REACH_BYTES = 64 * 1024;
// Stored bytes that cannot be read are stepped over in strides of this.
const HOLE_STEP_BYTES = 16 * 1024;

const reference = Buffer.allocUnsafeSlow(MAX_REMATCH_REFERENCE_BYTES);
const found = new Uint32Array((3 * MAX_DELTA_BYTES) / 8);

/** Stored bytes that were copied to `reference[start]`. */
type Piece = Match;

function gather(from: SegmentReader, segment: string, first: number, end: number, pieces: Piece[]): void {
  for (let offset = Math.max(0, first); offset < end;) {
    const last = pieces.at(-1);
    const start = last ? last.start + last.length : 0;
    const stretch = from.read(segment, offset);
    if (!stretch) {
      offset += HOLE_STEP_BYTES;
      continue;
    }
    const length = stretch.bytes.copy(reference, start, offset - stretch.offset, end - stretch.offset);
    if (!length) return;
    if (last?.segment === segment && last.offset + last.length === offset) last.length += length;
    else pieces.push({ segment, offset, start, length });
    offset += length;
  }
}

/**
 * Looks for the bytes of a gap between matches, as rsync would, in the stored bytes where they most likely are: after
 * the cursor, and before the match that follows. Returns matches in order, with `start` counted within the gap.
 */
export function rematchGap(
  from: SegmentReader,
  gap: Buffer,
  cursor: Cursor | undefined,
  next: Address | undefined,
  effort: Effort,
): Match[] {
  const reach = REACH[effort];
  const wanted = MIN_REACH_BYTES + reach.perGapByte * gap.length;
  const back = Math.min(wanted, reach.backBytes);
  const pieces: Piece[] = [];
  let covered = { segment: '', first: 0, end: 0 };
  if (cursor) {
    const ahead = Math.min(cursor.driftBytes, MAX_DRIFT_REACH_BYTES) + gap.length + Math.min(wanted, reach.aheadBytes);
    covered = { segment: cursor.segment, first: cursor.offset - back, end: cursor.offset + ahead };
    gather(from, covered.segment, covered.first, covered.end, pieces);
  }
  if (next && !(next.segment === covered.segment && next.offset >= covered.first && next.offset <= covered.end)) {
    gather(from, next.segment, next.offset - gap.length - back, next.offset + back / 4, pieces);
  }
  if (cursor && !next && cursor.driftBytes > MAX_DRIFT_REACH_BYTES) {
    // The stream has gone far past the cursor: over bytes that were put in, or else over as many that were replaced.
    const level = cursor.offset + cursor.driftBytes;
    gather(from, cursor.segment, Math.max(covered.end, level - back), level + gap.length + back, pieces);
  }
  const last = pieces.at(-1);
  if (!last) return [];

  const expected = cursor ? cursor.offset + cursor.driftBytes : next!.offset - gap.length;
  const distance = expected - pieces[0]!.offset;
  const filled = reference.subarray(0, last.start + last.length);
  const count = rematch(filled, gap, Math.abs(distance) < filled.length ? distance : 0, reach.strideBytes, found);

  const matches: Match[] = [];
  for (let i = 0; i < 3 * count; i += 3) {
    const at = found[i + 1]!;
    // A run may go on from one piece into the next, which is somewhere else in the repository.
    for (const piece of pieces) {
      const first = Math.max(at, piece.start);
      const length = Math.min(at + found[i + 2]!, piece.start + piece.length) - first;
      if (length <= 0) continue;
      const offset = piece.offset + first - piece.start;
      matches.push({ segment: piece.segment, offset, start: found[i]! + first - at, length });
    }
  }
  return matches;
}
