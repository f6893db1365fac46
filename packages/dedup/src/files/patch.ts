import { createHash } from 'node:crypto';
import { BadFile, corrupt } from './bad-file.js';
import { MAX_COMMAND_BYTES, takeCommand, takeTrailer } from './delta-format.js';
import type { DeltaSummary } from './delta-writer.js';
import { kindOf, MAGIC_BYTES } from './magic.js';
import { BATCH_BYTES, Inlet, type ReadAt, type Sink, type Source } from './streams.js';

export interface PatchSummary extends DeltaSummary {
  /** Whether the delta had a trailer, which the new file then matched. rdiff writes none. */
  verified: boolean;
}

/** Rebuilds the new file. The verdict comes last: if this throws `BadFile`, the sink may have had wrong bytes. */
export async function patch(basis: ReadAt, delta: Source, sink: Sink): Promise<PatchSummary> {
  const inlet = new Inlet(delta);
  const found = kindOf(await inlet.fill(MAGIC_BYTES));
  if (found !== 'delta') throw new BadFile({ kind: 'misused', found });
  inlet.take(MAGIC_BYTES);

  const sha256 = createHash('sha256');
  const total = { copy: 0, literal: 0 };
  const batch = Buffer.allocUnsafe(BATCH_BYTES);
  let filled = 0;
  for (;;) {
    if (inlet.available < MAX_COMMAND_BYTES) await inlet.fill(MAX_COMMAND_BYTES);
    const command = takeCommand(inlet);
    if (command.kind === 'end') break;
    for (let done = 0; done < command.length;) {
      const piece = batch.subarray(filled, filled + command.length - done);
      if (command.kind === 'literal') {
        if (inlet.available < piece.length) await inlet.fill(piece.length);
        inlet.take(piece.length).copy(piece);
      } else if (basis(piece, command.offset + done) < piece.length) {
        throw new BadFile({ kind: 'short-basis', neededBytes: command.offset + command.length });
      }
      done += piece.length;
      filled += piece.length;
      if (filled < batch.length) continue;
      sha256.update(batch);
      await sink(batch);
      filled = 0;
    }
    total[command.kind] += command.length;
  }

  const newBytes = total.copy + total.literal;
  const rest = batch.subarray(0, filled);
  const trailer = await takeTrailer(inlet);
  if (trailer && trailer.newBytes !== newBytes) throw corrupt('its commands do not add up to its length');
  if (trailer && !trailer.sha256.equals(sha256.update(rest).digest())) throw new BadFile({ kind: 'wrong-basis' });
  if (rest.length) await sink(rest);
  return { newBytes, copiedBytes: total.copy, literalBytes: total.literal, verified: trailer !== undefined };
}
