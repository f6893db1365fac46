/** The explicit proxy's part in a request: where it is for, and how it goes on to there. */
import { formatHostPort, formatIp, type HostPort, isDnsName, parseIp } from '@wanopt/config/plain';
import { headLength, MAX_HEAD_BYTES, parseRequest, type Request, requestBodyLength } from './head.js';
import { rewritten, valueOf, without, writeResponse } from './head.js';

const FAILURES = {
  malformed: [400, 'Bad Request', 'This is a proxy. Send it CONNECT, or a request for a whole http:// address.'],
  forbidden: [
    403,
    'Forbidden',
    'No peer serves that server. Run `wanopt subnet add` at its site, or add it to no_proxy.',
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

function destinationOf({ method, target }: Request): { server: HostPort; authority: string; path: string } | undefined {
  const form = method === 'CONNECT' ? /^([^/]+:\d+)()$/ : /^http:\/\/([^/?]+)(.*)$/i;
  const [, authority = '', path = ''] = form.exec(target) ?? [];
  const [, inBrackets, name, digits] = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::(\d{0,5}))?$/i.exec(authority) ?? [];
  const [host, port] = [(inBrackets ?? name ?? '').toLowerCase(), digits ? Number(digits) : 80];
  const ip = parseIp(host);
  if (port < 1 || port > 65535 || (ip === undefined && !isDnsName(host))) return undefined;
  const server = { host: ip === undefined ? host : formatIp(ip), port };
  return { server, authority, path: path.startsWith('/') ? path : `/${path}` };
}

/** What a client of the proxy asks for first. For CONNECT, `usedBytes` are no part of what is to be carried. */
export function readProxyRequest(
  bytes: Buffer,
): { server: HostPort; isTunnel: boolean; usedBytes: number } | 'more' | 'malformed' {
  const length = headLength(bytes);
  if (!length)
    return bytes.length < MAX_HEAD_BYTES && /^[A-Z]?$/.test(bytes.toString('latin1', 0, 1)) ? 'more' : 'malformed';
  const request = parseRequest(bytes.subarray(0, length));
  const server = request && requestBodyLength(request) !== 'unknown' && destinationOf(request)?.server;
  if (!server) return 'malformed';
  const isTunnel = request.method === 'CONNECT';
  return { server, isTunnel, usedBytes: isTunnel ? length : 0 };
}

/** The request as its server is to have it; undefined unless that is `server`. */
export function forServer(request: Request, server: string): Request | undefined {
  const destination = request.method === 'CONNECT' ? undefined : destinationOf(request);
  if (!destination || formatHostPort(destination.server) !== server) return undefined;
  const fields = without(request.fields, 'host', 'proxy-connection', 'proxy-authorization');
  const wish = valueOf(request, 'proxy-connection');
  if (wish?.toLowerCase() === 'close' && !valueOf(request, 'connection')) fields.push(['Connection', 'close']);
  const via = `1.${request.minorVersion} wanopt`;
  return rewritten(request, [['Host', destination.authority], ...fields, ['Via', via]], destination.path);
}
