import { lengthOf } from '../headers.js';
import type { DeltaMessage } from '../lane.js';

/** The bytes of one direction of a flow that have crossed, each counted once however often it was sent. */
export interface Crossed {
  bytes: number;
  /** Those that a COPY stood for. */
  dedupBytes: number;
  /** What compression took off the rest. It is negative where it added. */
  compressionBytes: number;
}

export const nothingCrossed = (): Crossed => ({ bytes: 0, dedupBytes: 0, compressionBytes: 0 });

/** Counts `bytes` of a delta, with their share of what it saved. */
export function countCrossing(
  crossed: Crossed,
  bytes: number,
  { delta, headers }: DeltaMessage,
  packedLiteralBytes: number,
): void {
  if (bytes <= 0) return;
  const headerBytes = lengthOf(headers);
  const share = bytes / (delta.length + headerBytes);
  crossed.bytes += bytes;
  crossed.dedupBytes += Math.round(share * (delta.length - delta.literals.length));
  crossed.compressionBytes += Math.round(share * (delta.literals.length + headerBytes - packedLiteralBytes));
}
