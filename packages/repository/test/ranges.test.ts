import type { Range } from '@wanopt/dedup';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { check, upTo } from '../../dedup/test/samples.js';
import { Ranges } from '../src/ranges.js';

const span = (start: number, end: number): number[] => Array.from({ length: end - start }, (_, i) => start + i);

function rangesOf(offsets: number[]): Range[] {
  const starts = offsets.filter((offset) => !offsets.includes(offset - 1));
  const lasts = offsets.filter((offset) => !offsets.includes(offset + 1));
  return starts.map((start, i) => [start, lasts[i]! + 1]);
}

test('ranges hold what a plain list of offsets would, in as few ranges as can be', () => {
  const anyCall = fc.tuple(fc.constantFrom('extend', 'extend', 'remove', 'keepOnly'), upTo(60), upTo(12));
  check(
    500,
    fc.property(fc.array(anyCall, { maxLength: 20, size: 'max' }), (calls) => {
      const ranges = new Ranges();
      let offsets: number[] = [];
      let end = 0;
      for (const [call, a, b] of calls) {
        if (call === 'extend') {
          const start = end + (a % 3);
          ranges.extend(start, (end = start + 1 + b));
          offsets.push(...span(start, end));
        } else if (call === 'remove') {
          ranges.remove(a, a + b);
          offsets = offsets.filter((offset) => offset < a || offset >= a + b);
        } else {
          // With a gap of 0 these touch, as a peer's may.
          const kept = span(0, 20).map((i): Range => [i * (b + 1 + (a % 3)), i * (b + 1 + (a % 3)) + b + 1]);
          ranges.keepOnly(kept);
          offsets = offsets.filter((offset) => kept.some(([first, after]) => offset >= first && offset < after));
        }
        const expected = rangesOf(offsets);
        expect(ranges.all).toEqual(expected);
        expect(ranges.from(a)).toEqual(expected.find(([, after]) => after > a));
      }
    }),
  );
});
