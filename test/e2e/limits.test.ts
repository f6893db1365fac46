import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Duplex } from 'node:stream';
import tls from 'node:tls';
import { pairServerName } from '@wanopt/tunnel/trust';
import { expect, onTestFinished, test } from 'vitest';
import { dial, drain, freeAddress, MiB, noise, Pair, readAll, readBytes, until } from '../harness/index.js';
import { alarmCodes, lastingFlow, owned, selectOne, sharePair } from './fixtures.js';

let pair;
sharePair((started) => (pair = started));

const refusedHandshakes = async (appliance) => (await appliance.status()).counters.refusedHandshakes;

/** Connections that say `words` and then nothing, oldest first. */
async function crowd(address: string, count: number, words = Buffer.alloc(0)) {
  const sockets = [];
  onTestFinished(() => sockets.forEach((socket) => socket.destroy()));
  while (sockets.length < count) {
    const socket = dial(address).resume();
    sockets.push(socket);
    await new Promise((resolve) => socket.write(words, resolve));
  }
  return sockets;
}

test('silent callers past 256 push out the oldest, and the peer still gets through', async () => {
  const [checkFlow, before] = [await lastingFlow(pair), await refusedHandshakes(pair.hq)];
  const [oldest] = await crowd(pair.hq.tunnel, 256 + 4);
  expect((await drain(oldest)).ending).toBe('ECONNRESET');
  expect(await refusedHandshakes(pair.hq)).toBeGreaterThanOrEqual(before + 4);
  pair.link.cut();
  pair.link.restore();
  await checkFlow();
});

test("unfinished handshakes in a peer's name are refused past 16, and its lane is not disturbed", async () => {
  const servername = pairServerName(selectOne(join(pair.hq.dir, 'state.db'), 'SELECT pair_id FROM peers'));
  const hello = await new Promise<Buffer>((write) =>
    tls.connect({ servername, socket: new Duplex({ write, read() {} }) }),
  );
  const [checkFlow, before] = [await lastingFlow(pair), await refusedHandshakes(pair.hq)];
  await crowd(pair.hq.tunnel, 16 + 4, hello);
  await until(async () => (await refusedHandshakes(pair.hq)) >= before + 4);
  await checkFlow();
});

test('silent SOCKS clients past 4,096 push out the oldest', async () => {
  const address = await freeAddress();
  await pair.branch.cli('socks', 'add', address);
  const [oldest] = await crowd(address, 4096 + 1);
  expect((await drain(oldest)).ending).toBe('ECONNRESET');
  expect(await refusedHandshakes(pair.branch)).toBeGreaterThan(0);
  await lastingFlow(pair);
});

test('stalled readers that fill flows.memory have their bytes asked for again, and lose none', async () => {
  await pair.branch.cli('set', 'flows.memory', '32MiB');
  const file = noise(10 * MiB);
  const clients = [];
  while (clients.length < 24) {
    const { client, server } = await pair.connect();
    // A window grows only while it is read.
    server.end(file).resume();
    clients.push([client, await readBytes(client, 4 * MiB)]);
  }
  await until(async () => (await pair.branch.status()).peers[0].counters.resendsForMemory);
  for (const [client, start] of clients) {
    expect(Buffer.concat([start, await readAll(client)]).equals(file)).toBe(true);
    client.end();
  }
});

test.each(['branch', 'hq'])('a flow past flows.limit at %s is reset, counted, and raises an alarm', async (end) => {
  const checkFlow = await lastingFlow(pair);
  await pair[end].cli('set', 'flows.limit', '1');
  expect((await drain(dial(pair.entrance))).ending).toBe('ECONNRESET');
  expect((await pair[end].status()).counters.refusedAtLimit).toBe(1);
  expect(await alarmCodes(pair[end])).toEqual(['flow-limit']);
  await checkFlow();
  await pair[end].cli('set', 'flows.limit', '1000');
});

test('listeners count against the limit on open files, so that flows leave some for the repository', async () => {
  const prepare = ({ branch }) => (branch.prefix = ['prlimit', '--nofile=1024']);
  const own = await owned(Pair.start({ prepare }));
  const port = (await freeAddress()).split(':')[1];
  const socks = Array.from({ length: 700 }, (_, i) => `127.77.${i >> 7}.${1 + (i & 127)}:${port}`);
  const file = join(own.branch.dir, 'listeners.json');
  writeFileSync(file, JSON.stringify({ socks }));
  await own.branch.cli('config', 'import', file);
  const checkFlow = await lastingFlow(own);
  await crowd(own.entrance, 200);
  await until(async () => (await own.branch.status()).counters.refusedAtLimit >= 200 - (1024 - 700) / 2);
  await checkFlow();
});
