/**
 * Whether a response may be kept, and used (RFC 9111, sections 3 and 4). http-cache-semantics decides, from fields that
 * are first put in the one form that it reads rightly.
 */
import { createHash } from 'node:crypto';
import CachePolicy from 'http-cache-semantics';
import {
  type Field,
  has,
  membersOf,
  type Request,
  type Response,
  tokensOf,
  valueOf,
  valuesOf,
  without,
} from './head.js';
import { hasCredentials, isOrdinary } from './request-fields.js';

/** A response as the cache has it. */
export interface Kept {
  status: number;
  reason: string;
  fields: Field[];
  /** A digest of what its request had for each field that it varies by. */
  variant: [name: string, value: string | null][];
  /**
   * Whether its request had only harmless fields. Release 0.1.0 did not record this, and stored responses to requests with
   * credentials that it did not recognize.
   */
  isForAnyone?: boolean;
  requestedAtMs: number;
  receivedAtMs: number;
}

const HOP_BY_HOP = ['connection', 'keep-alive', 'proxy-connection', 'te', 'transfer-encoding', 'upgrade'];
const FOR_PROXIES = ['proxy-authenticate', 'proxy-authentication-info', 'proxy-authorization'];
/** Meant for the one client that they were sent to. */
export const PERSONAL = ['set-cookie', 'authentication-info'];
/** A field in which a response may hand its client a credential, as `Set-Cookie` does. */
const GRANT = /^set-cookie$|token|session-?id/i;
/** These describe the bytes that are kept, which a 304 does not change. */
const OF_THE_BODY = ['content-length', 'content-encoding', 'content-md5', 'content-range', 'etag'];
const NEVER_KEPT_STATUSES = [206, 304, 401, 407, 412, 416, 421];
const WITH_SECONDS = ['max-age', 's-maxage', 'min-fresh', 'max-stale'];
/** The statuses whose rules for caching are known here, for `must-understand`. */
const UNDERSTOOD = [200, 203, 204, 300, 301, 302, 303, 307, 308, 404, 405, 410, 414, 501];

/** What a server denies its own CDN is not safe here either. What it allows is meant for a cache that it can purge. */
const FOR_SURROGATES = 'surrogate-control';

const MAX_VARYING_FIELDS = 32;

/** Stands for a text of any length. */
export const digestOf = (text: string): string => createHash('sha256').update(text).digest('base64');

type Directives = Map<string, string | undefined>;

/** Of two alike the first counts, and a time that is no number is none. */
export function directivesOf(head: { fields: Field[] }, field = 'cache-control'): Directives {
  const directives: Directives = new Map();
  for (const member of tokensOf(head, field)) {
    const [, name, value] = /^([^=\s]*)\s*(?:=\s*"?(.*?)"?)?$/.exec(member) ?? [];
    if (!name || directives.has(name)) continue;
    const hasSeconds = WITH_SECONDS.includes(name) && (value !== undefined || name !== 'max-stale');
    directives.set(name, hasSeconds ? (/^\d+$/.test(value ?? '') ? value : '0') : undefined);
  }
  return directives;
}

const textOf = (directives: Directives): string =>
  Array.from(directives, ([name, value]) => (value === undefined ? name : `${name}=${value}`)).join();

/** NaN unless it is one of HTTP's three forms of a date. */
export function timeOf(text = ''): number {
  if (/^\w{3} \w{3} [ \d]\d \d\d:\d\d:\d\d \d{4}$/.test(text)) return Date.parse(`${text} GMT`);
  return /^\w{3,9}, \d\d[ -]\w{3}[ -](\d\d){1,2} \d\d:\d\d:\d\d GMT$/.test(text) ? Date.parse(text) : NaN;
}

const dateOf = (kept: Kept): number => timeOf(valueOf(kept, 'date')) || kept.receivedAtMs;

/** When each response was received, by the monotonic clock. */
const receiptsMs = new WeakMap<Kept, number>();

/** The longer of what the two clocks say, so that no step of the wall clock keeps a response fresh for longer. */
function residentMs(kept: Kept, nowMs: number): number {
  const monotonicMs = performance.now();
  const receiptMs = Math.min(receiptsMs.get(kept) ?? Infinity, monotonicMs - (nowMs - kept.receivedAtMs));
  receiptsMs.set(kept, receiptMs);
  return monotonicMs - receiptMs;
}

/** Section 4.2.3. A response with an Age that cannot be read is taken to be old. */
export function ageSeconds(kept: Kept, nowMs = Date.now()): number {
  const stated = valueOf(kept, 'age') ?? '0';
  if (!/^\d+$/.test(stated) || nowMs < kept.receivedAtMs) return 2 ** 31;
  // A date is cut to its second, and so seems up to a second older than it is.
  const apparentMs = kept.receivedAtMs - dateOf(kept) - 999;
  const correctedMs = 1000 * Number(stated) + Math.max(0, kept.receivedAtMs - kept.requestedAtMs);
  return (Math.max(apparentMs, correctedMs) + residentMs(kept, nowMs)) / 1000;
}

function statesLifetime(kept: { fields: Field[] }): boolean {
  const directives = directivesOf(kept);
  return directives.has('max-age') || directives.has('s-maxage') || has(kept, 'expires');
}

/** Whether it may be used unchecked though its server states no lifetime. */
export const hasGuessedLifetime = (kept: Kept): boolean => !statesLifetime(kept) && !directivesOf(kept).has('no-cache');

/** Whether its server has said that a shared cache may give it to any client. */
function isPublic(kept: { fields: Field[] }): boolean {
  const directives = directivesOf(kept);
  return directives.has('public') || directives.has('s-maxage');
}

function policyOf(kept: Kept, request: Request): CachePolicy {
  const directives = directivesOf(kept);
  // It would guess a long life for this; the guess is limited here.
  directives.delete('immutable');
  directives.delete('proxy-revalidate');
  const dateText = (ms: number): string => (Number.isNaN(ms) ? 'invalid' : new Date(ms).toUTCString());
  const headers = {
    'cache-control': textOf(directives) || undefined,
    pragma: valueOf(kept, 'pragma')?.toLowerCase(),
    date: dateText(dateOf(kept)),
    expires: has(kept, 'expires') ? dateText(timeOf(valuesOf(kept, 'expires')[0])) : undefined,
    'last-modified': dateText(timeOf(valueOf(kept, 'last-modified'))),
  };
  // Any final status may be kept if its server says so, but the library knows only some.
  const status = statesLifetime(kept) || directives.has('public') ? 200 : kept.status;
  const asked = { 'cache-control': textOf(directivesOf(request)) };
  return new CachePolicy({ method: 'GET', headers: asked }, { status, headers }, { shared: true });
}

/** Section 4.1: lists are compared without their spaces, and those of codings and languages in any case. */
function selecting(request: Request, name: string): string | null {
  const value = valueOf(request, name);
  if (value === undefined) return null;
  const members = membersOf(value).join();
  return digestOf(/^accept-(encoding|language|charset)$/.test(name) ? members.toLowerCase() : members);
}

export const isVariantFor = ({ variant }: Kept, request: Request): boolean =>
  variant.every(([name, value]) => selecting(request, name) === value);

const endToEnd = (response: Response): Field[] =>
  without(
    response.fields,
    ...HOP_BY_HOP,
    ...FOR_PROXIES,
    ...PERSONAL,
    ...tokensOf(response, 'connection'),
    'content-length',
  );

function keptOf(
  request: Request,
  { status, reason }: Pick<Kept, 'status' | 'reason'>,
  fields: Field[],
  requestedAtMs: number,
): Kept {
  const receivedAtMs = Date.now();
  if (!has({ fields }, 'date')) fields.push(['Date', new Date(receivedAtMs).toUTCString()]);
  const varying = new Set(tokensOf({ fields }, 'vary'));
  // Servers often leave these out of `Vary`.
  if (has(request, 'cookie') && !isPublic({ fields })) varying.add('cookie');
  if (status >= 400 || has({ fields }, 'content-encoding')) varying.add('accept-encoding');
  const names = [...varying];
  const variant = (names.length > MAX_VARYING_FIELDS ? ['*'] : names).map((name): Kept['variant'][number] => [
    name,
    selecting(request, name),
  ]);
  const kept = { status, reason, fields, variant, isForAnyone: isOrdinary(request), requestedAtMs, receivedAtMs };
  receiptsMs.set(kept, performance.now());
  return kept;
}

/** Whether it may be given to others than the client of `request`, to which it came as `response`. */
export function isShareable(kept: Kept, request: Request, response: Response): boolean {
  const directives = directivesOf(kept);
  if (kept.variant.some(([name]) => name === '*')) return false;
  if (response.fields.some(([name]) => GRANT.test(name)) && !directives.has('public')) return false;
  if (directivesOf(kept, FOR_SURROGATES).has('no-store')) return false;
  if (directives.has('must-understand') && !UNDERSTOOD.includes(kept.status)) return false;
  return suits(kept, request);
}

/** A tag lets the server say whether a response is the one for this client. A date does not: two users' pages may share it. */
const hasTag = (kept: Kept): boolean => kept.status === 200 && has(kept, 'etag');

/** What a server has not marked for sharing may well depend on a cookie, or on a field that is not known here. */
function suits(kept: Kept, request: Request): boolean {
  const policy = policyOf(kept, request);
  if (!policy.storable()) return false;
  if (hasCredentials(request) && !isPublic(kept)) return false;
  const isMarked = (statesLifetime(kept) && policy.maxAge() > 0) || directivesOf(kept).has('public');
  return isMarked || isOrdinary(request) || (hasTag(kept) && !has(request, 'cookie'));
}

/** Undefined unless the response may be kept, and could be of use. */
export function toKeep(request: Request, response: Response, requestedAtMs: number): Kept | undefined {
  const isStream = /^(text\/event-stream|multipart\/x-mixed-replace)/i.test(valueOf(response, 'content-type') ?? '');
  if (NEVER_KEPT_STATUSES.includes(response.status) || isStream || has(response, 'trailer')) return undefined;
  const kept = keptOf(request, response, endToEnd(response), requestedAtMs);
  if (!isShareable(kept, request, response)) return undefined;
  // A file may change again within the second of its date, and many servers make its tag from that date.
  if (!has(kept, 'cache-control', 'expires') && dateOf(kept) - timeOf(valueOf(kept, 'last-modified')) < 2000)
    return undefined;
  const hasLifetime = (statesLifetime(kept) || kept.isForAnyone) && policyOf(kept, request).maxAge() > ageSeconds(kept);
  return validatorsOf(kept).length || hasLifetime ? kept : undefined;
}

/** Only the better one, so that a 304 can mean nothing else. */
export function validatorsOf(kept: Kept): Field[] {
  if (kept.status !== 200) return [];
  const [tag, modified] = [valueOf(kept, 'etag'), valueOf(kept, 'last-modified')];
  if (tag) return [['If-None-Match', tag]];
  return modified ? [['If-Modified-Since', modified]] : [];
}

export const opaqueTag = (tag: string | undefined): string | undefined => tag?.replace(/^W\//, '');

/** Sections 3.2 and 4.3.4: the kept response after a 304; undefined if that is about another. */
export function freshened(
  kept: Kept,
  request: Request,
  notModified: Response,
  requestedAtMs: number,
): Kept | undefined {
  const tag = valueOf(notModified, 'etag');
  if (tag !== undefined && opaqueTag(tag) !== opaqueTag(valueOf(kept, 'etag'))) return undefined;
  const news = without(endToEnd(notModified), ...OF_THE_BODY);
  const rest = without(kept.fields, 'age', 'date', ...news.map(([name]) => name.toLowerCase()));
  return keptOf(request, kept, [...rest, ...news], requestedAtMs);
}

/** `stale`: it may be used once the server has confirmed it. */
export function fitness(kept: Kept, request: Request, heuristicLimitMs: number): 'fresh' | 'stale' | 'unfit' {
  if (!isVariantFor(kept, request) || !suits(kept, request)) return 'unfit';
  const isDoubtful = kept.isForAnyone === undefined && (!isPublic(kept) || kept.status >= 400);
  if (isDoubtful) return hasTag(kept) ? 'stale' : 'unfit';
  const maxAge = policyOf(kept, request).maxAge();
  const mayGuess = kept.isForAnyone && isOrdinary(request);
  if (!mayGuess && !(statesLifetime(kept) && maxAge > 0)) return 'stale';
  const [asked, given] = [directivesOf(request), directivesOf(kept)];
  if (asked.has('no-cache') || tokensOf(request, 'pragma').includes('no-cache')) return 'stale';
  const age = ageSeconds(kept);
  const lifetime = Math.min(
    maxAge,
    statesLifetime(kept) ? Infinity : heuristicLimitMs / 1000,
    Number(directivesOf(kept, FOR_SURROGATES).get('max-age') ?? Infinity),
  );
  if (asked.has('max-age') && age >= Number(asked.get('max-age'))) return 'stale';
  const mustBeFresh = ['must-revalidate', 'proxy-revalidate', 's-maxage', 'no-cache'].some((name) => given.has(name));
  const graceSeconds = asked.has('max-stale') && !mustBeFresh ? Number(asked.get('max-stale') ?? Infinity) : 0;
  return lifetime + graceSeconds > age + Number(asked.get('min-fresh') ?? 0) ? 'fresh' : 'stale';
}
