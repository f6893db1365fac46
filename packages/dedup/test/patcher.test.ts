import { CorruptDelta, MAX_DELTA_BYTES, MAX_TAIL_BYTES, Patcher } from '@wanopt/dedup';
import { expect, test } from 'vitest';
import { MemorySegments } from './memory-segments.js';
import { Pair } from './pair.js';
import { edited, KiB, noise } from './samples.js';

const BLOCK_SIZE = 4 * KiB;

/** A stream stopped before its second delta, which copies, has literals, and stores bytes of the first one's tail. */
function midStream() {
  const old = noise(100 * KiB);
  const stream = Buffer.concat([noise(10_000, 'head'), edited(old, [[0, 0, 20 * KiB]])]);
  const pair = new Pair({ blockSize: BLOCK_SIZE });
  pair.send(old);
  const [first, delta] = pair.encode(stream, [
    [10_000, 'pause'],
    [MAX_DELTA_BYTES, 'pause'],
  ]);
  expect(delta.stores[0].start).toBeLessThan(0);
  const patcher = new Patcher();
  patcher.apply(first, pair.receiver, BLOCK_SIZE);
  const { storedBytes } = pair.receiver;

  const apply = (given, segments = pair.receiver) => patcher.apply(given, segments, BLOCK_SIZE);
  const expectNothingChanged = () => {
    expect(pair.receiver.storedBytes).toBe(storedBytes);
    expect(apply(delta).bytes.equals(stream.subarray(10_000))).toBe(true);
    expect(pair.holdTheSame).toBe(true);
  };
  return { delta, patcher, receiver: pair.receiver, apply, expectNothingChanged };
}

test('a delta that cites absent bytes is "missing", and changes nothing', () => {
  const { delta, patcher, apply, expectNothingChanged } = midStream();
  const beyond = delta.steps.map((step) => (step.kind === 'copy' ? { ...step, offset: step.offset + 90 * KiB } : step));
  expect(apply(delta, new MemorySegments())).toEqual({ kind: 'missing' });
  expect(apply({ ...delta, steps: beyond })).toEqual({ kind: 'missing' });
  expect(patcher.apply(delta, undefined, BLOCK_SIZE)).toEqual({ kind: 'missing' });
  expectNothingChanged();
});

test('a delta that cites damaged bytes is a "mismatch", and changes nothing', () => {
  const { delta, receiver, apply, expectNothingChanged } = midStream();
  const { segment, offset } = delta.steps.find((step) => step.kind === 'copy');
  const { bytes } = receiver.segments.get(segment);
  bytes[offset] ^= 1;
  expect(apply(delta)).toEqual({ kind: 'mismatch' });
  bytes[offset] ^= 1;
  expectNothingChanged();
});

const literal = (length) => ({ length, steps: [{ kind: 'literal', length }], literals: Buffer.alloc(length) });

test.each([
  ['a length that its steps do not have', ({ length }) => ({ length: length + 1 })],
  ['too few literals', ({ literals }) => ({ literals: literals.subarray(1) })],
  ['too many literals', ({ literals }) => ({ literals: Buffer.concat([literals, literals]) })],
  ['more bytes than the limit', () => literal(MAX_DELTA_BYTES + 1)],
  ['only literals, and a wrong checksum', ({ length }) => literal(length)],
  ['a tail over the limit', () => ({ tailBytes: MAX_TAIL_BYTES + 1 })],
  ['a tail longer than the stream', () => ({ ...literal(0), checksum: 0, stores: [], tailBytes: 10_001 })],
  ['a STORE from before the tail', ({ stores }) => ({ stores: [{ ...stores[0], start: -10_001 }] })],
  ['a STORE past its end', ({ stores, length }) => ({ stores: [{ ...stores[0], start: length - 1, length: 2 }] })],
  ['an empty STORE', ({ stores }) => ({ stores: [{ ...stores[0], length: 0 }] })],
  ['STOREs that overlap', ({ stores }) => ({ stores: [stores[0], stores[0]] })],
])('a delta with %s is corrupt, and changes nothing', (_, spoil) => {
  const { delta, apply, expectNothingChanged } = midStream();
  expect(() => apply({ ...delta, ...spoil(delta) })).toThrow(CorruptDelta);
  expectNothingChanged();
});
