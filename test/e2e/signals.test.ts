import { once } from 'node:events';
import { connect, TLSSocket } from 'node:tls';
import { afterAll, beforeEach, describe, expect, test } from 'vitest';
import { Certificates, dial, freeAddress, hasTool, MiB, noise, prerequisite, readBytes } from '../harness/index.js';
import { serve, splitAddress, temporaryFolder, until } from '../harness/index.js';
import { bulk, playUrgent, urgent, URGENT_TURNS } from '../harness/urgent.js';
import { owned, pour, sharePair, untilStoring } from './fixtures.js';

const NAME = 'files.example.com';
const folder = temporaryFolder();
const ways: Record<string, string> = {};

let pair, tls;
beforeEach((context) => {
  for (const tool of ['openssl', 'python3']) prerequisite(context, tool, hasTool(tool));
});
sharePair(async (started) => {
  pair = started;
  if (!hasTool('openssl')) return;
  const certificates = new Certificates(folder.path);
  const issuer = await certificates.authority("The server's authority");
  await untilStoring(pair);
  await pair.hq.cli('tls', 'trust', 'add', issuer.certFile);
  await pair.branch.cli('set', 'tls.hosts', NAME);
  await pair.branch.cli('tls', 'ca', 'create');
  // Clients trust only the appliance, so a connection that is not intercepted fails.
  const ca = await pair.branch.cli('tls', 'ca', 'export');
  tls = { ...(await certificates.host([NAME], { issuer })), name: NAME, ca };
  ways.direct = await freeAddress();
  ways.forward = await pair.branch.forward(ways.direct);
  ways.socks = await freeAddress();
  await pair.branch.cli('socks', 'add', ways.socks);
  ways.connect = await freeAddress();
  await pair.branch.cli('set', 'http.proxy', ways.connect);
});
afterAll(() => folder.remove());

const get = (path: string) => `GET ${path} HTTP/1.1\r\nHost: files\r\n\r\n`;
const head = (length: number, caching = 'max-age=600') =>
  `HTTP/1.1 200 OK\r\nCache-Control: ${caching}\r\nContent-Length: ${length}\r\n\r\n`;

describe('urgent data', () => {
  async function expectUnchanged(way: string, turns, options = {}) {
    const plan = { listen: splitAddress(ways.direct), dial: splitAddress(ways[way]), proxy: way, turns, ...options };
    expect(await playUrgent(plan)).toEqual(turns);
  }

  test.each(['direct', 'forward', 'socks', 'connect'])('keeps its place and its mark: %s', async (way) => {
    for (const isInline of [false, true]) await expectUnchanged(way, URGENT_TURNS, { isInline });
  });

  test.each([
    ['not counted', 8, false],
    ['counted', 9, true],
  ])('passes in an HTTP response whose length has it %s, and that is not cached', async (_, length, isInline) => {
    const turns = [
      ['client', get(`/${length}`)],
      ['server', `${head(length)}half`, urgent('!'), 'half'],
      ['client', get(`/${length}`)],
      ['server', `${head(5, 'no-store')}again`],
    ];
    await expectUnchanged('forward', turns, { isInline });
    await expectUnchanged('forward', turns, { isInline });
  });

  test('passes in an HTTP request, while its response goes on', async () => {
    await expectUnchanged('forward', [
      ['client', get('/long')],
      ['server', `${head(200_004, 'no-store')}half`],
      ['client', 'POST / HTTP/1.1\r\nHo', urgent('1'), 'st: files\r\nContent-Length: 4\r\n\r\nab'],
      ['server', bulk(200_000, 'long')],
      ['client', urgent('2'), 'cd'],
      ['server', head(0), urgent('3')],
    ]);
  });

  test('passes beneath intercepted TLS, and never enters what is inside', async () => {
    await expectUnchanged('forward', URGENT_TURNS, { tls });
    const turns = [
      ['client', get('/inside'), urgent('1')],
      ['server', `${head(8, 'no-store')}half`, urgent('2'), 'half'],
    ];
    await expectUnchanged('forward', turns, { tls });
  });
});

describe.each([
  ['HTTP', false],
  ['intercepted TLS', true],
])('a transfer by %s that is cancelled after a half-close stops at its sender', (_, isSecure) => {
  const [LENGTH, CHUNK] = [1024 * MiB, noise(MiB, 'cancelled')];

  /** Resolves with both ends, once the server has the first byte of `request`. */
  async function ask(request: string) {
    let server;
    const secured = (socket) => new TLSSocket(socket, { isServer: true, cert: tls.cert, key: tls.key });
    const accept = (socket) => (server = isSecure ? secured(socket).on('error', () => {}) : socket);
    await owned(serve(accept, { address: ways.direct }));
    const socket = dial(ways.forward);
    const client = isSecure ? connect({ socket, servername: NAME, ca: tls.ca }).on('error', () => {}) : socket;
    client.write(request);
    await readBytes(await until(() => server), 1);
    return { client, server };
  }

  async function expectToStop(sender, quitter) {
    await once(sender.resume(), 'end');
    const poured = pour(sender, CHUNK, LENGTH);
    await readBytes(quitter, MiB);
    quitter.destroy();
    await until(() => sender.destroyed);
    expect(poured.bytes).toBeLessThan(LENGTH / 4);
    await pair.both((appliance) => until(async () => (await appliance.json('flows')).total === 0, 'the flow to end'));
  }

  test.each(['no-store', 'max-age=600'])('a download with %s', async (caching) => {
    const { client, server } = await ask(get(`/${caching}`));
    server.write(head(LENGTH, caching));
    client.end();
    await expectToStop(server, client);
  });

  test('an upload', async () => {
    const { client, server } = await ask(`PUT / HTTP/1.1\r\nHost: files\r\nContent-Length: ${LENGTH}\r\n\r\n`);
    server.end(head(0));
    await expectToStop(client, server);
  });
});
