/** The server's side of SOCKS5 (RFC 1928): CONNECT, without authentication. */
import { formatIp, type HostPort, targetHost } from '@wanopt/config/plain';
import type { ResetReason } from '@wanopt/tunnel';

const VERSION = 5;
const METHOD = { none: 0, unacceptable: 0xff };
const CONNECT = 1;
const ADDRESS = { ipv4: 1, name: 3, ipv6: 4 };

const REPLY_CODES = {
  succeeded: 0,
  reset: 1,
  limit: 1,
  forbidden: 2,
  peerLost: 3,
  unreachable: 4,
  timeout: 4,
  refused: 5,
  badCommand: 7,
  badAddressType: 8,
} satisfies Record<ResetReason | 'succeeded' | 'badCommand' | 'badAddressType', number>;

export type SocksReply = keyof typeof REPLY_CODES;

/** The bound address is of no use to a client that is not at the far site, and is left as zeros. */
export function socksReply(reply: SocksReply): Buffer {
  return Buffer.from([VERSION, REPLY_CODES[reply], 0, ADDRESS.ipv4, 0, 0, 0, 0, 0, 0]);
}

export type SocksOutcome = { target: HostPort } | { farewell: Buffer };

/**
 * Yields how many bytes it needs next, or bytes to send. It never asks for a byte past the request, so whatever a
 * client sends early stays in the socket for the flow.
 */
export function* socksDialogue(): Generator<number | Buffer, SocksOutcome, Buffer> {
  if ((yield 1)[0] !== VERSION) return { farewell: Buffer.alloc(0) };
  const methods = yield (yield 1)[0]!;
  if (!methods.includes(METHOD.none)) return { farewell: Buffer.from([VERSION, METHOD.unacceptable]) };
  yield Buffer.from([VERSION, METHOD.none]);

  const [version, command, , addressType] = yield 4;
  if (version !== VERSION) return { farewell: socksReply('reset') };
  let host: string;
  if (addressType === ADDRESS.ipv4) host = (yield 4).join('.');
  else if (addressType === ADDRESS.ipv6) host = formatIp(BigInt(`0x${(yield 16).toString('hex')}`));
  else if (addressType === ADDRESS.name) host = (yield (yield 1)[0]!).toString('latin1');
  else return { farewell: socksReply('badAddressType') };
  const port = (yield 2).readUInt16BE();
  if (command !== CONNECT) return { farewell: socksReply('badCommand') };
  const named = targetHost(host);
  return named ? { target: { host: named, port } } : { farewell: socksReply('unreachable') };
}
