import type { Head } from '../head.js';
import type { Clues } from '../namer.js';
import { line, type Routine } from '../reader.js';

const METHODS = new Set(
  (
    'GET HEAD POST PUT DELETE OPTIONS TRACE PATCH PROPFIND PROPPATCH MKCOL COPY MOVE LOCK UNLOCK REPORT SEARCH ' +
    'RPC_IN_DATA RPC_OUT_DATA'
  ).split(' '),
);
const MAX_LINE_BYTES = 1024;
/** The host in a target that is written for a proxy. It counts for more than the Host field (RFC 9112, section 3.2.2). */
const HOST_OF_TARGET = /^(?:CONNECT |\S+ https?:\/\/(?:[^\s/@]*@)?)([^\s/:?]+)/i;
/** RFC 8010, section 4. */
const IPP_CONTENT = /^content-type:[ \t]*application\/ipp[ \t]*(;|$)/i;
const TRACKER_REQUEST = /^GET \S*[?&]info_hash=/;

export function isHttpRequest(head: Head): boolean {
  const method = head.word();
  if (method === 'PRI') return head.has('PRI * HTTP/2.0');
  if (method === 'CONNECT') return / HTTP\/1\.\d$/.test(head.line());
  if (!METHODS.has(method)) return false;
  return [' /', ' http://', ' https://', ' * HTTP/'].some((target) => head.has(target, method.length));
}

/** Reads the first request as far as its host; and a POST's as far as its type, which may be IPP's. */
export function* readHttpRequest(clues: Clues): Routine {
  const request = yield* line(MAX_LINE_BYTES);
  if (TRACKER_REQUEST.test(request)) clues.service = 'BitTorrent';
  const targetHost = HOST_OF_TARGET.exec(request)?.[1];
  if (targetHost !== undefined) clues.host = targetHost;
  const isPost = request.startsWith('POST ');
  while (clues.host === undefined || (isPost && !clues.service)) {
    const field = yield* line(MAX_LINE_BYTES);
    if (!field) return;
    const host = /^host:[ \t]*([^\s:]*)/i.exec(field)?.[1];
    if (host !== undefined) clues.host ??= host;
    if (isPost && IPP_CONTENT.test(field)) clues.service = 'Printing';
  }
}
