import { SIGNATURE_BYTES } from '@wanopt/native';
import { type DeltaSummary, DeltaWriter } from './delta-writer.js';
import { blocksOf } from './file-blocks.js';
import type { SignatureTable } from './signature-table.js';
import type { Sink, Source } from './streams.js';

/** Writes a delta of whole blocks: without the basis's bytes, a hit cannot be extended. */
export async function deltaFromSignature(table: SignatureTable, newFile: Source, sink: Sink): Promise<DeltaSummary> {
  const writer = new DeltaWriter(sink);
  let cursor = 0;
  for await (const { bytes, ends, signatures } of blocksOf(newFile, table.blockSize)) {
    ends.forEach((end, i) => {
      const block = bytes.subarray(ends[i - 1] ?? 0, end);
      const hit = table.find(block, signatures, i * SIGNATURE_BYTES, cursor);
      if (hit === undefined) writer.literal(block);
      else writer.copy(table.offsetOf(hit), block.length);
      cursor = (hit ?? cursor) + 1;
    });
    await writer.endBatch(bytes);
  }
  return writer.end();
}
