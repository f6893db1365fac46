/**
 * Asks servers not to compress, since a small change to a page changes all that follows it in gzip or brotli. A client
 * takes an uncoded body unless it says otherwise (RFC 9110, section 12.5.3), so no body is ever changed here.
 */
import { type Request, requestBodyLength, type Response, rewritten, tokensOf, without } from './head.js';
import { isRepeatable } from './request-fields.js';

/** Any other coding, such as BranchCache's `peerdist`, does more than to compress. */
const COMPRESSION = /^(identity|\*|(x-)?gzip|(x-)?compress|deflate|br|zstd|bzip2|xz|lzma|sdch|dcb|dcz)\s*(;|$)/;
/** These ask the client to log in or to wait, or end a wait that a second request would double. No coding causes them. */
const UNRELATED_FAILURES = [401, 407, 408, 429, 503, 504];

/** Undefined unless the request could also be sent again as it came, which it is if the server refuses this one. */
export function askingUncoded(request: Request): Request | undefined {
  const codings = tokensOf(request, 'accept-encoding');
  if (codings.every((coding) => coding.startsWith('identity'))) return undefined;
  if (!codings.every((coding) => COMPRESSION.test(coding))) return undefined;
  if (!['GET', 'HEAD'].includes(request.method) || requestBodyLength(request) || !isRepeatable(request))
    return undefined;
  const refusesIdentity = codings.some((coding) => /^(identity|\*)\s*;\s*q=0(\.0*)?$/.test(coding));
  const isSigned = /accept-encoding/i.test(request.target);
  if (refusesIdentity || isSigned || tokensOf(request, 'cache-control').includes('no-transform')) return undefined;
  return rewritten(request, [...without(request.fields, 'accept-encoding'), ['Accept-Encoding', 'identity']]);
}

/** Whether this may be a failure only because the server has nothing but a compressed form. */
export const mayNeedCoding = ({ status }: Pick<Response, 'status'>): boolean =>
  status >= 400 && !UNRELATED_FAILURES.includes(status);
