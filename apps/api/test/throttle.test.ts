import { expect, test } from 'vitest';
import { Throttle } from '../src/access/throttle.js';

const HOUR_MS = 3_600_000;

/** How many of a guess each second get a hearing. */
function heard(throttle: Throttle, seconds: number, guess: (i: number) => [name: string, address: string]): number {
  let count = 0;
  for (let i = 0; i < seconds; i++) {
    try {
      throttle.begin(...guess(i), 1000 * i);
      count++;
    } catch (error) {
      expect(error).toMatchObject({ status: 429 });
    }
  }
  return count;
}

test.each([
  ['one name from one address', () => ['admin', '192.0.2.1'], 16],
  ['many names from one address', (i) => [`name ${i}`, '192.0.2.1'], 31],
  ['many names from one IPv6 network', (i) => [`name ${i}`, `2001:db8::${i.toString(16)}`], 31],
  ['one name from many addresses', (i) => ['admin', `10.0.${i >> 8}.${i & 255}`], 61],
])('an hour of guesses at %s gets few tries', (_, guess, most) => {
  expect(heard(new Throttle(), 3600, guess)).toBeLessThanOrEqual(most);
});

test('guesses from elsewhere do not lock a user out of where they have signed in before', () => {
  const throttle = new Throttle();
  throttle.begin('admin', '192.0.2.1', 0).succeeded();
  heard(throttle, 3600, (i) => ['admin', `10.0.${i >> 8}.${i & 255}`]);
  expect(() => throttle.begin('admin', '192.0.2.2', HOUR_MS)).toThrow(/too many sign-ins have failed/);
  expect(() => throttle.begin('admin', '192.0.2.1', HOUR_MS)).not.toThrow();
});

test('signing in does not keep the failures at an address from being forgotten', () => {
  const throttle = new Throttle();
  for (let i = 0; i < 20; i++) throttle.begin(`name ${i}`, '192.0.2.1', 0);
  for (const atMs of [HOUR_MS / 2, HOUR_MS / 2 + 1, 1.2 * HOUR_MS])
    throttle.begin('admin', '192.0.2.1', atMs).succeeded();
  throttle.begin('admin', '192.0.2.1', 1.2 * HOUR_MS);
  expect(() => throttle.begin('viewer', '192.0.2.1', 1.2 * HOUR_MS)).not.toThrow();
});

test('signing in often is never slowed, and does not wipe the guesses at another name', () => {
  const throttle = new Throttle();
  for (let i = 0; i < 5; i++) throttle.begin('admin', '192.0.2.1', 0);
  for (let i = 0; i < 100; i++) throttle.begin('viewer', '192.0.2.1', 0).succeeded();
  expect(() => throttle.begin('admin', '192.0.2.1', 0)).toThrow(/Try again in 5s/);
});
