/** Adler-32, little-endian, then MD5. */
export const SIGNATURE_BYTES = 20;
export const MAX_REMATCH_REFERENCE_BYTES = 1 << 20;

/** The per-byte loops. The addon and the twins both implement this, with equal results. */
export interface Loops {
  /**
   * Writes where each whole block of `bytes` ends, and returns how many there are. `bytes` starts at a cut.
   * Blocks are between a quarter of `meanBytes` and four times that; bytes after the last cut get no entry.
   */
  cut(this: void, bytes: Uint8Array, meanBytes: number, ends: Uint32Array): number;
  /** Writes the signature of each block. The first block starts at 0, and each other where the last one ended. */
  sign(this: void, bytes: Uint8Array, ends: Uint32Array, signatures: Uint8Array): void;
  /** How many bytes agree from the two positions on, up to `limit` and the end of either array. */
  matchForward(this: void, a: Uint8Array, aAt: number, b: Uint8Array, bAt: number, limit: number): number;
  /** How many bytes agree just before the two positions, up to `limit` and the start of either array. */
  matchBackward(this: void, a: Uint8Array, aAt: number, b: Uint8Array, bAt: number, limit: number): number;
  /**
   * Finds runs of `target` in `reference`, and returns how many. Each is written as three numbers, in target order:
   * position in target, position in reference, length. Every run has been compared byte by byte.
   * @param distance reference position minus target position, where the caller expects a match
   * @param strideBytes the reference is signed at each multiple of this: a power of two from 4 to 1024
   */
  rematch(
    this: void,
    reference: Uint8Array,
    target: Uint8Array,
    distance: number,
    strideBytes: number,
    matches: Uint32Array,
  ): number;
  /** AES-256-GCM. `sealed` is a 12-byte nonce, which the caller has put there, the ciphertext and a 16-byte tag. */
  gcmSeal(this: void, key: Uint8Array, label: Uint8Array, plain: Uint8Array, sealed: Uint8Array): boolean;
  /** False if the tag does not hold; what is then in `plain` must not be used. */
  gcmOpen(this: void, key: Uint8Array, label: Uint8Array, plain: Uint8Array, sealed: Uint8Array): boolean;
  /** CRC-32C, continued from the CRC `seed` of earlier bytes. */
  crc32c(this: void, bytes: Uint8Array, seed: number): number;
}
