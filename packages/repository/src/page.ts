/**
 * A segment file is a run of page records. Numbers are little-endian.
 *
 *     offset   4   of the page's first byte in its segment
 *     length   4   of the page, at most PAGE_BYTES
 *     packed   4   length of the ciphertext: less than `length` if it holds an LZ4 block, else equal
 *     nonce   12, ciphertext, tag 16   AES-256-GCM, with the three numbers as additional data
 */
import type { KeyObject } from 'node:crypto';
import lz4 from 'lz4';
import { seal, SEAL_OVERHEAD_BYTES, unseal } from './seal.js';

export const PAGE_BYTES = 64 * 1024;
const HEADER_BYTES = 12;
export const MAX_RECORD_BYTES = HEADER_BYTES + PAGE_BYTES + SEAL_OVERHEAD_BYTES;

const packSpace = Buffer.allocUnsafeSlow(lz4.encodeBound(PAGE_BYTES));

export function sealPage(key: KeyObject, offset: number, page: Buffer): Buffer[] {
  const packedBytes = lz4.encodeBlock(page, packSpace);
  const packed = packedBytes > 0 && packedBytes < page.length ? packSpace.subarray(0, packedBytes) : page;
  const header = Buffer.from(Uint32Array.of(offset, page.length, packed.length).buffer);
  return [header, ...seal(key, header, packed)];
}

/** Fills `page` from its record. False if the record is damaged, or is that of another page. */
export function openPage(key: KeyObject, offset: number, record: Buffer, page: Buffer): boolean {
  const header = record.subarray(0, HEADER_BYTES);
  const packed = unseal(key, header, record.subarray(HEADER_BYTES));
  if (!packed || header.readUInt32LE(0) !== offset || header.readUInt32LE(4) !== page.length) return false;
  return (packed.length === page.length ? packed.copy(page) : lz4.decodeBlock(packed, page)) === page.length;
}
