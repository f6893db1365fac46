/** What works on a direct connection works through the cache, the proxy and SOCKS. */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { Agent } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { dial, execute, freeAddress, freePort, MiB, noise, prerequisite } from '../harness/index.js';
import { readAll, readBytes, serve, until } from '../harness/index.js';
import { call, greeter, owned, sharePair, untilStoring } from './fixtures.js';
import { fetchFrom, FRESH, Origin } from './web.js';

let pair, origin, proxy;
sharePair(async (started) => {
  pair = started;
  origin = await Origin.behind(pair);
  proxy = await freeAddress();
  await pair.branch.cli('set', 'http.proxy', proxy);
  await untilStoring(pair);
  const probe = origin.file('probe');
  await until(async () => (await probe.fetch()).isHit);
});
afterAll(() => origin?.close());

const GUESSED = { 'last-modified': new Date(0).toUTCString() };
const counting = (fields, path?) =>
  origin.route((_, response, count) => response.writeHead(200, fields).end(`for ${count}`), path);

async function expectReply(socket, expected: string) {
  expect((await readBytes(socket, expected.length)).toString('latin1')).toBe(expected);
}

test.each([
  [{ 'x-auth-token': '1' }, FRESH, 'for 2'],
  [{ 'ocp-apim-subscription-key': '1' }, FRESH, 'for 2'],
  [{ 'x-forwarded-email': 'a@example.com' }, FRESH, 'for 2'],
  [{ 'x-device-id': '1' }, FRESH, 'for 2'],
  [{ 'x-colour': 'Bearer 1' }, FRESH, 'for 2'],
  [{ cookie: 'a=1' }, FRESH, 'for 2'],
  [{ 'x-api-key': '1' }, { 'cache-control': 'max-age=600, must-revalidate' }, 'for 2'],
  [{ 'x-colour': 'red' }, GUESSED, 'for 2'],
  [{ 'x-colour': 'red' }, { ...GUESSED, etag: '"1"' }, 'for 2'],
  [{}, { ...FRESH, 'x-csrf-token': '1' }, 'for 2'],
  [{ 'x-auth-token': '1' }, { 'cache-control': 'public, max-age=600' }, 'for 1'],
  [{ 'x-colour': 'red' }, FRESH, 'for 1'],
  [{ 'user-agent': 'curl', 'sec-fetch-user': '?1' }, GUESSED, 'for 1'],
])('after a request with %j is answered with %j, a stranger gets the page %s', async (headers, fields, expected) => {
  const page = counting(fields);
  await page.fetch({ headers });
  expect((await page.fetch({ headers: { 'cache-control': 'max-stale' } })).text).toBe(expected);
});

describe('a write', () => {
  test.each([
    ['DELETE', '/a/', {}, '/a/deep/file'],
    ['PUT', '/b/file', {}, '/b/'],
    ['MOVE', '/c/temporary', { destination: 'http://alias/d/file' }, '/d/file'],
    ['COPY', '/e', { destination: '/f' }, '/f/file'],
    ['PUT', '/G/./%66ile?version=2', { host: 'alias' }, '/g/file'],
    ['GET', '/h', { 'x-http-method-override': 'DELETE' }, '/h/file'],
    ['POST', '/save', {}, '/guessed'],
  ])('%s %s with %j drops %s, and no unrelated response', async (method, target, headers, path) => {
    const [changed, unrelated] = [counting(path === '/guessed' ? GUESSED : FRESH, path), counting(FRESH)];
    origin.file('', {}, target.split('?')[0]);
    for (const page of [changed, unrelated]) await page.fetch();
    expect((await changed.fetch()).isHit).toBe(true);
    await fetchFrom(origin.entrance, target, { method, headers });
    expect([(await changed.fetch()).text, (await unrelated.fetch()).text]).toEqual(['for 2', 'for 1']);
  });

  test('whose client has left is still seen when the server finishes it later', async () => {
    let text = 'old';
    let writing;
    const file = origin.route((request, response) => {
      if (request.method === 'PUT') writing = request.socket;
      else response.writeHead(200, FRESH).end(text);
    });
    const client = dial(origin.entrance);
    client.write(`PUT ${file.path} HTTP/1.1\r\nHost: a\r\nContent-Length: 3\r\n\r\nnew`);
    await until(() => writing);
    client.resetAndDestroy();
    await until(() => writing.destroyed);
    expect((await file.fetch()).text).toBe('old');
    text = 'new';
    expect((await file.fetch()).text).toBe('new');
  });

  const OK = 'HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n';
  const asking = (method, path) => `${method} ${path} HTTP/1.1\r\nHost: a\r\n\r\n`;

  test.each([
    ['with an unknown method', (path) => [asking('BITS_POST', path), OK]],
    ['with bare line feeds', (path) => [asking('DELETE', path).replaceAll('\r', ''), OK]],
    ['after an odd response', (path) => [asking('GET', '/'), OK.replaceAll('\r', ''), asking('DELETE', path), OK]],
    ['that is not answered yet', (path) => [asking('DELETE', path)]],
  ])('%s is seen by other connections', async (name, textsFor) => {
    const path = `/${name.replaceAll(' ', '-')}`;
    const talk = async (...texts) => {
      const { client, server } = await pair.connect();
      onTestFinished(() => [client, server].forEach((socket) => socket.resetAndDestroy()));
      for (const [i, text] of texts.entries()) {
        (i % 2 ? server : client).write(text);
        await expectReply(i % 2 ? client : server, text);
      }
    };
    await talk(asking('GET', path), 'HTTP/1.1 200 OK\r\nCache-Control: max-age=600\r\nContent-Length: 3\r\n\r\nold');
    await talk(...textsFor(path));
    await talk(asking('GET', path), OK);
  });
});

describe('asking for no compression', () => {
  const headers = { 'accept-encoding': 'gzip, br' };

  test.each([
    ['keeps its connection', {}, true],
    ['closes after an error', { connection: 'close' }, true],
    ['is asked to close', {}, false],
  ])('does not hide a file that exists only compressed, at a server that %s', async (_, fields, keepAlive) => {
    const body = noise(2 * MiB, 'compressed');
    const file = origin.route((request, response) => {
      if (request.headers['accept-encoding']?.includes('gzip')) response.end(body);
      else response.writeHead(404, { ...FRESH, ...fields }).end();
    });
    expect((await file.fetch({ headers: { 'accept-encoding': 'identity' } })).status).toBe(404);
    const agent = new Agent({ keepAlive });
    for (let i = 0; i < 2; i++) expect((await file.fetch({ headers, agent })).body.equals(body)).toBe(true);
    const codings = file.asked.map((request) => request.headers['accept-encoding']);
    expect(codings).toEqual(['identity', 'identity', 'gzip, br', 'gzip, br']);
    agent.destroy();
  });

  test.each([408, 504])('does not make a client wait twice for a %i', async (status) => {
    const poll = origin.route((_, response) => response.writeHead(status).end());
    expect((await poll.fetch({ headers })).status).toBe(status);
    expect(poll.asked).toHaveLength(1);
  });

  test.each([
    { headers: { 'accept-encoding': 'gzip, peerdist' } },
    { headers, method: 'POST' },
    { headers: { ...headers, 'x-signature': '1' } },
  ])('leaves %j alone', async (options) => {
    const echo = origin.route((request, response) => response.end(request.headers['accept-encoding']));
    expect((await echo.fetch(options)).text).toBe(options.headers['accept-encoding']);
  });
});

test('a long poll that has waited for another still reaches its server', async () => {
  const waiting = [];
  const poll = origin.route((_, response) => waiting.push(response) === 2 && waiting.map((each) => each.end('event')));
  expect((await Promise.all([poll.fetch(), poll.fetch()])).map(({ text }) => text)).toEqual(['event', 'event']);
});

describe('the proxy', () => {
  const OK = 'HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok';

  /** A server that gives `answer` to each request. */
  async function scripted(answer: string) {
    const heard = [''];
    const reply = (socket) => (bytes) => {
      heard[0] += bytes.toString('latin1');
      if (heard[0].endsWith('\r\n\r\n')) socket.write(answer, 'latin1');
    };
    const { address } = await owned(serve((socket) => socket.on('data', reply(socket)).on('end', () => socket.end())));
    return { address, heard };
  }

  test.each([
    ['CCM_POST URL/a HTTP/1.1\r\n\r\n', 'CCM_POST /a HTTP/1.1', ''],
    ['\r\nget  URL/\xc3\xa0 HTTP/1.1\nA : b\n c\n\n', 'get /\xc3\xa0 HTTP/1.1', 'A: b c\r\n'],
    ['OPTIONS URL HTTP/1.1\r\n\r\n', 'OPTIONS * HTTP/1.1', ''],
    ['PUT URL?a HTTP/1.1\r\nContent-Length: 0, 0\r\n\r\n', 'PUT /?a HTTP/1.1', 'Content-Length: 0, 0\r\n'],
  ])('takes %j', async (request, line, fields) => {
    const { address, heard } = await scripted(OK);
    const client = dial(proxy);
    for (let i = 0; i < 2; i++) {
      client.write(request.replace('URL', `http://${address}`), 'latin1');
      await expectReply(client, OK);
    }
    expect(heard[0]).toBe(`${line}\r\nHost: ${address}\r\n${fields}Via: 1.1 wanopt\r\n\r\n`.repeat(2));
    client.end();
  });

  test.each([
    OK.replaceAll('\r', ''),
    `${OK}\r\n`,
    'HTTP/1.1 200 OK\r\nNote: a\r\n b\r\nContent-Length: 2\r\nContent-Length: 2\r\n\r\nok',
    'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2 \nok\n0\n\n',
  ])('goes on after %j, with that server and with another', async (odd) => {
    const [first, second] = [await scripted(odd), await scripted(OK)];
    const client = dial(proxy);
    for (const server of [first, first, second]) {
      client.write(`GET http://${server.address}/ HTTP/1.1\r\n\r\n`);
      await expectReply(client, server === first ? odd : OK);
    }
    client.end();
  });

  test('passes on an answer that is not HTTP, while its server waits', async () => {
    const answer = 'ERROR unknown command\r\n';
    const client = dial(proxy);
    client.write(`GET http://${(await scripted(answer)).address}/ HTTP/1.1\r\n\r\n`);
    await expectReply(client, answer);
    client.end();
  });

  test('refuses to connect to itself, as a forward does', async () => {
    expect((await fetchFrom(proxy, `http://${proxy}/`)).status).toBe(403);
    const own = await freeAddress();
    await pair.branch.cli('forward', 'add', own, own);
    expect(await call(own)).toBe('ECONNRESET');
  });
});

test('no flow is left behind, and no adapter has failed', async () => {
  await pair.both((appliance) => until(async () => !(await appliance.json('flows')).flows.length));
  expect((await pair.branch.json('adapters')).faults).toBe(0);
});

test("each of a name's addresses is tried, while other names get no answer", async (context) => {
  prerequisite(context, 'a mount namespace', (await execute(['unshare', '--mount', 'true'])).status === 0);
  const nameServer = `127.53.${(process.pid >> 8) & 255}.${process.pid & 255}`;
  const silent = createSocket('udp4');
  const folder = mkdtempSync(join(tmpdir(), 'wanopt-names-'));
  onTestFinished(() => void silent.close(() => rmSync(folder, { recursive: true })));
  await once(silent.bind(53, nameServer), 'listening');
  const queries = [];
  silent.on('message', (query) => queries.push(String(query)));
  writeFileSync(join(folder, 'hosts'), '127.0.0.2 3par\n127.0.0.3 3par\n');
  writeFileSync(join(folder, 'resolv.conf'), `nameserver ${nameServer}\nsearch branch\noptions timeout:30\n`);
  const mounts = 'for file in hosts resolv.conf; do mount --bind "$0/$file" "/etc/$file"; done; exec "$@"';
  await pair.hq.addSubnet('127.0.0.0/8');
  await pair.branch.stop();
  pair.branch.prefix = ['unshare', '--mount', 'sh', '-ec', mounts, folder];
  await pair.branch.start();
  await pair.untilUp();

  const tunnel = (target: string) => dial(proxy).end(`CONNECT ${target} HTTP/1.1\r\n\r\n`);
  const stalled = Array.from({ length: 40 }, (_, i) => tunnel(`slow${i}x:80`));
  await until(() => stalled.every((_, i) => queries.some((query) => query.includes(`slow${i}x\x06branch`))));
  for (const host of ['127.0.0.2', '127.0.0.3']) {
    const port = await freePort(host);
    const server = await greeter(host, { address: `${host}:${port}` });
    expect(String(await readAll(tunnel(`3par:${port}`)))).toBe(`HTTP/1.1 200 Connection established\r\n\r\n${host}`);
    await server.close();
    await owned(serve((socket) => origin.server.emit('connection', socket), { address: `${host}:${port}` }));
    expect((await fetchFrom(proxy, `http://3par:${port}${origin.file('page').path}`)).text).toBe('page');
  }
  for (const socket of stalled) socket.destroy();
});
