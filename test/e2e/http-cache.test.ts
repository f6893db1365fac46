import { once } from 'node:events';
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { Agent } from 'node:http';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { brotliCompressSync, gzipSync } from 'node:zlib';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { KiB, MiB, noise, prose, until } from '../harness/index.js';
import { expectRefusal, filesHolding, owned, sharePair, untilStoring } from './fixtures.js';
import { FRESH, Origin, responseFrom } from './web.js';

let pair, origin;
sharePair(async (started) => {
  pair = started;
  origin = await Origin.behind(pair);
  await untilCaching();
});
afterAll(() => origin?.close());

async function untilCaching() {
  await untilStoring(pair);
  const probe = origin.file('probe');
  await until(async () => (await probe.fetch()).isHit);
}

const figures = async () => (await pair.branch.json('adapters')).http;
function objectFiles() {
  const folder = join(pair.branch.dir, 'repository/objects/v1');
  return readdirSync(folder).flatMap((pairId) =>
    readdirSync(join(folder, pairId)).map((name) => join(folder, pairId, name)),
  );
}

async function setting(key, value) {
  const before = (await pair.branch.cli('get', key)).trim();
  onTestFinished(() => pair.branch.cli('set', key, before));
  await pair.branch.cli('set', key, value);
}

test('a fresh response is given again without the server, whole or in ranges, and counts as saved', async () => {
  const body = noise(MiB + 17, 'fresh');
  const file = origin.file(body, { ...FRESH, etag: '"1"' });
  expect((await file.fetch()).isHit).toBe(false);
  expect((await file.fetch()).body.equals(body)).toBe(true);
  for (const [range, from, to] of [
    ['0-0', 0, 1],
    ['65535-200000', 65_535, 200_001],
    ['-17', MiB, MiB + 17],
  ]) {
    const { status, body: part } = await file.fetch({ headers: { range: `bytes=${range}` } });
    expect([status, part.equals(body.subarray(from, to))]).toEqual([206, true]);
  }
  expect((await file.fetch({ headers: { range: 'bytes=0-9', 'if-range': '"0"' } })).body.length).toBe(body.length);
  expect((await file.fetch({ headers: { 'if-none-match': '"1"' } })).status).toBe(304);
  expect((await file.fetch({ method: 'HEAD' })).headers['content-length']).toBe(String(body.length));
  expect(file.asked.length).toBe(1);
  expect((await pair.branch.json('report', 'savings')).total.cacheBytes).toBeGreaterThan(2 * body.length);
});

test('a stale response is confirmed by the server, or replaced', async () => {
  let version = 'one';
  const page = origin.route(({ headers }, response) => {
    const fields = { 'cache-control': 'no-cache', etag: `"${version}"` };
    response.writeHead(headers['if-none-match'] === fields.etag ? 304 : 200, fields).end(version);
  });
  expect([(await page.fetch()).text, (await page.fetch()).text]).toEqual(['one', 'one']);
  version = 'two';
  expect([(await page.fetch()).text, (await page.fetch()).text]).toEqual(['two', 'two']);
  expect(page.asked.map(({ headers }) => headers['if-none-match'])).toEqual([undefined, '"one"', '"one"', '"two"']);
});

test('a confirmation that names another tag still leaves the client with its page', async () => {
  const page = origin.route(({ headers }, response, count) => {
    response
      .writeHead(headers['if-none-match'] ? 304 : 200, { 'cache-control': 'no-cache', etag: `"${count}"` })
      .end('page');
  });
  const agent = new Agent({ keepAlive: true });
  for (const options of [{}, {}, { agent }, { agent }]) expect((await page.fetch(options)).text).toBe('page');
  agent.destroy();
});

test('a hit that is being read is finished, though the response is replaced and purged meanwhile', async () => {
  const versions = ['old', 'new'].map((seed) => noise(24 * MiB, seed));
  const file = origin.route((_, response, count) =>
    response.writeHead(200, { ...FRESH, etag: `"${count}"` }).end(versions[count - 1]),
  );
  await file.fetch();
  const slow = await responseFrom(origin.entrance, file.path);
  await file.fetch({ headers: { 'cache-control': 'no-cache' } });
  await pair.branch.cli('cache', 'purge');
  expect((await buffer(slow)).equals(versions[0])).toBe(true);
  await until(() => !objectFiles().length);
});

test('a hit ends its connection when the server would soon take that for idle', async () => {
  const [file, agent] = [origin.file('kept'), new Agent({ keepAlive: true })];
  await file.fetch({ agent });
  await until(async () => (await file.fetch({ agent })).headers.connection === 'close', 'the end', { pollMs: 200 });
  expect((await file.fetch({ agent })).isHit).toBe(true);
  agent.destroy();
});

test("a compress rule at the server's site keeps its responses out of the cache, and its clients too", async () => {
  const [before, after] = [origin.file('before'), origin.file('after')];
  await before.fetch();
  await pair.hq.cli('rule', 'add', 'compress');
  for (const file of [before, after]) expect((await file.fetch()).isHit).toBe(false);
  await pair.hq.cli('rule', 'remove', '1');
  expect([(await before.fetch()).isHit, (await after.fetch()).isHit]).toEqual([true, false]);
});

test('each variant is kept apart, and a change drops them all', async () => {
  const page = origin.route(({ headers }, response, count) => {
    response.writeHead(200, { ...FRESH, vary: 'Accept-Language' }).end(`${headers['accept-language']} ${count}`);
  });
  const read = async (language) => (await page.fetch({ headers: { 'accept-language': language } })).text;
  expect([await read('de'), await read('fr'), await read('de')]).toEqual(['de 1', 'fr 2', 'de 1']);
  await page.fetch({ method: 'PUT', body: 'new' });
  expect([await read('de'), await read('fr')]).toEqual(['de 4', 'fr 5']);
});

const LENIENT = { headers: { 'cache-control': 'max-stale' } };

test.each([
  ['is private', {}, { 'cache-control': 'private, max-age=600' }],
  ['may not be stored', {}, { 'cache-control': 'no-store, max-age=600' }],
  ['is for browsers alone', {}, { ...FRESH, 'surrogate-control': 'no-store' }],
  ['sets a cookie', {}, { ...FRESH, 'set-cookie': 'session=1' }],
  ['varies by anything', {}, { ...FRESH, vary: '*' }],
  ['was asked for with a password', { authorization: 'Basic YTpi' }, FRESH],
  ['is for a cookie, and has expired', { cookie: 'session=1' }, { expires: '0', etag: '"1"' }],
  ['varies by too much', {}, { ...FRESH, vary: Array.from({ length: 40 }, (_, i) => `field-${i}`).join() }],
  ['may depend on a cookie', { cookie: 'session=1' }, { 'last-modified': new Date(0).toUTCString() }],
])('a response that %s is not given to another', async (_, headers, fields) => {
  const page = origin.route((_, response, count) => response.writeHead(200, fields).end(`for ${count}`));
  expect([(await page.fetch({ headers })).text, (await page.fetch(LENIENT)).text]).toEqual(['for 1', 'for 2']);
});

test.each([
  ['its length', { 'content-length': 200 * KiB }],
  ['its last chunk', {}],
])('a response that is cut before %s fails at the client, and is not kept', async (_, fields) => {
  const body = noise(200 * KiB, 'cut');
  const file = origin.route(({ socket }, response, count) => {
    response.writeHead(200, { ...FRESH, ...fields });
    if (count > 1) response.end(body);
    else response.write(body.subarray(0, 150 * KiB), () => socket.end());
  });
  await expect(file.fetch()).rejects.toThrow();
  expect((await file.fetch()).body.equals(body)).toBe(true);
  expect(file.asked.length).toBe(2);
});

test("one server cannot plant content under another's name", async () => {
  const other = await owned(Origin.behind(pair));
  const real = origin.file('real');
  const planted = other.file('planted', FRESH, real.path);
  const headers = { host: 'intranet' };
  for (let i = 0; i < 2; i++) expect((await planted.fetch({ headers })).text).toBe('planted');
  expect((await real.fetch({ headers })).text).toBe('real');
});

/** A response whose second half waits for `release`. */
function halting(body) {
  let release;
  const released = new Promise((resolve) => (release = resolve));
  const file = origin.route(async (_, response) => {
    response.writeHead(200, { ...FRESH, etag: '"1"', 'content-length': body.length });
    response.write(body.subarray(0, body.length / 2));
    await released;
    response.end(body.subarray(body.length / 2));
  });
  return { ...file, release, open: () => responseFrom(origin.entrance, file.path) };
}

test('simultaneous requests share one fetch, and each has bytes before it ends', async () => {
  const body = noise(256 * KiB, 'shared');
  const file = halting(body);
  const responses = await Promise.all(Array.from({ length: 5 }, file.open));
  await Promise.all(responses.map((response) => response.readableLength || once(response, 'readable')));
  file.release();
  for (const received of await Promise.all(responses.map((response) => buffer(response))))
    expect(received.equals(body)).toBe(true);
  expect(file.asked.length).toBe(1);
});

test('a client that shares a fetch gets it all though the first hangs up', async () => {
  const body = noise(MiB, 'abandoned');
  const file = halting(body);
  const first = (await file.open()).resume();
  const received = buffer(await file.open());
  first.socket.resetAndDestroy();
  await until(() => file.asked.length === 2);
  file.release();
  expect((await received).equals(body)).toBe(true);
});

test('a server is asked not to compress, unless the client insists or http.decode is off', async () => {
  const text = prose(64 * KiB, 'coded');
  const page = origin.route(({ headers }, response) => {
    const [coding] = /gzip|br/.exec(headers['accept-encoding']) ?? [];
    response.writeHead(200, coding && { 'content-encoding': coding });
    response.end(coding ? { gzip: gzipSync, br: brotliCompressSync }[coding](text) : text);
  });
  const codingFor = async (wish, more = {}) =>
    (await page.fetch({ headers: { 'accept-encoding': wish, ...more } })).headers['content-encoding'];
  expect(await codingFor('br, gzip')).toBeUndefined();
  expect(await codingFor('br, identity;q=0')).toBe('br');
  expect(await codingFor('gzip', { 'cache-control': 'no-transform' })).toBe('gzip');
  await setting('http.decode', 'off');
  expect(await codingFor('gzip')).toBe('gzip');
});

test.each(['http.cache', 'http.enabled'])('with %s off, each request reaches the server', async (key) => {
  const file = origin.file('kept');
  await file.fetch();
  await setting(key, 'off');
  expect(await file.fetch()).toMatchObject({ text: 'kept', isHit: false });
});

test('http.heuristicLimit bounds the life of a response that states none', async () => {
  const file = origin.file('old', { 'last-modified': new Date(0).toUTCString() });
  await file.fetch();
  expect((await file.fetch()).isHit).toBe(true);
  await setting('http.heuristicLimit', '0s');
  expect((await file.fetch()).isHit).toBe(false);
});

test('a purge drops what starts with its prefix, or all', async () => {
  const [dropped, kept] = [origin.file('a'), origin.file('b')];
  for (const file of [dropped, kept]) await file.fetch();
  const prefix = `http://${origin.entrance}${dropped.path}`;
  expect(await pair.branch.cli('cache', 'purge', prefix)).toBe('Dropped 1 response.\n');
  expect([(await dropped.fetch()).isHit, (await kept.fetch()).isHit]).toEqual([false, true]);
  expectRefusal(await pair.branch.attempt('cache', 'purge', 'intranet'), /not the start of an address/);
  await pair.branch.cli('cache', 'purge');
  expect(objectFiles()).toEqual([]);
});

test('the cache outlasts a restart, and the disk shows neither body nor address', async () => {
  const file = origin.file('a secret plan. '.repeat(1000), FRESH, '/secret-address');
  for (let i = 0; i < 2; i++) await file.fetch();
  await pair.branch.stop();
  for (const secret of ['a secret plan', 'secret-address']) expect(filesHolding(pair.branch, secret)).toEqual([]);
  await pair.branch.start();
  await untilCaching();
  expect(await file.fetch()).toMatchObject({ isHit: true, text: 'a secret plan. '.repeat(1000) });
});

test('damage in the middle of a kept body is made good from the server', async () => {
  await pair.branch.cli('cache', 'purge');
  const body = noise(2 * MiB, 'damaged');
  const file = origin.file(body);
  for (let i = 0; i < 2; i++) await file.fetch();
  const path = objectFiles().find((path) => statSync(path, { throwIfNoEntry: false })?.size > MiB);
  const bytes = readFileSync(path);
  bytes[MiB] ^= 1;
  writeFileSync(path, bytes);
  expect((await file.fetch()).body.equals(body)).toBe(true);
  expect(file.asked.length).toBe(2);
});

test('the cache stays within its size, and drops what was least recently used', async () => {
  await setting('http.cacheSize', '4MiB');
  const [favourite, ...others] = Array.from({ length: 7 }, (_, i) => origin.file(noise(MiB, `size ${i}`)));
  for (const file of others) for (const each of [favourite, file]) await each.fetch();
  expect((await figures()).usedBytes).toBeLessThan(4 * MiB);
  await until(
    () =>
      objectFiles().reduce((sum, path) => sum + (statSync(path, { throwIfNoEntry: false })?.size ?? 0), 0) < 4 * MiB,
  );
  expect([favourite.asked.length, (await others[0].fetch()).isHit]).toEqual([1, false]);
  const huge = origin.file(noise(3 * MiB, 'huge'));
  for (let i = 0; i < 2; i++) expect((await huge.fetch()).isHit).toBe(false);
});
