import { crc32c } from '@wanopt/native';
import {
  BadFile,
  deltaFromBasis,
  deltaFromSignature,
  patch,
  readSignature,
  TRAILER_BYTES,
  writeSignature,
} from '@wanopt/dedup/files';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { anyEdits, anyFile, blockSizes, check, edited, KiB, MiB, noise, peppered, split, upTo } from './samples.js';

async function outputOf(run) {
  const parts = [];
  await run((bytes) => void parts.push(Buffer.from(bytes)));
  return Buffer.concat(parts);
}

const readerOf = (basis) => (into, position) => basis.subarray(position).copy(into);
const signatureOf = (basis, blockSize = KiB, chunkBytes = MiB) =>
  outputOf((sink) => writeSignature(split(basis, chunkBytes), blockSize, sink));
const patched = (basis, delta, chunkBytes = MiB) =>
  outputOf((sink) => patch(readerOf(basis), split(delta, chunkBytes), sink));
const faultOf = (promise) =>
  promise.then(
    () => undefined,
    (error) => (error instanceof BadFile ? error.fault : Promise.reject(error)),
  );
const hex = (digits) => Buffer.from(digits.replaceAll(' ', ''), 'hex');

function flipped(bytes, at, mask = 0x10) {
  const copy = Buffer.from(bytes);
  copy[at] ^= mask;
  return copy;
}

const DELTA_FROM = {
  async signature(basis, file, blockSize = KiB, chunkBytes = MiB) {
    const table = await readSignature(split(await signatureOf(basis, blockSize, chunkBytes), chunkBytes));
    return outputOf((sink) => deltaFromSignature(table, split(file, chunkBytes), sink));
  },
  basis(basis, file, blockSize = KiB, chunkBytes = MiB) {
    const old = { chunks: split(basis, chunkBytes), readAt: readerOf(basis) };
    return outputOf((sink) => deltaFromBasis(old, split(file, chunkBytes), blockSize, sink));
  },
};

const small = noise(6000);
const smallEdited = edited(small, [[3000, 10, 30]]);

describe.each(Object.entries(DELTA_FROM))('a delta from a %s', (_, deltaOf) => {
  test('rebuilds any edited file, and does not depend on how reads split it', () =>
    check(
      25,
      fc.asyncProperty(anyFile(600 * KiB), anyEdits, blockSizes, upTo(MiB), async (basis, changes, size, chunk) => {
        const file = edited(basis, changes);
        const delta = await deltaOf(basis, file, size, 500 + chunk);
        expect((await patched(basis, delta, 500 + chunk)).equals(file)).toBe(true);
        expect((await deltaOf(basis, file, size, 4096)).equals(delta)).toBe(true);
      }),
    ));

  test('is made and applied alike in reads from 1 byte up', async () => {
    const delta = await deltaOf(small, smallEdited);
    for (let chunkBytes = 1; chunkBytes <= 64; chunkBytes++) {
      expect((await deltaOf(small, smallEdited, KiB, chunkBytes)).equals(delta)).toBe(true);
      expect((await patched(small, delta, chunkBytes)).equals(smallEdited)).toBe(true);
    }
  });

  test.each([
    ['noise', noise(MiB)],
    ['zeros', Buffer.alloc(MiB)],
    ['a whole number of batches', noise(512 * KiB)],
    ['less than a block', noise(200)],
    ['nothing', Buffer.alloc(0)],
  ])('is under 100 bytes for an unchanged file of %s', async (_, file) => {
    const delta = await deltaOf(file, file);
    expect(delta.length).toBeLessThan(100);
    expect((await patched(file, delta)).equals(file)).toBe(true);
  });
});

test('with the basis at hand, a file with no intact block costs under 5%', async () => {
  const basis = noise(MiB);
  const file = peppered(basis, 400, 2);
  const delta = await DELTA_FROM.basis(basis, file, 4 * KiB);
  expect(delta.length).toBeLessThan(file.length / 20);
  expect((await patched(basis, delta)).equals(file)).toBe(true);
});

test('a block with the Adler-32 and MD5 of another is not taken for it', async () => {
  const [basis, file] = [noise(200, 1), noise(200, 2)];
  const signature = await signatureOf(basis);
  (await signatureOf(file)).copy(signature, 16, 16, 36);
  signature.writeUInt32BE(crc32c(signature.subarray(0, -4), 0), signature.length - 4);
  const table = await readSignature([signature]);
  const delta = await outputOf((sink) => deltaFromSignature(table, [file], sink));
  expect((await patched(basis, delta)).equals(file)).toBe(true);
});

test('a signature keeps to version 1 of its format', async () => {
  const block = '00000003 27014d02 900150983cd24fb0d6963f7d28e17f72 ba7816bf8f01cfea414140de5dae2223b00361a3';
  const signature = await signatureOf(Buffer.from('abc'));
  expect(signature.subarray(0, -4)).toEqual(hex(`574f5347 00000001 00000400 ${block} 00000000`));
});

test('patch reads every form of command that librsync defines', async () => {
  const widths = [1, 2, 4, 8];
  const integer = (value, width) => value.toString(16).padStart(2 * width, '0');
  const commands = [
    `01 2e  40 ${'2e'.repeat(64)}`,
    ...widths.map((width, i) => `${integer(0x41 + i, 1)} ${integer(2, width)} 6869`),
    ...widths.flatMap((a, i) => widths.map((b, j) => integer(0x45 + 4 * i + j, 1) + integer(1, a) + integer(3, b))),
  ];
  const rebuilt = await patched(Buffer.from('basis'), hex(`72730236 ${commands.join('')} 00`));
  expect(rebuilt.toString()).toBe('.'.repeat(65) + 'hi'.repeat(4) + 'asi'.repeat(16));
});

test('offsets past 4 GiB are written and read whole', async () => {
  const block = noise(200);
  const signature = await signatureOf(block, 32 * KiB);
  const filler = Buffer.concat([hex('00020000'), noise(40, 'filler')]);
  const long = Buffer.concat([signature.subarray(0, 12), Buffer.alloc(44 * 40_000, filler), signature.subarray(12)]);
  long.writeUInt32BE(crc32c(long.subarray(0, -4), 0), long.length - 4);
  const table = await readSignature([long]);
  const delta = await outputOf((sink) => deltaFromSignature(table, [block], sink));
  const basis = (into, position) => (position === 40_000 * 128 * KiB ? block.copy(into) : 0);
  expect((await outputOf((sink) => patch(basis, [delta], sink))).equals(block)).toBe(true);
});

describe('a damaged file', () => {
  test('is truncated, if it is a signature cut anywhere', async () => {
    const signature = await signatureOf(small);
    for (let atByte = 4; atByte < signature.length; atByte++) {
      expect(await faultOf(readSignature([signature.subarray(0, atByte)]))).toEqual({ kind: 'truncated', atByte });
    }
  });

  test("is truncated, if it is a delta cut anywhere but where rdiff's would end", async () => {
    const delta = await DELTA_FROM.basis(small, smallEdited);
    for (let atByte = 4; atByte < delta.length; atByte++) {
      const fault = await faultOf(patched(small, delta.subarray(0, atByte)));
      expect(fault).toEqual(atByte === delta.length - TRAILER_BYTES ? undefined : { kind: 'truncated', atByte });
    }
  });

  test('is refused whichever bit is wrong, and the basis is not called the wrong one', async () => {
    const signature = await signatureOf(small);
    for (let at = 0; at < signature.length; at++) {
      expect(await faultOf(readSignature([flipped(signature, at)]))).toBeDefined();
    }
    const delta = await DELTA_FROM.basis(small, smallEdited);
    for (let bit = 0; bit < 8 * delta.length; bit++) {
      const { kind } = await faultOf(patched(small, flipped(delta, bit >> 3, 1 << (bit & 7))));
      expect(kind).not.toBe('wrong-basis');
    }
  });

  test.each([
    ['an unknown command', '55'],
    ['an empty literal', '41 00 00'],
    ['an empty COPY', '45 00 00 00'],
    ['an offset that no file has', '51 ffffffffffffffff 01 00'],
    ['bytes after its end', '00 ff'],
  ])('is corrupt, if it is a delta with %s', async (_, commands) => {
    expect(await faultOf(patched(small, hex(`72730236 ${commands}`)))).toMatchObject({ kind: 'corrupt' });
  });
});

test('a wrong basis is noticed, even one of the right length', async () => {
  const delta = await DELTA_FROM.signature(small, small);
  expect(await faultOf(patched(flipped(small, 17), delta))).toEqual({ kind: 'wrong-basis' });
  expect(await faultOf(patched(small.subarray(0, -1), delta))).toEqual({ kind: 'short-basis', neededBytes: 6000 });
});

test('a signature of another version is not guessed at', async () => {
  const signature = flipped(await signatureOf(small), 7, 3);
  expect(await faultOf(readSignature([signature]))).toEqual({ kind: 'version', version: 2 });
});
