/** The tunnels of other products: IPsec's key exchange, WireGuard and OpenVPN. */
import { type Head, within } from '../head.js';

const IKE_HEADER_BYTES = 28;
/** Where ESP shares the port, IKE follows four zeros (RFC 3948, section 2.2). */
const NON_ESP_MARKER = '\0\0\0\0';

/** The header of RFC 7296, section 3.1, which version 1 has too. It gives the length of the whole message. */
function isIkeAt(head: Head, start: number, length: number): boolean {
  const version = head.u8(start + 17);
  const exchange = head.u8(start + 18);
  const isKnown =
    version === 0x20
      ? within(exchange, 34, 44)
      : version === 0x10 && (within(exchange, 1, 6) || within(exchange, 32, 33));
  return isKnown && length - start >= IKE_HEADER_BYTES && head.u32(start + 24) === length - start;
}

export const isIke = (head: Head, length: number): boolean =>
  isIkeAt(head, 0, length) || (head.has(NON_ESP_MARKER) && isIkeAt(head, NON_ESP_MARKER.length, length));

/** By type: the two halves of the handshake, and a cookie. */
const WIREGUARD_BYTES = new Map([
  [1, 148],
  [2, 92],
  [3, 64],
]);
const WIREGUARD_DATA = 4;

/** Data is padded to 16 bytes unless it fills the MTU, and its counter of 64 bits starts anew every two minutes. */
export function isWireGuard(head: Head, length: number): boolean {
  const type = head.u32le(0);
  if (type !== WIREGUARD_DATA) return WIREGUARD_BYTES.get(type) === length;
  return length >= 32 && length % 16 === 0 && head.u32le(12) === 0;
}

/** The first byte of a hard reset is its opcode, and the key id 0. */
const OPENVPN_RESET = { client: 7 << 3, server: 8 << 3, clientWithKey: 10 << 3 };
const OPENVPN_SESSION_BYTES = 8;
/** Of `tls-auth` with MD5, SHA-1, SHA-224, SHA-256, SHA-384 and SHA-512. */
const HMAC_BYTES = [16, 20, 28, 32, 48, 64];
const REPLAY_ID_BYTES = 8;
/** What `tls-crypt` adds: a replay id and a tag. */
const CRYPT_BYTES = REPLAY_ID_BYTES + 32;
/** An empty list of acknowledgements and the message id; or a list of one, with the other end's session id. */
const RESET_BODY_BYTES = { client: 5, server: 17 };

/** The hard reset that starts a session, from either end: bare, or behind `tls-auth`, `tls-crypt` or `tls-crypt-v2`. */
export function isOpenVpnReset(head: Head, start: number, length: number): boolean {
  const opcode = head.u8(start);
  const afterSession = start + 1 + OPENVPN_SESSION_BYTES;
  const restBytes = start + length - afterSession;
  // It counts from 1, with each try. Version 2.6 has a flag in the first byte.
  const isFirstReplayId = (at: number): boolean =>
    [0, 0x0f].includes(head.u8(at)) && within(head.u32(at) & 0xffffff, 1, 255);
  if (opcode === OPENVPN_RESET.clientWithKey) return restBytes > CRYPT_BYTES && isFirstReplayId(afterSession);
  if (opcode !== OPENVPN_RESET.client && opcode !== OPENVPN_RESET.server) return false;

  const isClient = opcode === OPENVPN_RESET.client;
  const wrapperBytes = restBytes - RESET_BODY_BYTES[isClient ? 'client' : 'server'];
  const isBodyAt = (at: number): boolean => head.has(isClient ? '\0\0\0\0\0' : '\x01\0\0\0\0', at);
  if (wrapperBytes === CRYPT_BYTES && isFirstReplayId(afterSession)) return true;
  const isBareOrSigned = wrapperBytes === 0 || HMAC_BYTES.includes(wrapperBytes - REPLAY_ID_BYTES);
  return isBareOrSigned && isBodyAt(afterSession + wrapperBytes);
}
