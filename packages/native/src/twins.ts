/** The addon's loops in plain TypeScript, written to be obviously right. Tests hold the addon to them. */
import { createCipheriv, createDecipheriv, createHash } from 'node:crypto';
import { type Loops, SIGNATURE_BYTES } from './loops.js';

const WINDOW_BYTES = 16;
const MIX = 0x9e3779b1;
const REMATCH = { minAtRecentDistance: 10, minElsewhere: 56, longEnough: 128, minBits: 8, maxBits: 18 };

export function adler32(bytes: Uint8Array): number {
  let a = 1;
  let b = 0;
  for (const byte of bytes) {
    a = (a + byte) % 65521;
    b = (b + a) % 65521;
  }
  return b * 65536 + a;
}

function mixedWindow(bytes: Uint8Array, start: number): number {
  return Math.imul(adler32(bytes.subarray(start, start + WINDOW_BYTES)), MIX) >>> 0;
}

const cut: Loops['cut'] = (bytes, meanBytes, ends) => {
  const least = Math.floor(meanBytes / 4);
  const threshold = Math.floor(0xffffffff / (meanBytes - least));
  let count = 0;
  for (let start = 0, end = least; end <= bytes.length && count < ends.length; end++) {
    if (end - start < least) continue;
    if (end - start === 4 * meanBytes || mixedWindow(bytes, end - WINDOW_BYTES) < threshold) {
      ends[count++] = start = end;
    }
  }
  return count;
};

const sign: Loops['sign'] = (bytes, ends, signatures) => {
  const view = new DataView(signatures.buffer, signatures.byteOffset);
  ends.forEach((end, i) => {
    const block = bytes.subarray(ends[i - 1] ?? 0, end);
    view.setUint32(i * SIGNATURE_BYTES, adler32(block), true);
    signatures.set(createHash('md5').update(block).digest(), i * SIGNATURE_BYTES + 4);
  });
};

const matchForward: Loops['matchForward'] = (a, aAt, b, bAt, limit) => {
  let n = 0;
  while (n < limit && aAt + n < a.length && a[aAt + n] === b[bAt + n]) n++;
  return n;
};

const matchBackward: Loops['matchBackward'] = (a, aAt, b, bAt, limit) => {
  let n = 0;
  while (n < limit && n < aAt && a[aAt - n - 1] === b[bAt - n - 1]) n++;
  return n;
};

/** Returns a function from a window's hash to the reference positions to try, latest first. */
function signReference(reference: Uint8Array, strideBytes: number): (mixed: number) => number[] {
  const windows = Math.max(0, reference.length - WINDOW_BYTES + 1);
  let bits = REMATCH.minBits;
  while (bits < REMATCH.maxBits && 2 ** bits < 2 * Math.floor(windows / strideBytes)) bits++;
  const buckets = new Map<number, number[]>();
  const candidates = (mixed: number): number[] => buckets.get(mixed >>> (32 - bits)) ?? [];
  for (let at = 0; at < windows; at += strideBytes) {
    const mixed = mixedWindow(reference, at);
    buckets.set(mixed >>> (32 - bits), [at, ...candidates(mixed)].slice(0, strideBytes < 16 ? 8 : 2));
  }
  return candidates;
}

const rematch: Loops['rematch'] = (reference, target, distance, strideBytes, matches) => {
  const candidates = signReference(reference, strideBytes);
  let earlierDistance = distance;
  let unmatchedFrom = 0;
  let count = 0;
  for (let at = 0; at + 8 <= target.length && 3 * count + 3 <= matches.length;) {
    let best = { start: 0, length: 0, distance: 0, gain: -1 };
    const consider = (from: number, minLength: number): void => {
      const forward = from < 0 ? 0 : matchForward(reference, from, target, at, Infinity);
      if (forward < 8) return;
      const back = matchBackward(reference, from, target, at, at - unmatchedFrom);
      const gain = back + forward - minLength;
      if (gain > best.gain) best = { start: at - back, length: back + forward, distance: from - at, gain };
    };
    consider(at + distance, REMATCH.minAtRecentDistance);
    consider(at + earlierDistance, REMATCH.minAtRecentDistance);
    if (best.gain < REMATCH.longEnough && at + WINDOW_BYTES <= target.length) {
      for (const from of candidates(mixedWindow(target, at))) consider(from, REMATCH.minElsewhere);
    }
    if (best.gain < 0) {
      at++;
      continue;
    }
    matches.set([best.start, best.start + best.distance, best.length], 3 * count++);
    if (best.distance !== distance) earlierDistance = distance;
    distance = best.distance;
    at = unmatchedFrom = best.start + best.length;
  }
  return count;
};

const gcmSeal: Loops['gcmSeal'] = (key, label, plain, sealed) => {
  const cipher = createCipheriv('aes-256-gcm', key, sealed.subarray(0, 12)).setAAD(label);
  sealed.set(Buffer.concat([cipher.update(plain), cipher.final(), cipher.getAuthTag()]), 12);
  return true;
};

const gcmOpen: Loops['gcmOpen'] = (key, label, plain, sealed) => {
  const decipher = createDecipheriv('aes-256-gcm', key, sealed.subarray(0, 12)).setAAD(label);
  plain.set(decipher.setAuthTag(sealed.subarray(-16)).update(sealed.subarray(12, -16)));
  try {
    decipher.final();
    return true;
  } catch {
    return false;
  }
};

const crc32c: Loops['crc32c'] = (bytes, seed) => {
  let crc = ~seed;
  for (const byte of bytes) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0x82f63b78 : 0);
  }
  return ~crc >>> 0;
};

export const twins: Loops = { cut, sign, matchForward, matchBackward, rematch, gcmSeal, gcmOpen, crc32c };
