/** Test data. The same arguments always give the same bytes. */
import { createCipheriv, createHash } from 'node:crypto';

export const KiB = 1024;
export const MiB = 1024 * KiB;

/** Does not compress, and shares nothing with the noise of another seed. */
export function noise(bytes, seed = 0) {
  const key = createHash('sha256').update(String(seed)).digest();
  return createCipheriv('aes-256-ctr', key, Buffer.alloc(16)).update(Buffer.alloc(bytes));
}

/** Words in random order: it compresses well, but has no repeated block. */
export function prose(bytes, seed = 0) {
  const words = noise(256 * 5, `words ${seed}`)
    .toString('hex')
    .match(/.{10}/g);
  const picks = noise(Math.ceil(bytes / 11), `picks ${seed}`);
  return Buffer.from(`${Array.from(picks, (pick) => words[pick]).join(' ')} `).subarray(0, bytes);
}

/** A copy with `count` scattered edits, each of which takes out up to 63 bytes and puts in 1 to 64 new ones. */
export function edited(original, count, seed = 0) {
  const stretch = Math.floor(original.length / count);
  const parts = [];
  let from = 0;
  for (let i = 0; i < count; i++) {
    const dice = noise(6 + 64, `edit ${seed} ${i}`);
    const at = Math.max(from, i * stretch + (dice.readUInt32LE() % Math.max(1, stretch)));
    parts.push(original.subarray(from, at), dice.subarray(6, 7 + (dice[4] % 64)));
    from = at + (dice[5] % 64);
  }
  return Buffer.concat([...parts, original.subarray(from)]);
}
