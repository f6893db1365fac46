import { type Range, signBlocks } from '@wanopt/dedup';
import { openPage } from '@wanopt/native';
import { BLOCK_ENTRY_BYTES } from './catalog.js';
import { readFilePart } from './file-part.js';
import type { PagePlace } from './page-table.js';
import type { Segment } from './segment.js';

const PAGES_PER_READ = 16;

export interface ScrubCounts {
  bytes: number;
  pages: number;
  blocks: number;
  damagedPages: number;
  /** Blocks whose bytes are not those of their signature, and records of signatures that no longer open. */
  damagedSignatures: number;
  /** Segments that could not be checked, for want of their key. */
  lockedSegments: number;
}

export const noScrubCounts = (): ScrubCounts => ({
  bytes: 0,
  pages: 0,
  blocks: 0,
  damagedPages: 0,
  damagedSignatures: 0,
  lockedSegments: 0,
});

/**
 * Reads a segment from its file, past the page cache, and checks each page's seal and each block's signature. After
 * each read it yields the ranges that it found bad, and how many bytes it read.
 * @param entries its blocks, in the catalog's form and in order
 */
export async function* scrubSegment(
  segment: Segment,
  entries: Buffer,
  counts: ScrubCounts,
  isHeld: () => boolean,
): AsyncGenerator<{ bad: Range[]; readBytes: number }> {
  const places = segment.writtenPages();
  const isInUse = ([start, end]: Range): boolean => (segment.usable.from(start)?.[0] ?? Infinity) < end;
  // Good bytes that a block yet to be checked starts in.
  let carried = { offset: 0, bytes: Buffer.alloc(0) };
  let entryAt = 0;
  for (let first = 0; first < places.length; first += PAGES_PER_READ) {
    const some = places.slice(first, first + PAGES_PER_READ);
    const records = await readRecords(segment.path, some);
    // One that was evicted meanwhile has no file, and is not damaged for that.
    if (!isHeld()) return;
    const bad: Range[] = [];
    for (const { offset, length, filePosition, recordBytes } of some) {
      if (!isInUse([offset, offset + length])) continue;
      const at = filePosition - some[0]!.filePosition;
      const page = Buffer.allocUnsafe(length);
      counts.pages++;
      counts.bytes += length;
      if (
        at + recordBytes > records.length ||
        !openPage(segment.key, offset, page, records.subarray(at, at + recordBytes))
      ) {
        counts.damagedPages++;
        bad.push([offset, offset + length]);
        continue;
      }
      const follows = carried.offset + carried.bytes.length === offset;
      carried = follows
        ? { offset: carried.offset, bytes: Buffer.concat([carried.bytes, page]) }
        : { offset, bytes: page };
      entryAt = checkBlocks(carried, entries, entryAt, counts, (block) => {
        // One that an earlier check dropped is no news.
        if (!isInUse(block)) return;
        counts.damagedSignatures++;
        bad.push(block);
      });
      const keepFrom = entryAt < entries.length ? entries.readUInt32LE(entryAt) : Infinity;
      const skipped = Math.min(carried.bytes.length, keepFrom - carried.offset);
      carried = { offset: carried.offset + skipped, bytes: carried.bytes.subarray(skipped) };
    }
    yield { bad, readBytes: records.length };
  }
}

/** Empty if they are lost; then they all count as damaged. */
function readRecords(path: string, places: PagePlace[]): Promise<Buffer> {
  const [first, last] = [places[0]!, places.at(-1)!];
  return readFilePart(path, first.filePosition, last.filePosition + last.recordBytes - first.filePosition);
}

/** Checks the blocks that lie wholly in `good`, passes over those that start before it, and returns the next entry. */
function checkBlocks(
  good: { offset: number; bytes: Buffer },
  entries: Buffer,
  from: number,
  counts: ScrubCounts,
  onMismatch: (block: Range) => void,
): number {
  const startOf = (at: number): number => entries.readUInt32LE(at) - good.offset;
  const endOf = (at: number): number => startOf(at) + entries.readUInt32LE(at + 4);
  const isWithin = (at: number): boolean => at < entries.length && endOf(at) <= good.bytes.length;
  let at = from;
  while (at < entries.length && startOf(at) < 0) at += BLOCK_ENTRY_BYTES;
  while (isWithin(at)) {
    // Blocks that follow one another are signed together, in vector lanes.
    const [first, start, ends] = [at, startOf(at), [] as number[]];
    do ends.push(endOf(at) - start);
    while (isWithin((at += BLOCK_ENTRY_BYTES)) && startOf(at) === start + ends.at(-1)!);
    const { signatures } = signBlocks(good.bytes.subarray(start), Uint32Array.from(ends));
    const size = signatures.length / ends.length;
    counts.blocks += ends.length;
    for (let i = 0, entry = first; i < ends.length; i++, entry += BLOCK_ENTRY_BYTES) {
      if (!signatures.compare(entries, entry + 8, entry + BLOCK_ENTRY_BYTES, i * size, (i + 1) * size)) continue;
      onMismatch([good.offset + startOf(entry), good.offset + endOf(entry)]);
    }
  }
  return at;
}
