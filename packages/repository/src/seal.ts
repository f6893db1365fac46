import {
  createCipheriv,
  createDecipheriv,
  createSecretKey,
  hkdfSync,
  type KeyObject,
  randomFillSync,
} from 'node:crypto';

const NONCE_BYTES = 12;
const TAG_BYTES = 16;
export const SEAL_OVERHEAD_BYTES = NONCE_BYTES + TAG_BYTES;

/** Each segment has its own key, so what is sealed for one opens in no other, and random nonces stay few. */
export function segmentKey(repositoryKey: Buffer, segment: string): KeyObject {
  return createSecretKey(Buffer.from(hkdfSync('sha256', repositoryKey, segment, 'wanopt segment 1', 32)));
}

let nonces = Buffer.alloc(0);

function freshNonce(): Buffer {
  if (!nonces.length) nonces = randomFillSync(Buffer.allocUnsafeSlow(256 * NONCE_BYTES));
  const nonce = nonces.subarray(0, NONCE_BYTES);
  nonces = nonces.subarray(NONCE_BYTES);
  return nonce;
}

/** AES-256-GCM, bound to `label`. Returns nonce, ciphertext and tag. */
export function seal(key: KeyObject, label: Buffer, plain: Buffer): Buffer[] {
  const nonce = freshNonce();
  const cipher = createCipheriv('aes-256-gcm', key, nonce).setAAD(label);
  const sealed = cipher.update(plain);
  cipher.final();
  return [nonce, sealed, cipher.getAuthTag()];
}

/** Undefined unless `sealed` is, unchanged, what `seal` made with this key and label. */
export function unseal(key: KeyObject, label: Buffer, sealed: Buffer): Buffer | undefined {
  if (sealed.length < SEAL_OVERHEAD_BYTES) return undefined;
  const decipher = createDecipheriv('aes-256-gcm', key, sealed.subarray(0, NONCE_BYTES)).setAAD(label);
  const plain = decipher.setAuthTag(sealed.subarray(-TAG_BYTES)).update(sealed.subarray(NONCE_BYTES, -TAG_BYTES));
  try {
    decipher.final();
  } catch {
    return undefined;
  }
  return plain;
}
