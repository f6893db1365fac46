/** Which simultaneous requests may share one fetch. One that waits in vain may miss what it is polling for. */
import { digestOf, directivesOf } from './freshness.js';
import { has, type Request, tokensOf, valueOf, without } from './head.js';
import { isOrdinary } from './request-fields.js';

/** A request with one of these wants something other than the whole response. */
export const CONDITIONS = ['if-none-match', 'if-modified-since', 'if-range', 'range'];
const FRESHNESS_DEMANDS = ['no-cache', 'no-store', 'max-age', 'min-fresh', 'only-if-cached'];
const OF_THE_CONNECTION = ['connection', 'keep-alive', 'proxy-connection'];

/**
 * Requests with the same key could use one response, whatever it turns out to vary by. Undefined for a request that
 * neither waits for another nor is waited for.
 */
export function sharingKeyOf(request: Request): string | undefined {
  if (request.method !== 'GET' || !isOrdinary(request) || has(request, ...CONDITIONS)) return undefined;
  const directives = directivesOf(request);
  if (FRESHNESS_DEMANDS.some((name) => directives.has(name))) return undefined;
  if (tokensOf(request, 'pragma').includes('no-cache')) return undefined;
  if (/text\/event-stream/i.test(valueOf(request, 'accept') ?? '')) return undefined;
  const lines = without(request.fields, ...OF_THE_CONNECTION).map(([name, value]) => `${name.toLowerCase()}:${value}`);
  return digestOf([request.minorVersion, ...lines.sort()].join('\n'));
}
