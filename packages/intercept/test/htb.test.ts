import fc from 'fast-check';
import { expect, test } from 'vitest';
import { htbNodes, managementClass } from '../src/htb.js';

const MTU = 1500;
const figure = (line: string, name: string): number => Number(new RegExp(` ${name} (\\d+)`).exec(line)![1]);
const managementOn = (rate: number): number[] => [managementClass(0, rate, 'tunnel'), managementClass(0, rate, 'host')];

test('whatever the classes ask for, the leaves promise less than the link, and every queue takes a frame', () => {
  const rate = fc.integer({ min: 0, max: 2e9 });
  const classes = fc.array(fc.record({ priority: fc.integer({ min: 1, max: 8 }), share: rate, ceiling: rate }), {
    minLength: 1,
    maxLength: 16,
  });
  fc.assert(
    fc.property(fc.integer({ min: 2e6, max: 1e9 }), classes, (rate, classes) => {
      const leaves = htbNodes('wan', MTU, [{ rate, classes }], 0).filter(
        ({ id, lines }) => lines.length === 2 && !managementOn(rate).includes(id),
      );
      expect(leaves).toHaveLength(2 * classes.length);
      expect(leaves.reduce((sum, { lines }) => sum + figure(lines[0]!, 'rate'), 0)).toBeLessThan(rate);
      for (const { lines } of leaves) {
        const [leaf, queue] = lines as [string, string];
        expect(figure(leaf, 'rate')).toBeGreaterThan(0);
        expect(figure(leaf, 'ceil')).toBeGreaterThanOrEqual(figure(leaf, 'rate'));
        expect(Math.min(figure(queue, 'burst'), figure(queue, 'limit'))).toBeGreaterThanOrEqual(MTU + 18);
      }
    }),
  );
});

test('whatever the rate, management is guaranteed half a megabit in each of its leaves', () => {
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 1e9 }), (rate) => {
      const nodes = htbNodes('wan', MTU, [{ rate, classes: [{ priority: 1, share: 0, ceiling: 1 }] }], 0);
      const leaves = nodes.filter(({ id }) => managementOn(rate).includes(id)).map(({ lines }) => lines[0]!);
      expect(leaves).toHaveLength(2);
      for (const leaf of leaves) {
        expect(figure(leaf, 'rate')).toBeGreaterThanOrEqual(512_000);
        expect(figure(leaf, 'ceil')).toBeGreaterThanOrEqual(figure(leaf, 'rate'));
      }
    }),
    { seed: 1 },
  );
});
