import { readFile } from 'node:fs/promises';
import { extname, join } from 'node:path';
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import { API_PREFIX } from '@wanopt/config';
import type { RouteHandlerMethod } from 'fastify';
import { missing } from '../refusals.js';

const TYPES: Record<string, string> = {
  '.html': 'text/html; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.svg': 'image/svg+xml',
};
/** No path of this form leaves the folder. */
const FILE = /^(assets\/)?\w[\w.-]{0,100}$/;

/** Serves the built GUI, compressed, since it is often opened from the far side of a slow link. */
export function serveGui(folder: string): RouteHandlerMethod {
  const packed = new Map<string, Buffer>();
  return async (request, reply) => {
    const name = (request.params as { '*': string })['*'] || 'index.html';
    const type = FILE.test(name) && TYPES[extname(name)];
    const bytes = type && (await readFile(join(folder, name)).catch(() => undefined));
    if (!bytes) throw missing(`there is no such page or route. ${API_PREFIX}/openapi.json lists the routes.`);
    reply.type(type);
    if (!name.startsWith('assets/')) return bytes;
    // These have their content's hash in their names.
    reply.headers({ 'cache-control': 'max-age=31536000, immutable', vary: 'accept-encoding' });
    if (!/\bgzip\b(?!;\s*q=0(\.0*)?\s*(,|$))/.test(request.headers['accept-encoding'] ?? '')) return bytes;
    if (!packed.has(name)) packed.set(name, await promisify(gzip)(bytes));
    return reply.header('content-encoding', 'gzip').send(packed.get(name));
  };
}
