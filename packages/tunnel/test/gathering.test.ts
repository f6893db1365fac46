import { expect, test } from 'vitest';
import { Gathering } from '../src/flow/gathering.js';

function busy(): Gathering {
  const gathering = new Gathering();
  gathering.sent(64 * 1024, 1000);
  return gathering;
}

test('small writes leave at once, however often they come', () => {
  const gathering = new Gathering();
  for (let nowMs = 0; nowMs < 1000; nowMs++) {
    gathering.read(nowMs);
    expect(gathering.waitMs(nowMs)).toBeLessThanOrEqual(0);
    gathering.sent(100, nowMs);
  }
});

test('the bytes of a busy flow leave when its sender has been quiet for 2 ms', () => {
  const gathering = busy();
  gathering.read(1001);
  expect([gathering.waitMs(1001), gathering.waitMs(1003)]).toEqual([2, 0]);
});

test('a sender that is never quiet holds its first byte for 10 ms at most', () => {
  const gathering = busy();
  for (let nowMs = 1001; nowMs <= 1011; nowMs++) gathering.read(nowMs);
  expect(gathering.waitMs(1011)).toBeLessThanOrEqual(0);
});

test('an answer is not held back, even just after a large write', () => {
  const gathering = busy();
  gathering.answered();
  gathering.read(1001);
  expect(gathering.waitMs(1001)).toBeLessThanOrEqual(0);
});

test('a flow that has paused is no longer busy', () => {
  const gathering = busy();
  gathering.read(1100);
  expect(gathering.waitMs(1100)).toBeLessThanOrEqual(0);
});
