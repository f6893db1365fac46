import { DeltaEncoder, MAX_DELTA_BYTES, Patcher } from '@wanopt/dedup';
import { MemorySegments } from './memory-segments.js';

// About what a step or a STORE takes on the wire.
const STEP_BYTES = 8;

/** A sender and a receiver, each with its own segments. */
export class Pair {
  sender = new MemorySegments();
  receiver = new MemorySegments();

  constructor({ blockSize = 4096, receiverBlockSize = blockSize, effort = 'quick' } = {}) {
    this.options = { segments: this.sender, blockSize, effort };
    this.receiverBlockSize = receiverBlockSize;
  }

  /** The deltas of one stream. `writes` are [length, sequel] pairs, used in turn, over and over. */
  *encode(bytes, writes = [[MAX_DELTA_BYTES, 'more']]) {
    const encoder = new DeltaEncoder();
    for (let at = 0, turn = 0, ended = false; !ended; turn++) {
      const [length, sequel] = writes[turn % writes.length];
      const offered = bytes.subarray(at, at + length);
      ended = at + length >= bytes.length;
      const parts = [offered.subarray(0, length >> 1), offered.subarray(length >> 1)];
      const delta = encoder.encode(parts, ended ? 'end' : sequel, this.options);
      const least = sequel === 'more' && !ended ? 1 : offered.length;
      if (delta.length < least) throw new Error(`the encoder took ${delta.length} bytes, and owed ${least}`);
      at += delta.length;
      yield { ...delta, literals: Buffer.from(delta.literals) };
    }
  }

  /** Carries one stream, throws unless it arrives whole, and says what it cost. */
  send(bytes, writes = undefined) {
    const patcher = new Patcher();
    const storedBefore = this.sender.storedBytes;
    const cited = new Set();
    let costBytes = 0;
    let at = 0;
    for (const delta of this.encode(bytes, writes)) {
      const patched = patcher.apply(delta, this.receiver, this.receiverBlockSize);
      if (!patched.bytes?.equals(bytes.subarray(at, at + delta.length))) {
        throw new Error(`the bytes from ${at} on were not rebuilt: ${patched.kind}`);
      }
      at += delta.length;
      costBytes += delta.literals.length + STEP_BYTES * (delta.steps.length + delta.stores.length);
      for (const step of delta.steps) if (step.kind === 'copy') cited.add(step.segment);
    }
    return { costBytes, cited, storedBytes: this.sender.storedBytes - storedBefore };
  }

  get holdTheSame() {
    const held = ({ bytes, length }) => bytes.subarray(0, length);
    return [...this.sender.segments].every(([name, ours]) => held(ours).equals(held(this.receiver.segments.get(name))));
  }
}
