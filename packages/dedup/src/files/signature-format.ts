/**
 * The signature file. Its own integers are big-endian.
 *
 *     "WOSG"  version:u32  blockSize:u32
 *     length:u32  signature[20]  proof[20]       for each block
 *     0:u32  crc:u32                             CRC-32C of all that is before it
 */
import { SIGNATURE_BYTES } from '@wanopt/native';
import { MAX_BLOCK_SIZE, MIN_BLOCK_SIZE } from '../steps.js';
import { BadFile, corrupt } from './bad-file.js';
import { blocksOf, PROOF_BYTES, proofOf } from './file-blocks.js';
import { kindOf, MAGIC_BYTES, SIGNATURE_MAGIC } from './magic.js';
import { SignatureTable } from './signature-table.js';
import { Inlet, Outlet, type Sink, type Source } from './streams.js';

// The cutting rule is part of the format: under another, the two files' blocks would not line up.
const VERSION = 1;
const HEADER_BYTES = MAGIC_BYTES + 8;
const DIGESTS_BYTES = SIGNATURE_BYTES + PROOF_BYTES;
const RECORD_BYTES = 4 + DIGESTS_BYTES;

export interface SignatureSummary {
  basisBytes: number;
  blockSize: number;
  blocks: number;
}

const isBlockSize = (bytes: number): boolean =>
  Number.isInteger(bytes) && bytes >= MIN_BLOCK_SIZE && bytes <= MAX_BLOCK_SIZE;

export async function writeSignature(basis: Source, blockSize: number, sink: Sink): Promise<SignatureSummary> {
  if (!isBlockSize(blockSize)) throw new RangeError(`${blockSize} is not a block size`);
  const summary = { basisBytes: 0, blockSize, blocks: 0 };
  const outlet = new Outlet(sink);
  for (const field of [SIGNATURE_MAGIC, VERSION, blockSize]) outlet.putInteger(field, 4);
  for await (const { bytes, ends, signatures } of blocksOf(basis, blockSize)) {
    ends.forEach((end, i) => {
      const block = bytes.subarray(ends[i - 1] ?? 0, end);
      outlet.putInteger(block.length, 4);
      outlet.put(signatures.subarray(i * SIGNATURE_BYTES, (i + 1) * SIGNATURE_BYTES));
      outlet.put(proofOf(block));
    });
    summary.basisBytes += bytes.length;
    summary.blocks += ends.length;
    if (outlet.isFull) await outlet.flush();
  }
  outlet.putInteger(0, 4);
  outlet.putInteger(outlet.crc, 4);
  await outlet.flush();
  return summary;
}

/** Throws `BadFile` for anything but one whole, intact signature. */
export async function readSignature(signature: Source): Promise<SignatureTable> {
  const inlet = new Inlet(signature);
  const found = kindOf(await inlet.fill(HEADER_BYTES));
  if (found !== 'signature') throw new BadFile({ kind: 'misused', found });
  inlet.take(MAGIC_BYTES);
  const version = inlet.takeInteger(4);
  if (version !== VERSION) throw new BadFile({ kind: 'version', version });
  const table = new SignatureTable(inlet.takeInteger(4));
  if (!isBlockSize(table.blockSize)) throw corrupt('its block size is out of range');

  for (;;) {
    if (inlet.available < RECORD_BYTES) await inlet.fill(RECORD_BYTES);
    const length = inlet.takeInteger(4);
    if (!length) break;
    if (length > 4 * table.blockSize) throw corrupt(`a block is too long at byte ${inlet.position - 4}`);
    table.add(length, inlet.take(DIGESTS_BYTES));
  }
  const { crc } = inlet;
  if (inlet.takeInteger(4) !== crc) throw corrupt('it fails its checksum');
  if (inlet.available) throw corrupt('other bytes follow its end');
  return table;
}
