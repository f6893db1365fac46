import { cutBlocks, DeltaEncoder, MAX_DELTA_BYTES, signBlocks } from '@wanopt/dedup';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Pair } from './pair.js';
import { anyEdits, anyFile, blockSizes, check, edited, KiB, noise, peppered, text, upTo } from './samples.js';

const anyWrites = fc
  .array(fc.tuple(fc.oneof(upTo(20), upTo(9000), upTo(MAX_DELTA_BYTES - 1)), fc.constantFrom('more', 'pause')))
  .map((writes) => [...writes.map(([length, sequel]) => [length + 1, sequel]), [5000, 'more']]);
const anySettings = fc.record({
  blockSize: blockSizes,
  receiverBlockSize: blockSizes,
  effort: fc.constantFrom('quick', 'thorough'),
});

test.each(['more', 'pause'])('a stream arrives whole in writes of every size, each followed by "%s"', (sequel) => {
  const old = Buffer.concat([noise(1500), text(700)]);
  const changed = edited(peppered(old, 1300), [[900, 5, 40]]);
  for (let length = 1; length <= changed.length; length++) {
    const pair = new Pair({ blockSize: KiB });
    pair.sender.segmentBytes = pair.receiver.segmentBytes = 8 * KiB;
    for (const bytes of [old, changed]) pair.send(bytes, [[length, sequel]]);
    expect(pair.holdTheSame).toBe(true);
  }
});

test('any series of edited files arrives whole, whatever the writes and the block size of each end', () => {
  const versions = fc.array(fc.tuple(anyEdits, anyWrites), { minLength: 2, maxLength: 4 });
  check(
    60,
    fc.property(anyFile(400 * KiB), versions, anySettings, (file, series, settings) => {
      const pair = new Pair(settings);
      pair.sender.segmentBytes = pair.receiver.segmentBytes = 150 * KiB;
      for (const [changes, writes] of series) pair.send((file = edited(file, changes)), writes);
      expect(pair.holdTheSame).toBe(true);
    }),
  );
});

test('cuts depend on the bytes alone, not on how writes split them', () => {
  const file = noise(400 * KiB);
  check(
    25,
    fc.property(blockSizes, anyWrites, (blockSize, writes) => {
      const pair = new Pair({ blockSize });
      pair.send(file, writes);
      const cuts = [0, ...cutBlocks(file, blockSize, false)];
      for (const end of [pair.sender, pair.receiver]) {
        expect([...end.places.values()].map(({ offset }) => offset)).toEqual(cuts);
      }
    }),
  );
});

test.each([
  ['all alike', () => ''],
  ['one of four', (signature) => signature[4] % 4],
])('the bytes are right when signatures are %s', (_, keyOf) => {
  check(
    15,
    fc.property(anyFile(200 * KiB), anyEdits, anyWrites, anySettings, (file, changes, writes, settings) => {
      const pair = new Pair(settings);
      pair.sender.keyOf = keyOf;
      for (const bytes of [file, noise(50 * KiB), edited(file, changes), peppered(file, 700)]) pair.send(bytes, writes);
    }),
  );
});

test('the bytes are right when the index leads to a block that differs in one byte', () => {
  const old = noise(200 * KiB);
  const forged = peppered(old, 3000);
  const pair = new Pair();
  pair.send(old);
  const [segment] = pair.sender.segments.keys();
  const { ends, signatures } = signBlocks(forged, cutBlocks(forged, 4 * KiB, true));
  ends.forEach((_, i) => {
    pair.sender.places.set(pair.sender.keyOf(signatures.subarray(20 * i, 20 * i + 20)), {
      segment,
      offset: ends[i - 1] ?? 0,
    });
  });
  expect(pair.send(forged).cited).toContain(segment);
});

test('without a repository, or with one that cannot store, the stream still arrives', () => {
  const file = noise(600 * KiB);
  const without = new Pair();
  without.options.segments = without.receiver = undefined;
  const full = new Pair();
  full.sender.append = () => undefined;
  for (const pair of [without, without, full, full]) expect(pair.send(file).cited.size).toBe(0);
});

test('more than one delta can hold is refused, not cut short', () => {
  for (const length of [MAX_DELTA_BYTES + 1, 4 * MAX_DELTA_BYTES]) {
    expect(() => new DeltaEncoder().encode([Buffer.alloc(length)], 'end', new Pair().options)).toThrow(RangeError);
  }
});
