/** Which addresses a write may change. It errs towards too many, which costs only another fetch. */
import type { Resource } from './cache.js';
import { type Request, type Response, valuesOf } from './head.js';
import type { Path } from './path-index.js';
import { overridesMethod } from './request-fields.js';

const NOT_WRITES = ['GET', 'HEAD', 'OPTIONS', 'TRACE', 'CONNECT', 'PROPFIND', 'REPORT', 'SEARCH', 'QUERY'];
/** The server has turned the request away. After any other failure, part of a write may have been done. */
const REFUSALS = [401, 403, 405, 407];
/** Deeper paths count as their folder at this depth. */
const MAX_SEGMENTS = 12;

/** A file or folder that may have changed, and with it the listings of the folders above. */
export interface Change {
  path: Path;
  includesContents: boolean;
}

/** A method that is not known is taken for a write. */
export const isWrite = (request: Request): boolean => !NOT_WRITES.includes(request.method) || overridesMethod(request);

export const isRefusal = ({ status }: Response): boolean => REFUSALS.includes(status);

/** HTTP and HTTPS on their usual ports are taken for one server. */
const withoutWebPort = (authority: string): string => authority.replace(/:(80|443)$/, '');

/** All spellings that some server takes for one file give the same segments. The query is left out. */
function segmentsOf(url: string): string[] {
  const bytes = /^\w+:\/\/[^/]*([^?#]*)/
    .exec(url)![1]!
    .replace(/%([\da-f]{2})/gi, (_, digits: string) => String.fromCharCode(parseInt(digits, 16)));
  const segments: string[] = [];
  for (const part of Buffer.from(bytes, 'latin1').toString().normalize().toLowerCase().split(/[/\\]/)) {
    const segment = part.split(';', 1)[0]!;
    if (segment === '..') segments.pop();
    else if (segment && segment !== '.') segments.push(segment);
  }
  return segments.slice(0, MAX_SEGMENTS);
}

/** A resource is found under its server's address and under its name, since each can have several of the other. */
export function pathsOf({ server, url }: Resource, segments = segmentsOf(url)): Path[] {
  const servers = [server.split(' ', 1)[0]!, url.split('/', 3)[2]!].map(withoutWebPort);
  return Array.from(new Set(servers), (each) => [each, ...segments]);
}

/** For a write whose target is not known. */
export const anythingAt = (address: string): Change[] => [{ path: [withoutWebPort(address)], includesContents: true }];

function resolve(reference: string, base: string): URL | undefined {
  const escaped = reference.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`);
  const url = URL.canParse(escaped, base) ? new URL(escaped, base) : undefined;
  return url && ['http:', 'https:'].includes(url.protocol) ? url : undefined;
}

/** The target, and the `Destination` of WebDAV's MOVE and COPY under whatever name. Either may be a folder. */
export function changesBy(request: Request, resource: Resource): Change[] {
  const destinations = valuesOf(request, 'destination').map((reference) => resolve(reference, resource.url));
  const places = [segmentsOf(resource.url), ...destinations.map((url) => (url ? segmentsOf(url.href) : []))];
  return places.flatMap((segments) => pathsOf(resource, segments).map((path) => ({ path, includesContents: true })));
}

/** RFC 9111, section 4.4: what the response to a write names on the same host. */
export function changesNamedBy(response: Response, resource: Resource): Change[] {
  const hostname = resolve('/', resource.url)?.hostname;
  return [...valuesOf(response, 'location'), ...valuesOf(response, 'content-location')].flatMap((reference) => {
    const url = resolve(reference, resource.url);
    if (!url || url.hostname !== hostname) return [];
    return pathsOf(resource, segmentsOf(url.href)).map((path) => ({ path, includesContents: false }));
  });
}

/** Longer than the longest match of `WRITE_START`, with the method before it. */
const OVERLAP_BYTES = 32;
const WRITE_START = new RegExp(`(?<=[a-z])(?<!${NOT_WRITES.join('|')})[ \\t]{1,8}(?:/|https?://)`, 'gi');

/** Looks for what may be the start of a write, in a stream whose messages can no longer be told apart. */
export class WriteDetector {
  #tail = '';

  /** Takes the stream's next bytes. */
  finds(bytes: Buffer): boolean {
    const text = this.#tail + bytes.toString('latin1');
    WRITE_START.lastIndex = Math.max(0, this.#tail.length - OVERLAP_BYTES / 2);
    this.#tail = text.slice(-OVERLAP_BYTES);
    return WRITE_START.test(text);
  }
}
