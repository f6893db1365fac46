/** The explicit proxy's part in a request: where it is for, and how it goes on to there. */
import { formatHostPort, type HostPort, targetHost } from '@wanopt/config/plain';
import { blankLinesLength, type BodyLength, headLength, MAX_HEAD_BYTES, parseRequestLine } from './head.js';
import { type Request, requestBodyLength, type RequestLine, rewritten, tokensOf } from './head.js';
import { valueOf, without, writeResponse } from './head.js';

const FAILURES = {
  malformed: [400, 'Bad Request', 'This is a proxy. Send it CONNECT, or a request for a whole http:// address.'],
  forbidden: [
    403,
    'Forbidden',
    'No peer serves that server, or it is a port of an appliance. Run `wanopt subnet add` at its site, or add it to no_proxy.',
  ],
  tooLarge: [
    431,
    'Request Header Fields Too Large',
    'The proxy takes a request line of 64 KiB, and a head of 256 KiB.',
  ],
  refused: [502, 'Bad Gateway', 'The server refused the connection.'],
  reset: [502, 'Bad Gateway', 'The connection to the server was reset.'],
  unreachable: [502, 'Bad Gateway', 'The server cannot be found or reached.'],
  limit: [503, 'Service Unavailable', 'An appliance is at its limit of connections.'],
  peerLost: [503, 'Service Unavailable', "The appliance at the server's site cannot be reached."],
  timeout: [504, 'Gateway Timeout', 'The server did not answer.'],
} as const;

export type ProxyFailure = keyof typeof FAILURES;

export function proxyAnswer(outcome: 'connected' | ProxyFailure): Buffer {
  if (outcome === 'connected') return writeResponse(200, 'Connection established', []);
  const [status, reason, text] = FAILURES[outcome];
  const body = Buffer.from(`wanopt: ${text}\n`);
  const head = writeResponse(status, reason, [
    ['Content-Type', 'text/plain'],
    ['Content-Length', String(body.length)],
    ['Connection', 'close'],
  ]);
  return Buffer.concat([head, body]);
}

interface Destination {
  server: HostPort;
  authority: string;
  path: string;
}

function destinationOf({ method, target }: RequestLine): Destination | undefined {
  const form = method === 'CONNECT' ? /^([^/]+:\d+)()$/ : /^http:\/\/(?:[^/?#]*@)?([^/?#@]+)([/?#].*)?$/i;
  const [, authority = '', path = ''] = form.exec(target) ?? [];
  const [, name = '', digits] = /^(\[.*\]|[^:]+)(?::(\d*))?$/.exec(authority) ?? [];
  const host = targetHost(name.toLowerCase());
  const port = digits ? Number(digits) : 80;
  if (!host || port < 1 || port > 65535) return undefined;
  // RFC 9112, section 3.2.4.
  if (method === 'OPTIONS' && !path) return { server: { host, port }, authority, path: '*' };
  return { server: { host, port }, authority, path: path.startsWith('/') ? path : `/${path}` };
}

/**
 * What a client of the proxy asks for first. Only the request line decides that, since the rest is the server's to judge.
 * For CONNECT, `usedBytes` are no part of what is to be carried.
 */
export function readProxyRequest(
  bytes: Buffer,
): { server: HostPort; isTunnel: boolean; usedBytes: number } | 'more' | 'malformed' | 'tooLarge' {
  const unfinished = bytes.length < MAX_HEAD_BYTES ? 'more' : 'tooLarge';
  const start = blankLinesLength(bytes);
  const lineEnd = bytes.subarray(0, MAX_HEAD_BYTES).indexOf(10, start);
  if (lineEnd < 0) return /^[\t -~]?$/.test(bytes.toString('latin1', start, start + 1)) ? unfinished : 'malformed';
  const line = parseRequestLine(bytes.toString('latin1', start, lineEnd));
  const server = line && destinationOf(line)?.server;
  if (!server) return 'malformed';
  if (line.method !== 'CONNECT') return { server, isTunnel: false, usedBytes: start };
  const usedBytes = headLength(bytes, lineEnd);
  return usedBytes ? { server, isTunnel: true, usedBytes } : unfinished;
}

/** Whether a request that starts with this line is for `server`, and so goes on the connection to it. */
export function isFor(server: string, line: Buffer): boolean {
  const asked = readProxyRequest(line);
  return typeof asked === 'object' && !asked.isTunnel && formatHostPort(asked.server) === server;
}

/**
 * The request as its server is to have it, and the length of its body. If servers would differ on that length, it is the
 * last request on its connection, so that none can take part of it for another.
 */
export function forServer(request: Request): { request: Request; length: BodyLength; isLast: boolean } {
  const { authority, path } = destinationOf(request)!;
  const declared = requestBodyLength(request, 'tolerant');
  const isLast = declared === 'unknown';
  const lengths = tokensOf(request, 'content-length').map((text) => parseInt(text, 10) || 0);
  const length = isLast ? lengths.reduce((longest, each) => Math.max(longest, each), 0) : declared;
  const fields = without(request.fields, 'host', 'proxy-connection', 'proxy-authorization');
  const wishesClose = valueOf(request, 'proxy-connection')?.toLowerCase() === 'close';
  if (isLast || (wishesClose && !valueOf(request, 'connection'))) fields.push(['Connection', 'close']);
  // RFC 9112, section 6.3.
  const framed = length === 'chunked' ? without(fields, 'content-length') : fields;
  const via = `1.${request.minorVersion} wanopt`;
  return { request: rewritten(request, [['Host', authority], ...framed, ['Via', via]], path), length, isLast };
}
