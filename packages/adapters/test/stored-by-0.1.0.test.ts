import { expect, test } from 'vitest';
import { HttpCache } from '../src/http/cache.js';
import { fitness } from '../src/http/freshness.js';
import { parseRequest } from '../src/http/head.js';

const OLD = new Date(0).toUTCString();

test.each([
  ['fresh', { 'Cache-Control': 'public, max-age=600' }],
  ['stale', { 'Cache-Control': 'max-age=600', ETag: '"1"' }],
  ['stale', { 'Last-Modified': OLD, ETag: '"1"' }],
  ['unfit', { 'Cache-Control': 'max-age=600', 'Last-Modified': OLD }],
  ['unfit', { 'Last-Modified': OLD }],
])('a response that 0.1.0 stored, perhaps for a token, opens and is %s with %j', (expected, fields) => {
  const resource = { server: '192.0.2.1:80', url: 'http://a/page' };
  const times = { requestedAtMs: Date.now(), receivedAtMs: Date.now() };
  const kept = { status: 200, reason: 'OK', fields: Object.entries(fields), variant: [], ...times };
  const cache = new HttpCache({ create: () => undefined });
  cache.restore([{ record: JSON.stringify({ resource, kept }), object: { length: 7 } as never }]);
  const request = parseRequest(Buffer.from('GET /page HTTP/1.1\r\nHost: a\r\nCache-Control: max-stale\r\n\r\n'));
  expect(cache.find(resource).map((entry) => fitness(entry.kept, request, 60_000))).toEqual([expected]);
});
