import { withoutUsualPort } from '@wanopt/config/plain';
import type { Scene } from '../adapter.js';
import type { Resource } from './cache.js';
import { type Request, type Response, valuesOf } from './head.js';

const SAFE_METHODS = ['GET', 'HEAD', 'OPTIONS', 'TRACE', 'PROPFIND', 'REPORT', 'SEARCH'];

/** Undefined if servers might differ on what the request is for. */
export function resourceOf(request: Request, { site, secure }: Scene): Resource | undefined {
  const hosts = valuesOf(request, 'host');
  const host = (hosts[0] ?? site.server).toLowerCase();
  if (hosts.length > 1 || !/^[\w.:[\]-]+$/.test(host)) return undefined;
  const origin = `${secure ? 'https' : 'http'}://${host}`;
  const server = secure ? `${site.server} ${secure.name}` : site.server;
  if (request.target.startsWith('/')) return { server, url: withoutUsualPort(`${origin}${request.target}`) };
  // On its way to another proxy.
  return request.target.startsWith(`${origin}/`) ? { server: `${server} proxy`, url: request.target } : undefined;
}

export const isSafe = ({ method }: Request): boolean => SAFE_METHODS.includes(method);

/** RFC 9111, section 4.4: what else a change may have touched, at the same origin. */
export function namedBy(response: Response, { server, url }: Resource): Resource[] {
  const origin = /^\w+:\/\/[^/]+/.exec(url)![0];
  return [...valuesOf(response, 'location'), ...valuesOf(response, 'content-location')].flatMap((reference) => {
    if (!URL.canParse(reference, url)) return [];
    const named = new URL(reference, url);
    return named.origin === new URL(url).origin ? { server, url: `${origin}${named.pathname}${named.search}` } : [];
  });
}
