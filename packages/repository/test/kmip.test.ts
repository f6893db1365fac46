import fc from 'fast-check';
import { expect, test } from 'vitest';
import { check, noise } from '../../dedup/test/samples.js';
import { anyHarms, harmed, unlessRefused } from '../../tunnel/test/mutation.js';
import { NoSuchKey, readId, readKey } from '../src/kmip/messages.js';
import { enumeration, KmipError, structure, text } from '../src/kmip/ttlv.js';

const KEY = noise(32);
const response = (...fields: Buffer[]) => structure(0x42007b, structure(0x42007a), structure(0x42000f, ...fields));
const material = Buffer.concat([Buffer.from('4200430800000020', 'hex'), KEY]);
const symmetricKey = [0x420045, 0x420040, 0x42008f].reduce((inner, tag) => structure(tag, inner), material);
const GIVEN = response(enumeration(0x42007f, 0), structure(0x42007c, text(0x420094, 'key-7'), symmetricKey));
const REFUSED = response(enumeration(0x42007f, 1), enumeration(0x42007e, 1), text(0x42007d, 'Not\nhere.'));

test('an answer gives its key and id, or the reason why not', () => {
  expect([readId(GIVEN), readKey(GIVEN)]).toEqual(['key-7', KEY]);
  expect(() => readKey(REFUSED)).toThrow(new NoSuchKey('it refused: Not?here'));
});

test('an answer that is cut anywhere is refused', () => {
  for (let length = 0; length < GIVEN.length; length++) {
    for (const read of [readId, readKey]) expect(() => read(GIVEN.subarray(0, length))).toThrow(KmipError);
  }
});

test('a damaged answer is refused, or gives a whole key and a short id', () => {
  const holds = (original: Buffer, harms) => {
    const answer = harmed(original, harms);
    expect(unlessRefused(KmipError, () => readKey(answer)) ?? KEY).toHaveLength(32);
    expect(unlessRefused(KmipError, () => readId(answer).length) ?? 0).toBeLessThan(256);
  };
  check(5000, fc.property(fc.constantFrom(GIVEN, REFUSED), anyHarms, holds));
});
