import { has, type Request, rewritten, tokensOf, valueOf, without } from './head.js';

/**
 * Asks the server not to compress: a small change to a page changes all that follows it in gzip or brotli. A client
 * takes an uncoded body unless it says otherwise (RFC 9110, section 12.5.3), so no body is ever changed here.
 */
export function askingUncoded(request: Request): Request | undefined {
  const codings = tokensOf(request, 'accept-encoding');
  if (codings.every((coding) => coding.startsWith('identity'))) return undefined;
  const refusesIdentity = codings.some((coding) => /^(identity|\*)\s*;\s*q=0(\.0*)?$/.test(coding));
  const signature = ['authorization', 'signature', 'signature-input'].map((name) => valueOf(request, name));
  const isSigned = /accept-encoding/i.test([...signature, request.target].join());
  // The tag that it names may be that of the compressed form.
  const isBound = has(request, 'if-match');
  if (refusesIdentity || isSigned || isBound || tokensOf(request, 'cache-control').includes('no-transform'))
    return undefined;
  return rewritten(request, [...without(request.fields, 'accept-encoding'), ['Accept-Encoding', 'identity']]);
}
