import { cut, sign, SIGNATURE_BYTES } from '@wanopt/native';

/** Consecutive blocks with their signatures. Block `i` is `bytes[ends[i - 1] ?? 0 .. ends[i])`. */
export interface SignedBlocks {
  bytes: Buffer;
  ends: Uint32Array;
  /** `SIGNATURE_BYTES` for each block. */
  signatures: Buffer;
}

/** Where the blocks of `bytes` end. Bytes after the last cut are a block too, if `whole` is set. */
export function cutBlocks(bytes: Buffer, blockSize: number, whole: boolean): Uint32Array {
  const ends = new Uint32Array(Math.floor(bytes.length / (blockSize >> 2)) + 1);
  let count = cut(bytes, blockSize, ends);
  if (whole && (ends[count - 1] ?? 0) < bytes.length) ends[count++] = bytes.length;
  return ends.subarray(0, count);
}

export function signBlocks(bytes: Buffer, ends: Uint32Array): SignedBlocks {
  const signatures = Buffer.allocUnsafe(ends.length * SIGNATURE_BYTES);
  sign(bytes, ends, signatures);
  return { bytes, ends, signatures };
}

/** Blocks `from` up to, but not including, `to`. */
export function sliceBlocks({ bytes, ends, signatures }: SignedBlocks, from: number, to: number): SignedBlocks {
  const start = ends[from - 1] ?? 0;
  return {
    bytes: bytes.subarray(start, ends[to - 1]),
    ends: ends.subarray(from, to).map((end) => end - start),
    signatures: signatures.subarray(from * SIGNATURE_BYTES, to * SIGNATURE_BYTES),
  };
}
