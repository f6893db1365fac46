import { hash } from 'node:crypto';
import { cutBlocks, signBlocks, type SignedBlocks } from '../blocks.js';
import { BATCH_BYTES, Inlet, type Source } from './streams.js';

export const PROOF_BYTES = 20;

/**
 * The start of a block's SHA-256. MD5 collisions can be made to order, so where there are no bytes to compare a hit
 * with, this stands in for them.
 */
export const proofOf = (block: Buffer): Buffer => hash('sha256', block, 'buffer').subarray(0, PROOF_BYTES);

/** All the blocks of a file, in batches. The blocks do not depend on how the source is split. */
export async function* blocksOf(file: Source, blockSize: number): AsyncGenerator<SignedBlocks> {
  const inlet = new Inlet(file);
  for (let bytes; (bytes = await inlet.fill(BATCH_BYTES)).length;) {
    const ends = cutBlocks(bytes.subarray(0, BATCH_BYTES), blockSize, bytes.length < BATCH_BYTES);
    yield signBlocks(inlet.take(ends.at(-1)!), ends);
  }
}
