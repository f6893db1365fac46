import * as addon from '@wanopt/native';
import { twins } from '@wanopt/native/twins';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { check, KiB, noise, upTo } from '../../dedup/test/samples.js';

const anyCase = fc
  .tuple(fc.nat(), fc.oneof(upTo(1), upTo(60)), fc.oneof(upTo(1), upTo(50), upTo(70 * KiB)))
  .map(([seed, labelBytes, plainBytes]) => ({
    key: noise(32, seed),
    label: noise(labelBytes, seed + 1),
    plain: noise(plainBytes + 3, seed + 2).subarray(3),
    sealed: noise(plainBytes + 28, seed + 3),
  }));

test('the addon seals as its twin does, and each opens the result', () => {
  check(
    500,
    fc.property(anyCase, ({ key, label, plain, sealed }) => {
      const byTwin = Buffer.from(sealed);
      expect([addon.gcmSeal(key, label, plain, sealed), twins.gcmSeal(key, label, plain, byTwin)]).toEqual([
        true,
        true,
      ]);
      expect(sealed.equals(byTwin)).toBe(true);
      for (const { gcmOpen } of [addon, twins]) {
        const opened = Buffer.alloc(plain.length);
        expect(gcmOpen(key, label, opened, sealed) && opened.equals(plain)).toBe(true);
      }
    }),
  );
});

test('one changed bit of key, label, nonce, ciphertext or tag keeps it shut', () => {
  check(
    500,
    fc.property(anyCase, fc.constantFrom('key', 'label', 'sealed'), upTo(2 ** 24), (sample, part, bit) => {
      const { key, label, plain, sealed } = sample;
      fc.pre(sample[part].length > 0);
      addon.gcmSeal(key, label, plain, sealed);
      sample[part][(bit >> 3) % sample[part].length] ^= 1 << (bit % 8);
      return [addon, twins].every(({ gcmOpen }) => !gcmOpen(key, label, Buffer.alloc(plain.length), sealed));
    }),
  );
});

test('lengths that do not fit are refused', () => {
  for (const call of [addon.gcmSeal, addon.gcmOpen]) {
    expect(() => call(noise(31), noise(1), noise(10), noise(38))).toThrow();
    expect(() => call(noise(32), noise(1), noise(10), noise(37))).toThrow();
  }
});
