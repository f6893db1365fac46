/**
 * A ClientHello (RFC 8446, section 4.1.2) is read as it goes by, and not gathered first: of a connection that only passes,
 * its second packet may never be seen.
 */
import type { Head } from '../head.js';
import type { BuiltIn, Clues, End } from '../namer.js';
import { Reader, type Routine, skip, take } from '../reader.js';

const HANDSHAKE_RECORD = 22;
const HELLO = { client: 1, server: 2 };
const EXTENSION = { serverName: 0, protocols: 16 };
const MAX_EXTENSION_BYTES = 512;

/** By the ids of RFC 7301. Those of HTTP are left out: TLS on the web is called TLS. */
const SERVICES = new Map<string, BuiltIn>([
  ['dot', 'DNS'],
  ['doq', 'DNS'],
  ['ftp', 'FTP'],
  ['imap', 'IMAP'],
  ['pop3', 'POP3'],
  ['postgresql', 'PostgreSQL'],
  ['sip/2', 'SIP'],
  ['smb', 'SMB'],
  ['stun.nat-discovery', 'STUN'],
  ['stun.turn', 'TURN'],
  ['sunrpc', 'NFS'],
  ['tds/8.0', 'SQL Server'],
  ['xmpp-client', 'XMPP'],
  ['xmpp-server', 'XMPP'],
]);

export const isTlsHello = (head: Head, from: End): boolean =>
  head.u8(0) === HANDSHAKE_RECORD && head.u8(1) === 3 && head.u8(2) <= 4 && head.u8(5) === HELLO[from];

export function* readTlsRecords(clues: Clues): Routine {
  const hello = new Reader(readHello(clues));
  while (!hello.isOver) {
    const header = yield take(5);
    if (header[0] !== HANDSHAKE_RECORD) return;
    yield skip(header.readUInt16BE(3), hello);
  }
}

/** The message alone, as QUIC carries it too. */
export function* readHello(clues: Clues): Routine {
  const header = yield take(4);
  if (header[0] !== HELLO.client) return;
  // The version and the random value; then the session id, the cipher suites and the compression methods.
  yield skip(2 + 32);
  let leftBytes = header.readUIntBE(1, 3) - 2 - 32;
  for (const lengthBytes of [1, 2, 1]) {
    const length = (yield take(lengthBytes)).readUIntBE(0, lengthBytes);
    yield skip(length);
    leftBytes -= lengthBytes + length;
  }
  if (leftBytes < 2) return;
  for (leftBytes = (yield take(2)).readUInt16BE(0); leftBytes >= 4;) {
    const extension = yield take(4);
    const [type, length] = [extension.readUInt16BE(0), extension.readUInt16BE(2)];
    leftBytes -= 4 + length;
    if (length > MAX_EXTENSION_BYTES) yield skip(length);
    else if (type === EXTENSION.serverName) noteServerName(yield take(length), clues);
    else if (type === EXTENSION.protocols) noteProtocols(yield take(length), clues);
    else yield skip(length);
  }
}

function noteServerName(list: Buffer, clues: Clues): void {
  if (list.length > 5 && list[2] === 0) clues.host ??= list.toString('latin1', 5, 5 + list.readUInt16BE(3));
}

function noteProtocols(list: Buffer, clues: Clues): void {
  for (let at = 2; at < list.length; at += 1 + list[at]!)
    clues.service ??= SERVICES.get(list.toString('latin1', at + 1, at + 1 + list[at]!));
}
