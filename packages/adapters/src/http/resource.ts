import { withoutUsualPort } from '@wanopt/config/plain';
import type { Scene } from '../adapter.js';
import type { Resource } from './cache.js';
import { type Request, valuesOf } from './head.js';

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
