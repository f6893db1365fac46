import { cutBlocks } from '@wanopt/dedup';
import { expect, test } from 'vitest';
import { Pair } from './pair.js';
import { edited, KiB, MiB, noise, peppered, split } from './samples.js';

const file = noise(MiB);

function pairWithFile(settings = {}) {
  const pair = new Pair(settings);
  pair.send(file);
  return pair;
}

test('new data costs under 1% more than its size, and is stored once', () => {
  const { costBytes, storedBytes } = new Pair().send(file);
  expect(costBytes).toBeLessThan(1.01 * file.length);
  expect(storedBytes).toBeGreaterThan(0.99 * file.length);
  expect(storedBytes).toBeLessThanOrEqual(file.length);
});

test('a repeat costs under 0.1%, and is not stored again', () => {
  const { costBytes, storedBytes } = pairWithFile().send(file);
  expect(costBytes).toBeLessThan(file.length / 1000);
  expect(storedBytes).toBe(0);
});

test('a repeat in small writes, each sent at once, costs under 3%', () => {
  expect(pairWithFile().send(file, [[1000, 'pause']]).costBytes).toBeLessThan(0.03 * file.length);
});

test('a file sent back the way it came costs under 0.1%, even between ends with different block sizes', () => {
  const back = new Pair({ blockSize: 8 * KiB });
  const { sender, receiver } = pairWithFile({ blockSize: 2 * KiB, receiverBlockSize: 8 * KiB });
  back.sender = back.options.segments = receiver;
  back.receiver = sender;
  expect(back.send(file).costBytes).toBeLessThan(file.length / 1000);
});

test('a small edit costs about its own size, not that of a block', () => {
  const changes = Array.from({ length: 12 }, (_, i) => [80_000 * i + 5, (i % 3) * 10, (i % 2) * 10 + 1]);
  expect(pairWithFile().send(edited(file, changes)).costBytes).toBeLessThan(200 * changes.length);
});

test.each([
  ['overwritten', 'quick', 0],
  ['overwritten', 'thorough', 0],
  ['inserted', 'quick', 3],
  ['inserted', 'thorough', 3],
])('re-matching finds data with bytes %s in every block (%s)', (_, effort, addedBytes) => {
  const head = file.subarray(0, 32 * KiB);
  const dense = peppered(file.subarray(head.length), 500, addedBytes);
  const ends = cutBlocks(dense, 4 * KiB, false);
  expect(ends.every((end, i) => end - (ends[i - 1] ?? 0) > 2 * 500)).toBe(true);
  expect(pairWithFile({ effort }).send(Buffer.concat([head, dense])).costBytes).toBeLessThan(file.length / 10);
});

test('re-matching finds densely edited data before the first intact block', () => {
  const dense = peppered(file.subarray(0, 100 * KiB), 500);
  const { costBytes } = pairWithFile().send(Buffer.concat([dense, file.subarray(dense.length)]));
  expect(costBytes).toBeLessThan(dense.length / 10);
});

test('known data is found again after a long stretch of new data', () => {
  const fresh = noise(2 * MiB, 'fresh');
  const stream = [file.subarray(0, 64 * KiB), fresh, file.subarray(64 * KiB, 128 * KiB)];
  stream.push(peppered(file.subarray(128 * KiB), 500));
  expect(pairWithFile().send(Buffer.concat(stream)).costBytes).toBeLessThan(fresh.length + file.length / 10);
});

test('data in use outlives the segment that first held it', () => {
  const pair = pairWithFile();
  const [first] = pair.sender.segments.keys();
  pair.sender.aging.add(first);
  const renewal = pair.send(file);
  expect(renewal.costBytes).toBeLessThan(file.length / 100);
  expect(renewal.storedBytes).toBeGreaterThan(0.99 * file.length);

  for (const end of [pair.sender, pair.receiver]) end.segments.delete(first);
  expect(pair.send(file).costBytes).toBeLessThan(file.length / 100);
});

test('scattered data is stored again, so that its repeat is far cheaper', () => {
  const pair = pairWithFile();
  const shuffled = Buffer.concat([...split(file, 20 * KiB)].reverse());
  const first = pair.send(shuffled);
  expect(first.costBytes).toBeLessThan(file.length / 5);
  expect(first.storedBytes).toBeGreaterThan(file.length / 2);
  expect(pair.send(shuffled).costBytes).toBeLessThan(first.costBytes / 2);
});
