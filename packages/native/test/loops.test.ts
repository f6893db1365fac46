import { createCipheriv, createHash } from 'node:crypto';
import * as addon from '@wanopt/native';
import { adler32, twins } from '@wanopt/native/twins';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';

const KiB = 1024;
const { SIGNATURE_BYTES, MAX_REMATCH_REFERENCE_BYTES } = addon;
const check = (numRuns, property) => fc.assert(property, { seed: 1, numRuns });

function noise(length, seed = 0) {
  const key = createHash('md5').update(String(seed)).digest();
  return createCipheriv('aes-128-ctr', key, Buffer.alloc(16)).update(Buffer.alloc(length));
}

const WORDS = ['the ', 'peer ', 'sends ', 'a ', 'block ', 'of ', 'its segment', '.\n'];
const KINDS = {
  noise,
  text: (length, seed) =>
    Buffer.from(Array.from(noise(length, seed), (n) => WORDS[n % 8]).join('')).subarray(0, length),
  zeros: (length) => Buffer.alloc(length),
  // The largest sums, which are the first to overflow.
  ones: (length) => Buffer.alloc(length, 0xff),
  periodic: (length, seed) => Buffer.alloc(length, noise(2 + (seed % 70), seed)),
};

const upTo = (max) => fc.noBias(fc.nat(max));
const lengths = (max) => fc.oneof(upTo(80), upTo(max), upTo(max));
/** Views at any alignment, with other bytes on both sides. */
const samples = (kind, maxBytes) =>
  fc
    .tuple(lengths(maxBytes), fc.nat(), upTo(63))
    .map(([length, seed, skip]) => KINDS[kind](skip + length + 64, seed).subarray(skip, skip + length));

/** Calls a loop with an output array of this size, and returns its result with all that it left in and around it. */
function outcome(ArrayType, length, call) {
  const space = new ArrayType(length + 16).fill(0xaa);
  const result = call(space.subarray(8, 8 + length));
  return { result, space: Buffer.from(space.buffer).toString('hex') };
}

function expectTwins(call) {
  expect(call(addon)).toEqual(call(twins));
}

function expectTwinSignatures(kind, blockLengths) {
  let total = 0;
  const ends = Uint32Array.from(blockLengths, (length) => (total += length));
  const bytes = KINDS[kind](total + 1, total).subarray(1);
  expectTwins(({ sign }) => outcome(Uint8Array, ends.length * SIGNATURE_BYTES, (out) => sign(bytes, ends, out)));
}

const edits = fc.array(fc.tuple(fc.noBias(fc.nat()), upTo(40), upTo(40)), { maxLength: 30, size: 'max' });
function edited(bytes, changes) {
  for (const [place, removed, added] of changes) {
    const at = place % (bytes.length + 1);
    bytes = Buffer.concat([bytes.subarray(0, at), noise(added, place), bytes.subarray(at + removed)]);
  }
  return bytes;
}

describe.each(Object.keys(KINDS))('on %s, the addon agrees with its twin', (kind) => {
  test('about where to cut, however little room there is for the answer', () => {
    const means = fc.oneof(fc.constantFrom(64, 1024, 4096), fc.integer({ min: 64, max: 3000 }));
    check(
      30,
      fc.property(samples(kind, 24 * KiB), means, fc.constantFrom(0, 1, 3, 2000, 2000, 2000), (bytes, mean, room) => {
        expectTwins(({ cut }) => outcome(Uint32Array, room, (ends) => cut(bytes, mean, ends)));
      }),
    );
  });

  test('about the signatures of 1 to 40 blocks of mixed lengths', () => {
    for (let count = 1; count <= 40; count++) {
      expectTwinSignatures(kind, fc.sample(lengths(2000), { seed: count, numRuns: count }));
    }
  });

  test("about signatures on both sides of MD5's padding boundaries", () => {
    const all = Array.from({ length: 200 }, (_, length) => length);
    expectTwinSignatures(kind, all);
    for (const length of [0, 1, 55, 56, 57, 63, 64, 65, 119, 120, 127, 128]) {
      expectTwinSignatures(kind, [length]);
      expectTwinSignatures(kind, Array(17).fill(length));
    }
  });

  test('about the signatures of blocks long enough for Adler-32 to wrap', () => {
    expectTwinSignatures(kind, [5551, 5552, 5553, 65_521, 64 * KiB - 1, 64 * KiB, 3, 64 * KiB + 1, 200_000]);
  });

  test('about how far two arrays match, either way', () => {
    check(
      200,
      fc.property(samples(kind, 600), upTo(600), upTo(600), upTo(40), upTo(700), (a, place, flaw, shift, limit) => {
        const b = Buffer.from(a);
        b[flaw] ^= 0x80;
        const aAt = place % (a.length + 1);
        const dropped = Math.min(shift, aAt);
        const shorter = b.subarray(dropped, Math.max(aAt, b.length - shift));
        expectTwins(({ matchForward, matchBackward }) =>
          [matchForward, matchBackward].flatMap((match) => [
            match(a, aAt, shorter, aAt - dropped, limit),
            match(shorter, aAt - dropped, a, aAt, 2 ** 40),
          ]),
        );
      }),
    );
  });

  test('about re-matching, whose runs are equal bytes, in order', () => {
    const distances = fc.oneof(fc.constant(0), fc.integer({ min: -7000, max: 7000 }));
    const strides = fc.constantFrom(4, 8, 32, 128, 1024);
    const rooms = fc.constantFrom(0, 2, 7, 3000, 3000, 3000);
    check(
      40,
      fc.property(samples(kind, 6000), edits, distances, strides, rooms, (reference, changes, ...rest) => {
        const [distance, stride, room] = rest;
        const target = edited(reference, changes);
        const find = ({ rematch }, into) => rematch(reference, target, distance, stride, into);
        expectTwins((loops) => outcome(Uint32Array, room, (into) => find(loops, into)));

        const runs = new Uint32Array(room);
        for (let i = 0, end = 0, count = find(addon, runs); i < count; i++) {
          const [at, from, length] = runs.subarray(3 * i);
          expect(at).toBeGreaterThanOrEqual(end);
          end = at + length;
          expect(target.subarray(at, end).equals(reference.subarray(from, from + length))).toBe(true);
        }
      }),
    );
  });

  test('about CRC-32C, which can be continued at any byte', () => {
    check(
      40,
      fc.property(samples(kind, 30 * KiB), upTo(2 ** 32 - 1), upTo(100), (bytes, seed, at) => {
        const whole = twins.crc32c(bytes, seed);
        expect(addon.crc32c(bytes, seed)).toBe(whole);
        expect(addon.crc32c(bytes.subarray(at), addon.crc32c(bytes.subarray(0, at), seed))).toBe(whole);
      }),
    );
  });
});

test('the largest blocks are cut as the twin cuts them', () => {
  const bytes = Buffer.concat([noise(100 * KiB), Buffer.alloc(200 * KiB)]);
  expectTwins(({ cut }) => outcome(Uint32Array, 40, (ends) => cut(bytes, 32 * KiB, ends)));
});

test('the largest reference is re-matched at both of its ends', () => {
  const reference = noise(MAX_REMATCH_REFERENCE_BYTES);
  const target = Buffer.concat([reference.subarray(-500), reference.subarray(0, 500)]);
  const runs = new Uint32Array(6);
  expect(addon.rematch(reference, target, 0, 4, runs)).toBe(2);
  expect([...runs]).toEqual([0, reference.length - 500, 500, 500, 0, 500]);
});

describe.each([
  ['the addon', addon],
  ['the twin', twins],
])('%s gives the published values', (_, { sign, crc32c }) => {
  test.each([
    ['', 0x00000001, 'd41d8cd98f00b204e9800998ecf8427e'],
    ['abc', 0x024d0127, '900150983cd24fb0d6963f7d28e17f72'],
    ['message digest', 0x29750586, 'f96b697d7cb7938d525a2f31aaf161d0'],
  ])('of Adler-32 and MD5 for "%s"', (text, adler, md5) => {
    const signature = Buffer.alloc(SIGNATURE_BYTES);
    sign(Buffer.from(text), Uint32Array.of(text.length), signature);
    expect([signature.readUInt32LE(0), signature.toString('hex', 4)]).toEqual([adler, md5]);
    expect(adler32(Buffer.from(text))).toBe(adler);
  });

  test('of CRC-32C', () => {
    const inputs = [Buffer.alloc(0), Buffer.from('123456789'), Buffer.alloc(32), Buffer.alloc(32, 0xff)];
    expect(inputs.map((bytes) => crc32c(bytes, 0))).toEqual([0, 0xe3069283, 0x8a9136aa, 0x62a8ab43]);
  });
});

describe('a wrong argument throws', () => {
  const bytes = noise(100);
  const words = new Uint32Array(30);
  const notBytes = [undefined, null, 'text', 7, [1, 2], new ArrayBuffer(8), new Uint16Array(8)];
  const notWords = [undefined, [0], bytes, new Int32Array(30)];
  const notNumbers = [undefined, '4', 4n, {}];
  const notPositions = [...notNumbers, -1, 101];
  const match = [
    [bytes, notBytes],
    [0, notPositions],
    [bytes, notBytes],
    [0, notPositions],
    [9, [...notNumbers, -1]],
  ];
  /** For each parameter of each loop: a right value, and wrong ones. */
  const PARAMETERS = {
    cut: [
      [bytes, notBytes],
      [1024, [...notNumbers, -1, 0, 63, 2 ** 31, NaN]],
      [words, notWords],
    ],
    sign: [
      [bytes, [...notBytes, bytes.subarray(1)]],
      [Uint32Array.of(50, 100), [...notWords, Uint32Array.of(50, 101), Uint32Array.of(50, 49)]],
      [Buffer.alloc(2 * SIGNATURE_BYTES), [...notBytes, Buffer.alloc(2 * SIGNATURE_BYTES - 1)]],
    ],
    matchForward: match,
    matchBackward: match,
    rematch: [
      [bytes, [...notBytes, Buffer.alloc(MAX_REMATCH_REFERENCE_BYTES + 1)]],
      [bytes, notBytes],
      [0, [...notNumbers, 2 ** 31, -(2 ** 32)]],
      [4, [...notNumbers, 0, 2, 12, 2048]],
      [words, notWords],
    ],
    crc32c: [
      [bytes, notBytes],
      [0, [...notNumbers, -1, 2 ** 32]],
    ],
  };

  test.each(Object.entries(PARAMETERS))('in %s', (name, parameters) => {
    const right = parameters.map(([value]) => value);
    expect(() => addon[name](...right)).not.toThrow();
    expect(() => addon[name]()).toThrow(RangeError);
    parameters.forEach(([, wrongValues], i) => {
      for (const wrong of wrongValues) expect(() => addon[name](...right.with(i, wrong))).toThrow(RangeError);
    });
  });
});
