/**
 * A TLS session cannot move between threads, so a caller names its pair in the ClientHello (RFC 8446, section 4.1.2;
 * RFC 6066, section 3), which is read before the handshake. The name proves nothing: the handshake does.
 */

export const JOIN_SERVER_NAME = 'join.wanopt';
export const MAX_CLIENT_HELLO_BYTES = 16 * 1024;

export const pairServerName = (pairId: string): string => `${pairId}.wanopt`;

const HANDSHAKE_RECORD = 22;
const CLIENT_HELLO = 1;
const SERVER_NAME_EXTENSION = 0;

/** The server name in a connection's first bytes; `incomplete` if more are needed, `none` if there will be none. */
export function readServerName(bytes: Buffer): { name: string } | 'incomplete' | 'none' {
  // The message may be spread over several records.
  const pieces: Buffer[] = [];
  let head: Buffer | undefined;
  for (let at = 0, length = 0; at < bytes.length;) {
    if (bytes[at] !== HANDSHAKE_RECORD) return 'none';
    if (at + 5 > bytes.length) break;
    const end = at + 5 + bytes.readUInt16BE(at + 3);
    pieces.push(bytes.subarray(at + 5, end));
    length += pieces.at(-1)!.length;
    at = end;
    if (length < 4) continue;
    // Only once: a stranger can send thousands of tiny records.
    head ??= Buffer.concat(pieces, 4);
    const helloBytes = 4 + head.readUIntBE(1, 3);
    if (head[0] !== CLIENT_HELLO || helloBytes > MAX_CLIENT_HELLO_BYTES) return 'none';
    if (length >= helloBytes) return nameIn(Buffer.concat(pieces, helloBytes));
  }
  return bytes.length < MAX_CLIENT_HELLO_BYTES ? 'incomplete' : 'none';
}

function nameIn(hello: Buffer): { name: string } | 'none' {
  // Past the header, the version and the random value come the session id, cipher suites and compression methods.
  let at = 4 + 2 + 32;
  for (const lengthBytes of [1, 2, 1]) {
    if (at + lengthBytes > hello.length) return 'none';
    at += lengthBytes + hello.readUIntBE(at, lengthBytes);
  }
  for (at += 2; at + 4 <= hello.length; at += 4 + hello.readUInt16BE(at + 2)) {
    if (hello.readUInt16BE(at) !== SERVER_NAME_EXTENSION) continue;
    // The length of the list, the type of its first name, and the length of that.
    const list = hello.subarray(at + 4, at + 4 + hello.readUInt16BE(at + 2));
    if (list.length < 5 || list[2] !== 0 || 5 + list.readUInt16BE(3) > list.length) return 'none';
    return { name: list.toString('latin1', 5, 5 + list.readUInt16BE(3)) };
  }
  return 'none';
}
