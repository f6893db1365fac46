/** What a client gets of a kept response: all, a range, or word that its own copy will do. */
import { ageSeconds, type Kept, opaqueTag, timeOf } from './freshness.js';
import { type Field, has, membersOf, type Request, valueOf, without } from './head.js';

export interface Reply {
  status: number;
  reason: string;
  fields: Field[];
  /** The part of the body to send. It ends at Infinity if its length is not yet known. */
  from: number;
  to: number;
}

/** RFC 9110, section 13.2.2. */
function clientHasIt(kept: Kept, request: Request): boolean {
  if (kept.status !== 200) return false;
  if (has(request, 'if-none-match')) {
    const own = opaqueTag(valueOf(kept, 'etag'));
    return membersOf(valueOf(request, 'if-none-match')).some((tag) => tag === '*' || opaqueTag(tag) === own);
  }
  const modifiedAtMs = timeOf(valueOf(kept, 'last-modified') ?? valueOf(kept, 'date'));
  return modifiedAtMs <= timeOf(valueOf(request, 'if-modified-since'));
}

function isUnchanged(kept: Kept, request: Request): boolean {
  const validator = valueOf(request, 'if-range');
  if (validator === undefined) return true;
  if (validator.startsWith('"')) return validator === valueOf(kept, 'etag');
  return validator === valueOf(kept, 'last-modified') && timeOf(valueOf(kept, 'date')) - timeOf(validator) >= 1000;
}

/** Undefined for several ranges, or one that is not there: those are the server's to answer. */
function rangeOf(text: string, length: number): [from: number, to: number] | undefined {
  const [, first, last] = /^bytes=(\d{0,15})-(\d{0,15})$/.exec(text) ?? [];
  const from = first ? Number(first) : Math.max(0, length - Number(last));
  const to = first && last ? Math.min(length, Number(last) + 1) : length;
  return from < to ? [from, to] : undefined;
}

/** Undefined if the request has to go to the server. */
export function replyTo(request: Request, kept: Kept, length: number | undefined): Reply | undefined {
  const fields: Field[] = [...without(kept.fields, 'age'), ['Age', String(Math.floor(ageSeconds(kept)))]];
  const { status, reason } = kept;
  if (clientHasIt(kept, request)) {
    const about = without(fields, 'content-type', 'content-encoding', 'content-language', 'content-range');
    return { status: 304, reason: 'Not Modified', fields: about, from: 0, to: 0 };
  }
  const range = request.method === 'GET' && status === 200 && isUnchanged(kept, request) && valueOf(request, 'range');
  if (length === undefined) {
    if (range || request.method !== 'GET' || !request.minorVersion) return undefined;
    return { status, reason, fields: [...fields, ['Transfer-Encoding', 'chunked']], from: 0, to: Infinity };
  }
  if (!range) {
    if (status !== 204) fields.push(['Content-Length', String(length)]);
    return { status, reason, fields, from: 0, to: request.method === 'HEAD' ? 0 : length };
  }
  const [from, to] = rangeOf(range, length) ?? [];
  if (from === undefined || to === undefined) return undefined;
  const part = without(fields, 'content-range', 'content-md5', 'content-digest');
  part.push(['Content-Range', `bytes ${from}-${to - 1}/${length}`], ['Content-Length', String(to - from)]);
  return { status: 206, reason: 'Partial Content', fields: part, from, to };
}
