import { hkdfSync, randomFillSync } from 'node:crypto';
import { gcmOpen, gcmSeal } from '@wanopt/native';

const NONCE_BYTES = 12;
export const SEAL_OVERHEAD_BYTES = NONCE_BYTES + 16;

/** Each segment has its own key, so what is sealed for one opens in no other, and random nonces stay few. */
export function segmentKey(repositoryKey: Buffer, segment: string): Buffer {
  return Buffer.from(hkdfSync('sha256', repositoryKey, segment, 'wanopt segment 1', 32));
}

const nonces = Buffer.allocUnsafeSlow(256 * NONCE_BYTES);
let nonceAt = nonces.length;

/** AES-256-GCM, bound to `label`. Writes nonce, ciphertext and tag to the start of `space`, and returns them. */
export function seal(key: Buffer, label: Buffer, plain: Buffer, space?: Buffer): Buffer {
  const length = plain.length + SEAL_OVERHEAD_BYTES;
  const sealed = space?.subarray(0, length) ?? Buffer.allocUnsafe(length);
  if (nonceAt === nonces.length) {
    randomFillSync(nonces);
    nonceAt = 0;
  }
  nonces.copy(sealed, 0, nonceAt, (nonceAt += NONCE_BYTES));
  if (!gcmSeal(key, label, plain, sealed)) throw new Error('AES-256-GCM is not available');
  return sealed;
}

/** Undefined unless `sealed` is, unchanged, what `seal` made with this key and label. `space` is overwritten anyway. */
export function unseal(key: Buffer, label: Buffer, sealed: Buffer, space?: Buffer): Buffer | undefined {
  const length = sealed.length - SEAL_OVERHEAD_BYTES;
  if (length < 0) return undefined;
  const plain = space?.subarray(0, length) ?? Buffer.allocUnsafe(length);
  return gcmOpen(key, label, plain, sealed) ? plain : undefined;
}
