import { matchBackward, matchForward } from '@wanopt/native';
import type { SignedBlocks } from './blocks.js';
import type { Address } from './steps.js';

/** Stored bytes, and the offset in their segment of the first. */
export interface Stretch {
  offset: number;
  bytes: Buffer;
}

export interface SegmentReader {
  /** A stretch that holds this address, if both ends have it. Its bytes are valid until the next call. */
  read(segment: string, offset: number): Stretch | undefined;
}

/** What the sending end needs of a repository. */
export interface SenderSegments extends SegmentReader {
  /** Where a block with the signature at `signatures[at]` may start. A wrong answer costs only time. */
  find(signatures: Buffer, at: number): Address | undefined;
  /** Whether either end will soon drop this segment. */
  isAging(segment: string): boolean;
  /** Stores the blocks one after another, and returns the address of the first; nothing if it cannot. */
  append(blocks: SignedBlocks): Address | undefined;
}

/** What the receiving end needs of a repository. */
export interface ReceiverSegments extends SegmentReader {
  /** Stores the blocks where the sender did. It is for the repository to tell the sender if it cannot. */
  mirror(at: Address, blocks: SignedBlocks): void;
}

/** How many of `bytes`, from `at` on, equal what is stored from `offset` on. */
export function extendForward(from: SegmentReader, segment: string, offset: number, bytes: Buffer, at: number): number {
  let length = 0;
  while (at + length < bytes.length) {
    const stretch = from.read(segment, offset + length);
    if (!stretch) break;
    const start = offset + length - stretch.offset;
    const equal = matchForward(stretch.bytes, start, bytes, at + length, bytes.length);
    length += equal;
    if (start + equal < stretch.bytes.length) break;
  }
  return length;
}

/** How many of `bytes`, just before their end, equal what is stored just before `offset`. */
export function extendBackward(from: SegmentReader, segment: string, offset: number, bytes: Buffer): number {
  let length = 0;
  while (length < bytes.length && length < offset) {
    const stretch = from.read(segment, offset - length - 1);
    if (!stretch) break;
    const end = offset - length - stretch.offset;
    const equal = matchBackward(stretch.bytes, end, bytes, bytes.length - length, bytes.length);
    length += equal;
    if (equal < end) break;
  }
  return length;
}
