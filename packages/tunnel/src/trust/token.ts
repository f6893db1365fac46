/**
 * A token is `wanopt1-` and then, in base64url: the inviter's fingerprint (32 bytes), a secret (16), the expiry in
 * seconds since 1970, the inviter's host, port and name, and a CRC-32C of all that, which catches a bad paste.
 */
import { crc32c, type Endpoint } from '@wanopt/native';
import { ProtocolError, Reader, Writer } from '../bytes.js';

const PREFIX = 'wanopt1-';
const MAX_TOKEN_LENGTH = 1024;
export const SECRET_BYTES = 16;
export const MAX_NAME_BYTES = 255;

export interface Invitation {
  fingerprint: string;
  secret: Uint8Array;
  expiresAtMs: number;
  /** The host may be a DNS name. */
  address: Endpoint;
  name: string;
}

export function writeToken({ fingerprint, secret, expiresAtMs, address, name }: Invitation): string {
  const out = new Writer().raw(Buffer.from(fingerprint, 'hex')).raw(secret);
  out.number(Math.ceil(expiresAtMs / 1000));
  out.text(address.host).number(address.port).text(name);
  return PREFIX + out.uint32(crc32c(out.written, 0)).written.toString('base64url');
}

/** White space is ignored, since mail and terminals break long lines. */
export function readToken(text: string): Invitation | 'foreign' | 'damaged' {
  const token = text.slice(0, 2 * MAX_TOKEN_LENGTH).replace(/\s/g, '');
  if (!token.startsWith(PREFIX)) return 'foreign';
  const bytes = Buffer.from(token.slice(PREFIX.length), 'base64url');
  if (token.length > MAX_TOKEN_LENGTH || PREFIX + bytes.toString('base64url') !== token) return 'damaged';
  try {
    const reader = new Reader(bytes);
    const invitation = {
      fingerprint: reader.raw(32).toString('hex'),
      secret: reader.raw(SECRET_BYTES),
      expiresAtMs: reader.number(2 ** 40) * 1000,
      address: { host: reader.text(MAX_NAME_BYTES), port: reader.number(65535) },
      name: reader.text(MAX_NAME_BYTES),
    };
    return reader.uint32() === crc32c(bytes.subarray(0, -4), 0) && !reader.remaining ? invitation : 'damaged';
  } catch (error) {
    if (error instanceof ProtocolError) return 'damaged';
    throw error;
  }
}
