/** Programs that people really use, through the pair. */
import { chmodSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { dial, drain, edited, execute, freeAddress, launch, MiB, noise, prerequisite } from '../harness/index.js';
import { hasIpv6, readBytes, serve, splitAddress, temporaryFolder, until } from '../harness/index.js';
import { owned, sharePair } from './fixtures.js';

let pair;
let socks;
sharePair(async (started) => {
  pair = started;
  await pair.branch.cli('socks', 'add', (socks = await freeAddress()));
});

const folder = temporaryFolder();
afterAll(folder.remove);
const path = (...names: string[]) => join(folder.path, ...names);

/** No proxy or configuration of the user's may come between. */
const curl = (...args: string[]) =>
  execute(['curl', '--disable', '--silent', '--show-error', '--fail', '--noproxy', '', '--proxy', '', ...args]);

async function succeed(running: Promise<{ status; stdout; stderr }>): Promise<string> {
  const { status, stdout, stderr } = await running;
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  return stdout;
}

async function startDaemon(words: string[], address: string): Promise<void> {
  const daemon = launch(words, { stdio: ['ignore', 'pipe', 'pipe'] });
  onTestFinished(async () => void (await daemon.stop()));
  await until(async () => {
    if (!daemon.isRunning()) throw new Error(`${words[0]} ended: ${daemon.output.stderr}`);
    const socket = dial(address);
    await new Promise((resolve) => socket.on('connect', resolve).on('error', resolve));
    return !socket.destroy().failure;
  }, `${words[0]} to listen`);
}

async function wanBytesOf(work: () => Promise<unknown>): Promise<number> {
  const before = await pair.link.settled();
  await work();
  return (await pair.link.settled()) - before;
}

test('curl fetches from nginx: whole, again for next to nothing, in part, and on a kept connection', async (context) => {
  prerequisite(context, 'curl');
  prerequisite(context, 'nginx');
  const [file, address] = [noise(4 * MiB, 'nginx'), await freeAddress()];
  mkdirSync(path('www'));
  writeFileSync(path('www', 'file'), file);
  const scratch = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path scratch;`);
  writeFileSync(
    path('nginx.conf'),
    `daemon off; master_process off; pid nginx.pid; error_log stderr; events {}
     http { access_log off; sendfile on; ${scratch.join(' ')} server { listen ${address}; root www; } }`,
  );
  await startDaemon(['nginx', '-p', folder.path, '-c', path('nginx.conf')], address);
  const url = `http://${await pair.branch.forward(address)}/file`;

  await succeed(curl(url, '-o', path('cold')));
  expect(await wanBytesOf(() => succeed(curl(url, '-o', path('again'))))).toBeLessThan(file.length / 200);
  const kept = curl('-w', '%{num_connects}', url, '-o', path('first'), url, '-o', path('second'));
  expect(await succeed(kept)).toBe('10');
  for (const name of ['cold', 'again', 'first', 'second']) expect(readFileSync(path(name)).equals(file)).toBe(true);
  await succeed(curl('--range', '1000000-1999999', url, '-o', path('part')));
  expect(readFileSync(path('part')).equals(file.subarray(1_000_000, 2_000_000))).toBe(true);
});

test('rsync pushes to its daemon, updates, and pulls back for next to nothing', async (context) => {
  prerequisite(context, 'rsync');
  const [file, address] = [noise(4 * MiB, 'rsync'), await freeAddress()];
  for (const name of ['source', 'module']) mkdirSync(path(name));
  // As root, the daemon works as nobody.
  chmodSync(folder.path, 0o755);
  chmodSync(path('module'), 0o777);
  writeFileSync(path('source', 'big'), file);
  writeFileSync(path('source', 'small'), 'small');
  writeFileSync(
    path('rsyncd.conf'),
    `use chroot = no\nreverse lookup = no\nlog file = /dev/null\n[files]\npath = ${path('module')}\nread only = no\n`,
  );
  const { host, port } = splitAddress(address);
  const options = [`--config=${path('rsyncd.conf')}`, `--address=${host}`, `--port=${port}`];
  await startDaemon(['rsync', '--daemon', '--no-detach', ...options], address);
  const remote = `rsync://${await pair.branch.forward(address)}/files/`;
  const rsync = (from: string, to: string) => succeed(execute(['rsync', '--recursive', '--checksum', from, to]));

  await rsync(`${path('source')}/`, remote);
  expect(await wanBytesOf(() => rsync(remote, path('pulled')))).toBeLessThan(file.length / 50);
  expect(readFileSync(path('pulled', 'big')).equals(file)).toBe(true);
  expect(readFileSync(path('pulled', 'small'), 'utf8')).toBe('small');

  const revised = edited(file, 20);
  writeFileSync(path('source', 'big'), revised);
  await rsync(`${path('source')}/`, remote);
  expect(readFileSync(path('module', 'big')).equals(revised)).toBe(true);
});

describe('SOCKS5', () => {
  const GREETING = [5, 1, 0];
  const portBytes = (address: string) => [splitAddress(address).port >> 8, splitAddress(address).port & 255];

  async function webServer(host = '127.0.0.1'): Promise<string> {
    const answer = (socket) => socket.once('data', () => socket.end(`HTTP/1.0 200 OK\r\n\r\nfrom ${host}`));
    return (await owned(serve(answer, { host }))).address;
  }

  test('curl reaches a server by address, and by a name that the appliance looks up', async (context) => {
    prerequisite(context, 'curl');
    const address = await webServer();
    const before = (await pair.hq.status()).counters.flowsCarried;
    expect(await succeed(curl('--socks5', socks, `http://${address}/`))).toBe('from 127.0.0.1');
    const byName = `http://localhost:${splitAddress(address).port}/`;
    expect(await succeed(curl('--socks5-hostname', socks, byName))).toBe('from 127.0.0.1');
    expect((await pair.hq.status()).counters.flowsCarried).toBe(before + 2);
  });

  test('curl reaches an IPv6 server', async (context) => {
    prerequisite(context, 'curl');
    prerequisite(context, 'IPv6 on loopback', hasIpv6());
    await pair.hq.addSubnet('::1/128', pair.branch);
    expect(await succeed(curl('--socks5', socks, `http://${await webServer('::1')}/`))).toBe('from ::1');
  });

  test.for([
    ['a closed port', 5, () => freeAddress()],
    ['a target that no peer serves', 2, () => webServer('127.0.0.2')],
    ["the peer's own admin port", 2, () => pair.hq.admin],
  ])('curl is told of %s with reply %i', async ([, code, target], context) => {
    prerequisite(context, 'curl');
    const { status, stderr } = await curl('--socks5', socks, `http://${await target()}/`);
    expect(status).not.toBe(0);
    expect(stderr).toMatch(new RegExp(`SOCKS5.*\\(${code}\\)`));
  });

  test.each([
    ['BIND', 7, [5, 2, 0, 1, 127, 0, 0, 1, 0, 0]],
    ['UDP ASSOCIATE', 7, [5, 3, 0, 1, 127, 0, 0, 1, 0, 0]],
    ['an unknown type of address', 8, [5, 1, 0, 9]],
    ['what cannot be a name', 4, [5, 1, 0, 3, 3, ...Buffer.from('a b'), 0, 80]],
  ])('%s gets reply %i', async (_, code, request) => {
    const socket = dial(socks);
    socket.write(Buffer.from([...GREETING, ...request]));
    expect([...(await drain(socket)).received]).toEqual([5, 0, 5, code, 0, 1, 0, 0, 0, 0, 0, 0]);
    socket.destroy();
  });

  test('a client that insists on a password is told that there is no such method', async () => {
    expect([...(await drain(dial(socks).end(Buffer.from([5, 1, 2])))).received]).toEqual([5, 0xff]);
  });

  test('bytes that a client sends without waiting for the reply reach the server', async () => {
    const echo = await owned(serve((socket) => socket.pipe(socket)));
    const socket = dial(socks);
    socket.end(
      Buffer.from([...GREETING, 5, 1, 0, 1, 127, 0, 0, 1, ...portBytes(echo.address), ...Buffer.from('early')]),
    );
    expect([...(await readBytes(socket, 12))].slice(0, 4)).toEqual([5, 0, 5, 0]);
    expect(String(await readBytes(socket, 5))).toBe('early');
  });
});
