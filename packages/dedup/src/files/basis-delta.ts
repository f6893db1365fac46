import { DeltaEncoder, type EncodeOptions } from '../encoder.js';
import { MAX_DELTA_BYTES } from '../steps.js';
import { BasisSegments } from './basis-segments.js';
import { type DeltaSummary, DeltaWriter } from './delta-writer.js';
import { blocksOf } from './file-blocks.js';
import { Inlet, type ReadAt, type Sink, type Source } from './streams.js';

/**
 * Writes a delta as the tunnel would find it, with hits extended and gaps re-matched. The basis is read once from
 * its start, to index it, and after that wherever a match leads.
 */
export async function deltaFromBasis(
  basis: { chunks: Source; readAt: ReadAt },
  newFile: Source,
  blockSize: number,
  sink: Sink,
): Promise<DeltaSummary> {
  const segments = new BasisSegments(basis.readAt);
  let firstBlock: Buffer | undefined;
  for await (const blocks of blocksOf(basis.chunks, blockSize)) {
    segments.add(blocks);
    firstBlock ??= blocks.bytes.subarray(0, blocks.ends[0]);
  }

  const encoder = new DeltaEncoder();
  const options: EncodeOptions = { segments, blockSize, effort: 'thorough' };
  // This puts the cursor near the start of the basis, so that re-matching need not wait for an intact block.
  if (firstBlock) encoder.encode([firstBlock], 'pause', options);

  const writer = new DeltaWriter(sink);
  const inlet = new Inlet(newFile);
  for (let bytes; (bytes = await inlet.fill(MAX_DELTA_BYTES + 1)).length;) {
    const sequel = bytes.length > MAX_DELTA_BYTES ? 'more' : 'end';
    const { steps, literals, length } = encoder.encode([bytes.subarray(0, MAX_DELTA_BYTES)], sequel, options);
    let literalAt = 0;
    for (const step of steps) {
      if (step.kind === 'copy') writer.copy(step.offset, step.length);
      else writer.literal(literals.subarray(literalAt, (literalAt += step.length)));
    }
    await writer.endBatch(inlet.take(length));
  }
  return writer.end();
}
