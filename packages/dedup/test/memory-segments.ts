import { randomBytes } from 'node:crypto';

const PAGE = 64 * 1024;

/** The simplest repository there could be. `keyOf` decides which signatures count as equal. */
export class MemorySegments {
  segments = new Map();
  places = new Map();
  aging = new Set();
  open = undefined;
  storedBytes = 0;
  keyOf = (signature) => signature.toString('latin1');
  segmentBytes = 4 * 1024 * 1024;

  find(signatures, at) {
    return this.places.get(this.keyOf(signatures.subarray(at, at + 20)));
  }

  read(segment, offset) {
    const held = this.segments.get(segment);
    if (!held || offset >= held.length) return undefined;
    const start = offset - (offset % PAGE);
    return { offset: start, bytes: held.bytes.subarray(start, Math.min(held.length, start + PAGE)) };
  }

  isAging(segment) {
    return this.aging.has(segment);
  }

  append(blocks) {
    if (!this.open || this.aging.has(this.open) || !(this.segments.get(this.open)?.length < this.segmentBytes)) {
      this.open = randomBytes(8).toString('hex');
    }
    const address = { segment: this.open, offset: this.segments.get(this.open)?.length ?? 0 };
    this.mirror(address, blocks);
    return address;
  }

  mirror({ segment, offset }, { bytes, ends, signatures }) {
    if (!this.segments.has(segment)) {
      this.segments.set(segment, { bytes: Buffer.allocUnsafeSlow(this.segmentBytes + 512 * 1024), length: 0 });
    }
    const held = this.segments.get(segment);
    if (offset !== held.length) throw new Error('an address was written twice, or skipped');
    held.length += bytes.copy(held.bytes, offset);
    this.storedBytes += bytes.length;
    ends.forEach((_, i) => {
      this.places.set(this.keyOf(signatures.subarray(20 * i, 20 * i + 20)), {
        segment,
        offset: offset + (ends[i - 1] ?? 0),
      });
    });
  }
}
