import { once } from 'node:events';
import { Agent, request } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, describe, expect, test } from 'vitest';
import { dial, drain, execute, freeAddress, hasTool, KiB, noise, prerequisite } from '../harness/index.js';
import { readAll, readBytes, serve, splitAddress, steady, until } from '../harness/index.js';
import { greeter, owned, sharePair, untilStoring } from './fixtures.js';
import { fetchFrom, FRESH, Origin, responseFrom } from './web.js';

let pair, origin, proxy;
sharePair(async (started) => {
  pair = started;
  origin = await Origin.behind(pair);
  await pair.branch.cli('set', 'http.proxy', (proxy = await freeAddress()));
  await untilStoring(pair);
});
afterAll(() => origin?.close());

const asking = (path, more = '') => `GET ${path} HTTP/1.1\r\nHost: ${origin.entrance}\r\n${more}\r\n`;

/** Each of `texts` is sent by the client and the server in turn, and must arrive as it is. */
async function expectUnchanged(...texts) {
  const { client, server } = await pair.connect();
  for (const [i, text] of texts.entries()) {
    const [sender, receiver] = i % 2 ? [server, client] : [client, server];
    sender.write(text, 'latin1');
    expect((await readBytes(receiver, text.length)).toString('latin1')).toBe(text);
  }
  for (const socket of [client, server]) socket.end();
  for (const socket of [client, server]) expect((await readAll(socket)).length).toBe(0);
}

test('hits and misses share one kept-alive connection', async () => {
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  const [kept, live] = [origin.file('kept'), origin.file('live', {})];
  for (let i = 0; i < 3; i++) {
    expect([(await kept.fetch({ agent })).text, (await live.fetch({ agent })).text]).toEqual(['kept', 'live']);
  }
  expect([kept.asked.length, new Set([...kept.asked, ...live.asked].map(({ socket }) => socket)).size]).toEqual([1, 1]);
  const { flows } = await pair.branch.json('flows');
  expect(flows.map(({ adapter }) => adapter)).toEqual(['http']);
  agent.destroy();
});

test('pipelined requests are answered in order, and a hit does not overtake a change', async () => {
  const slow = origin.route((_, response) => setTimeout(() => response.end('<slow>'), 100));
  const page = origin.route((_, response, count) => response.writeHead(200, FRESH).end(`<page ${count}>`));
  await page.fetch();
  const client = dial(origin.entrance);
  const change = asking(page.path).replace('GET', 'DELETE');
  client.write([asking(slow.path), asking(page.path), change, asking(page.path, 'Connection: close\r\n')].join(''));
  expect(String(await readAll(client)).match(/<.*?>/g)).toEqual(['<slow>', '<page 1>', '<page 2>', '<page 3>']);
  client.destroy();
});

test('an HTTP/1.0 client gets a kept chunked body with its length, and then the end', async () => {
  const page = origin.route((_, response) => (response.writeHead(200, FRESH).write('in '), response.end('chunks')));
  await page.fetch();
  const client = dial(origin.entrance);
  client.write(asking(page.path).replace('1.1', '1.0'));
  expect(String(await readAll(client))).toMatch(/Content-Length: 9\r\n.*\r\n\r\nin chunks$/s);
  expect(page.asked.length).toBe(1);
  client.destroy();
});

test('chunked bodies keep their trailers, both ways and each time', async () => {
  const echo = origin.route(async (request, response) => {
    response.writeHead(200, FRESH).write(await buffer(request));
    response.addTrailers({ digest: request.trailers.digest ?? 'none' });
    response.end('.');
  });
  const posting = request({ ...splitAddress(origin.entrance), path: echo.path, method: 'POST', agent: false });
  posting.write('body');
  posting.addTrailers({ digest: 'sent' });
  const [response] = await once(posting.end(), 'response');
  expect([String(await buffer(response)), response.trailers]).toEqual(['body.', { digest: 'sent' }]);
  for (let i = 0; i < 2; i++) expect((await echo.fetch()).trailers).toEqual({ digest: 'none' });
});

test('a client that expects 100 Continue gets it before it sends its body, or is refused', async () => {
  const head = 'PUT /a HTTP/1.1\r\nHost: a\r\nContent-Length: 4\r\nExpect: 100-continue\r\n\r\n';
  await expectUnchanged(head, 'HTTP/1.1 100 Continue\r\n\r\n', 'body', 'HTTP/1.1 204 No Content\r\n\r\n');
  await expectUnchanged(head, 'HTTP/1.1 413 Too Large\r\nContent-Length: 0\r\nConnection: close\r\n\r\n');
});

test('after an upgrade, bytes pass as they are, even if they look like HTTP', async () => {
  const upgrade = 'Connection: Upgrade\r\nUpgrade: websocket\r\n\r\n';
  const likeHttp = 'GET /inner HTTP/1.1\r\nHost: a\r\nAccept-Encoding: gzip\r\n\r\n';
  await expectUnchanged(
    `GET /chat HTTP/1.1\r\nHost: a\r\n${upgrade}`,
    `HTTP/1.1 101 Switching\r\n${upgrade}\x81\x02hi`,
    likeHttp,
    '\x88\x00',
  );
});

test('each event of a stream arrives before the next is sent, and no stream is shared', async () => {
  const streams = [];
  const events = origin.route((_, response) => {
    streams.push(response.writeHead(200, { ...FRESH, 'content-type': 'text/event-stream' }));
    response.flushHeaders();
  });
  for (let i = 0; i < 2; i++) {
    const response = await responseFrom(origin.entrance, events.path);
    for (const event of ['data: 1\n\n', 'data: 2\n\n']) {
      streams[i].write(event);
      expect(String(await readBytes(response, event.length))).toBe(event);
    }
    streams[i].end();
  }
});

test('a connection that NTLM has logged in keeps its server, and its answers to itself', async () => {
  const page = origin.route(({ headers, socket }, response) => {
    if (headers.authorization === 'NTLM three' && socket.wasChallenged) socket.user = 'ann';
    socket.wasChallenged = headers.authorization === 'NTLM one';
    if (socket.user) response.writeHead(200, FRESH).end(`for ${socket.user}`);
    else response.writeHead(401, { 'www-authenticate': 'NTLM' }).end();
  });
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  for (const authorization of ['NTLM one', 'NTLM three']) await page.fetch({ agent, headers: { authorization } });
  expect((await page.fetch({ agent })).text).toBe('for ann');
  expect((await page.fetch()).status).toBe(401);
  agent.destroy();
});

test.each([
  ['two lengths', 'Content-Length: 1\r\nContent-Length: 2\r\n\r\nab'],
  ['a length and chunks', 'Content-Length: 3\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n0\r\n\r\n'],
  ['a signed length', 'Content-Length: +2\r\n\r\nab'],
  ['a space before a colon', 'Content-Length : 2\r\n\r\nab'],
  ['a folded line', 'Content-Length:\r\n 2\r\n\r\nab'],
  ['a bare line feed', 'A: b\nContent-Length: 2\r\n\r\nab'],
  ['another coding', 'Transfer-Encoding: gzip, chunked\r\n\r\n1\r\na\r\n0\r\n\r\n'],
])('a message with %s is neither changed nor kept', async (name, rest) => {
  const head = `GET /${name.replaceAll(' ', '-')} HTTP/1.1\r\nHost: a\r\n`;
  const answer = 'HTTP/1.1 200 OK\r\nCache-Control: max-age=600\r\n';
  await expectUnchanged(`${head}Accept-Encoding: gzip\r\n${rest}`, `${answer}Content-Length: 0\r\n\r\n`);
  for (let i = 0; i < 2; i++) await expectUnchanged(`${head}\r\n`, answer + rest);
});

test('what only begins like a known protocol is not held for good', async () => {
  const starts = [
    'G',
    'GET /',
    'GET / HTTP/1.1\r\nHost',
    'PRI * HT',
    '\0\0\0',
    '\0\0\0\x50\xfeSMB',
    '\x80\0\0',
    '\x16\x03',
  ];
  for (const start of starts) await expectUnchanged(start, 'what?', 'more');
});

test('a client that pipelines and never reads holds up its server, and not our memory', async () => {
  const [count, padding] = [4000, 'x'.repeat(30_000)];
  const { client, server } = await pair.connect();
  const [request, answer] = ['HEAD / HTTP/1.1\r\nHost: a\r\n\r\n', `HTTP/1.1 200 OK\r\nPadding: ${padding}\r\n\r\n`];
  let askedBytes = 0;
  server.on('data', ({ length }) => {
    const answered = Math.floor(askedBytes / request.length);
    server.write(answer.repeat(Math.floor((askedBytes += length) / request.length) - answered));
  });
  client.write(request.repeat(count));
  await until(() => askedBytes);
  expect((await steady(() => askedBytes, 1000)) / request.length).toBeLessThan(count / 2);
  for (const socket of [client, server]) socket.resetAndDestroy();
});

describe('as an explicit proxy', () => {
  const curl = (...args) =>
    execute(['curl', '-sS', ...args], { env: { http_proxy: `http://${proxy}`, no_proxy: '', NO_PROXY: '' } });

  test('it carries and caches for curl, from one server after another', async (context) => {
    prerequisite(context, 'curl', hasTool('curl'));
    const other = await owned(Origin.behind(pair));
    const [first, second] = [origin.file('first '), other.file('second ')];
    const urls = [`http://${origin.address}${first.path}`, `http://${other.address}${second.path}`];
    expect((await curl(...urls, ...urls)).stdout).toBe('first second first second ');
    expect(first.asked.map(({ url, headers }) => [url, headers.via, headers['proxy-connection']])).toEqual([
      [first.path, '1.1 wanopt', undefined],
    ]);
    expect((await curl('--proxytunnel', urls[0])).stdout).toBe('first ');
  });

  test('CONNECT carries any protocol, with bytes that were sent early', async () => {
    const words = noise(100 * KiB, 'connect');
    const { address } = await greeter(words);
    const client = dial(proxy);
    client.end(`CONNECT ${address} HTTP/1.1\r\nHost: ${address}\r\n\r\nearly`);
    const expected = Buffer.concat([Buffer.from('HTTP/1.1 200 Connection established\r\n\r\n'), words]);
    expect((await readAll(client)).equals(expected)).toBe(true);
  });

  test('an upload may pause anywhere', async () => {
    const echo = origin.route(async (request, response) => response.end(`<${await buffer(request)}>`));
    const client = dial(proxy);
    client.write(
      `POST http://${origin.address}${echo.path} HTTP/1.1\r\nConnection: close\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n1`,
    );
    await sleep(1200);
    client.write('\r\nb\r\n0\r\n\r\n');
    expect(String(await readAll(client))).toContain('<ab>');
    client.destroy();
  });

  test('after an answer that cannot be framed, its server is still asked, and a request for another ends the connection', async () => {
    const answer = 'HTTP/1.1 200 OK\r\nContent-Length: 2\r\nContent-Length: 3\r\n\r\nok';
    const { address } = await owned(
      serve((socket) => socket.on('data', () => socket.write(answer)).on('end', () => socket.end())),
    );
    const [client, request] = [dial(proxy), `GET http://${address}/ HTTP/1.1\r\n\r\n`];
    for (let i = 0; i < 2; i++) {
      client.write(request);
      expect(String(await readBytes(client, answer.length))).toBe(answer);
    }
    client.write(request.replace(address, origin.address));
    expect((await readAll(client)).length).toBe(0);
    client.destroy();
  });

  test('it says why it cannot', async () => {
    const answerFor = (target) => fetchFrom(proxy, target);
    expect(await answerFor('/page')).toMatchObject({ status: 400, text: expect.stringContaining('This is a proxy') });
    expect(await answerFor('http://127.0.0.2/')).toMatchObject({
      status: 403,
      text: expect.stringContaining('No peer serves'),
    });
    expect(await answerFor(`http://${await freeAddress()}/`)).toMatchObject({
      status: 502,
      text: expect.stringContaining('refused'),
    });
  });

  test('it stops listening when it is turned off', async () => {
    await pair.branch.cli('set', 'http.proxy', 'off');
    expect((await drain(dial(proxy))).ending).toBe('ECONNREFUSED');
  });
});

test('no flow is left behind, and no adapter has failed', async () => {
  await pair.both((appliance) => until(async () => !(await appliance.json('flows')).flows.length));
  expect((await pair.branch.json('adapters')).faults).toBe(0);
});
