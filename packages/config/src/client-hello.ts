/** The first message of TLS (RFC 8446, section 4.1.2), with its server name (RFC 6066) and protocols (RFC 7301). */

export const MAX_CLIENT_HELLO_BYTES = 64 * 1024;

export interface ClientHello {
  /** The highest, up to 0x0303 for TLS 1.2 and all later ones. */
  version: number;
  name: string;
  protocols: string[];
  sessionId: Buffer;
  /** Two bytes for each. */
  cipherSuites: Buffer;
  /** The data of each, by its type. */
  extensions: Map<number, Buffer>;
}

const HANDSHAKE_RECORD = 22;
const CLIENT_HELLO = 1;
const EXTENSION = { serverName: 0, protocols: 16 };

/** From a connection's first bytes: `incomplete` if more are needed, `none` if there will be none with a name. */
export function readClientHello(bytes: Buffer, maxBytes = MAX_CLIENT_HELLO_BYTES): ClientHello | 'incomplete' | 'none' {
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
    if (head[0] !== CLIENT_HELLO || helloBytes > maxBytes) return 'none';
    if (length >= helloBytes) return fieldsOf(Buffer.concat(pieces, helloBytes));
  }
  return bytes.length < maxBytes ? 'incomplete' : 'none';
}

function fieldsOf(hello: Buffer): ClientHello | 'none' {
  // Past the header, the version and the random value come the session id, cipher suites and compression methods.
  let at = 4 + 2 + 32;
  const vectors: Buffer[] = [];
  for (const lengthBytes of [1, 2, 1]) {
    if (at + lengthBytes > hello.length) return 'none';
    const end = at + lengthBytes + hello.readUIntBE(at, lengthBytes);
    vectors.push(hello.subarray(at + lengthBytes, end));
    at = end;
  }
  let name: string | undefined;
  const protocols: string[] = [];
  const extensions = new Map<number, Buffer>();
  for (at += 2; at + 4 <= hello.length; at += 4 + hello.readUInt16BE(at + 2)) {
    const type = hello.readUInt16BE(at);
    const list = hello.subarray(at + 4, at + 4 + hello.readUInt16BE(at + 2));
    extensions.set(type, list);
    if (type === EXTENSION.serverName) {
      // The length of the list, the type of its first name, and the length of that.
      if (name || list.length < 5 || list[2] !== 0 || 5 + list.readUInt16BE(3) > list.length) return 'none';
      name = list.toString('latin1', 5, 5 + list.readUInt16BE(3));
    } else if (type === EXTENSION.protocols) {
      for (let i = 2; i < list.length; i += 1 + list[i]!)
        protocols.push(list.toString('latin1', i + 1, i + 1 + list[i]!));
    }
  }
  if (name === undefined) return 'none';
  return {
    version: hello.readUInt16BE(4),
    name,
    protocols,
    sessionId: vectors[0]!,
    cipherSuites: vectors[1]!,
    extensions,
  };
}
