import { existsSync } from 'node:fs';
import { exactSize, KiB, parseSize, quoted, Refusal } from '@wanopt/config/plain';
import { MAX_BLOCK_SIZE, MIN_BLOCK_SIZE } from '@wanopt/dedup';
import {
  decodeTrailer,
  deltaFromBasis,
  deltaFromSignature,
  kindOf,
  MAGIC_BYTES,
  patch,
  readSignature,
  TRAILER_BYTES,
  writeSignature,
} from '@wanopt/dedup/files';
import { STANDARD } from './descriptors.js';
import { explainFault } from './faults.js';
import { Input } from './input.js';
import { type JobOptions, runJob } from './job.js';

const DEFAULT_BLOCK_SIZE = 4 * KiB;

interface Options extends JobOptions {
  blockSize?: string;
  basis?: string;
}

export async function runSignature(basisPath: string, outputPath: string | undefined, options: Options): Promise<void> {
  const blockSize = blockSizeOf(options);
  const basis = new Input(basisPath);
  await runJob([basis], outputPath, options, async ({ output, progress }) => {
    const summary = await writeSignature(progress.follow('signature', basis), blockSize, output.write);
    return { ...summary, signatureBytes: output.writtenBytes };
  });
}

export async function runDelta(paths: string[], options: Options): Promise<void> {
  if (options.basis !== undefined) return runDeltaFromBasis(options.basis, paths, options);
  const [signaturePath, newPath, outputPath] = paths;
  if (signaturePath === undefined) {
    throw new Refusal('there is nothing to compare with. Give a signature, or the old file with --basis.');
  }
  if (options.blockSize !== undefined) {
    throw new Refusal('a signature fixes the block size. Give --block-size to `wanopt signature` instead.');
  }
  const signature = new Input(signaturePath);
  const newFile = new Input(newPath);
  await runJob([signature, newFile], outputPath, options, async ({ output, progress }) => {
    const table = await readSignature(progress.follow('index', signature)).catch(explainFault('signature', signature));
    const summary = await deltaFromSignature(table, progress.follow('delta', newFile), output.write);
    return { ...summary, deltaBytes: output.writtenBytes };
  });
}

async function runDeltaFromBasis(basisPath: string, paths: string[], options: Options): Promise<void> {
  const [newPath, outputPath = STANDARD, extra] = paths;
  const blockSize = blockSizeOf(options);
  const basis = new Input(basisPath);
  const readAt = basis.randomAccess();
  const newFile = new Input(newPath);
  // `delta SIGNATURE NEW --basis OLD` would otherwise write over NEW.
  const hasSignature = kindOf(newFile.peek(0, MAGIC_BYTES)).endsWith('signature');
  if (extra !== undefined || (hasSignature && outputPath !== STANDARD && existsSync(outputPath))) {
    throw new Refusal('--basis takes the place of the signature. Run `wanopt delta --basis OLD NEW DELTA`.');
  }
  await runJob([basis, newFile], outputPath, options, async ({ output, progress }) => {
    const chunks = progress.follow('index', basis);
    const summary = await deltaFromBasis(
      { chunks, readAt },
      progress.follow('delta', newFile),
      blockSize,
      output.write,
    );
    return { ...summary, deltaBytes: output.writtenBytes };
  });
}

export async function runPatch(
  basisPath: string,
  deltaPath: string | undefined,
  outputPath: string | undefined,
  options: Options,
): Promise<void> {
  const basis = new Input(basisPath);
  const readAt = basis.randomAccess();
  const delta = new Input(deltaPath);
  await runJob([basis, delta], outputPath, options, async ({ output, progress }) => {
    // A few bytes of a delta can stand for most of the work, so progress is that of the output.
    progress.begin('patch', decodeTrailer(delta.peek(-TRAILER_BYTES, TRAILER_BYTES))?.newBytes);
    const summary = await patch(readAt, delta.chunks(), async (bytes) => {
      await output.write(bytes);
      progress.advance(bytes.length);
    }).catch(explainFault('delta', delta, basis));
    return { ...summary, deltaBytes: delta.readBytes };
  });
}

function blockSizeOf({ blockSize }: Options): number {
  if (blockSize === undefined) return DEFAULT_BLOCK_SIZE;
  const bytes = parseSize(blockSize);
  if (bytes >= MIN_BLOCK_SIZE && bytes <= MAX_BLOCK_SIZE) return bytes;
  const range = `${exactSize(MIN_BLOCK_SIZE)} to ${exactSize(MAX_BLOCK_SIZE)}`;
  throw new Refusal(`the block size ${quoted(blockSize)} is out of range. Use ${range}.`);
}
