/** Test data. The same arguments always give the same bytes. */
import { createCipheriv, createHash } from 'node:crypto';
import fc from 'fast-check';

export const KiB = 1024;
export const MiB = 1024 * KiB;

export const check = (numRuns, property) => fc.assert(property, { seed: 1, numRuns });

export function noise(length, seed = 0) {
  const key = createHash('md5').update(String(seed)).digest();
  return createCipheriv('aes-128-ctr', key, Buffer.alloc(16)).update(Buffer.alloc(length));
}

const WORDS = ['the peer ', 'sends ', 'a block ', 'of its ', 'segment ', 'on a lane', ', and ', 'again.\n'];

export function text(length, seed = 0) {
  return Buffer.alloc(length, Array.from(noise(1 + (length >> 2), seed), (n) => WORDS[n % 8]).join(''));
}

/** Each change is [place, bytes removed, bytes added]. */
export function edited(bytes, changes) {
  for (const [place, removed, added] of changes) {
    const at = place % (bytes.length + 1);
    bytes = Buffer.concat([bytes.subarray(0, at), noise(added, `edit ${place}`), bytes.subarray(at + removed)]);
  }
  return bytes;
}

/** Changes one byte in each stretch of `everyBytes`, and inserts `addedBytes` after it. */
export function peppered(bytes, everyBytes, addedBytes = 0) {
  const parts = [...split(bytes, everyBytes)];
  return Buffer.concat(parts.flatMap((part) => [Buffer.alloc(1 + addedBytes, ~part[0]), part.subarray(1)]));
}

export function* split(bytes, partBytes) {
  for (let at = 0; at < bytes.length; at += partBytes) yield bytes.subarray(at, at + partBytes);
}

export const upTo = (max) => fc.noBias(fc.nat(max));
export const blockSizes = fc.constantFrom(KiB, 1500, 4 * KiB, 32 * KiB);
const sizes = (max) => fc.oneof(upTo(40), upTo(5000), upTo(max));
export const anyEdits = fc.array(fc.tuple(upTo(2 ** 30), sizes(60 * KiB), sizes(60 * KiB)), { maxLength: 10 });

const KINDS = {
  noise,
  text,
  zeros: (length) => Buffer.alloc(length),
  periodic: (length, seed) => Buffer.alloc(length, noise(2 + (seed % 3000), seed)),
};

/** Files made of stretches of different kinds, each of up to `maxStretchBytes`. */
export const anyFile = (maxStretchBytes) =>
  fc
    .array(fc.tuple(fc.constantFrom(...Object.keys(KINDS)), sizes(maxStretchBytes), upTo(10_000)), { maxLength: 6 })
    .map((stretches) => Buffer.concat(stretches.map(([kind, length, seed]) => KINDS[kind](length, seed))));
