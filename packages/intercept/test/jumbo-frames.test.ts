import { expect, test } from 'vitest';
import { neededMtu } from '../src/jumbo-frames.js';

const card = (newLengthErrors, maxMtu = 16_000) => ({ neighbourMtu: undefined, newLengthErrors, maxMtu });

test('network cards are left alone until one has refused several frames for their length', () => {
  expect(neededMtu([card(0), card(2)])).toBe(0);
  expect(neededMtu([card(0), card(3)])).toBe(9216);
});

test('both ports get an MTU that both can take', () => {
  expect(neededMtu([card(3), card(0, 9194)])).toBe(9194);
});

test('a port that takes no jumbo frames is asked all the same, so that its refusal is reported', () => {
  expect(neededMtu([card(3, 1500), card(0)])).toBe(9216);
});

test('frames that only one neighbour takes would not have crossed a cable either', () => {
  expect(neededMtu([9000, 1500].map((neighbourMtu) => ({ ...card(0), neighbourMtu })))).toBe(1500);
});
