import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { drain, MiB, noise, readAll, readBytes, until } from '../harness/index.js';
import { sharePair, wanCost } from './fixtures.js';

let pair;
sharePair((started) => (pair = started));

/** A flow that has carried bytes each way, and how it will end at the client and at the server. */
async function openFlow() {
  const { client, server } = await pair.connect();
  for (const socket of [client, server]) socket.write('half');
  for (const socket of [client, server]) await readBytes(socket, 4);
  return { endings: Promise.all([client, server].map(async (socket) => (await drain(socket)).ending)) };
}

const BOTH_RESET = ['ECONNRESET', 'ECONNRESET'];

test('a flow loses and repeats nothing when the link breaks under it, again and again', async () => {
  const [up, down] = [noise(6 * MiB, 'up'), noise(6 * MiB, 'down')];
  const { client, server } = await pair.connect();
  const lanes = pair.link.connections;
  pair.link.bitsPerSecond = 80e6;
  const arrived = Promise.all([readAll(server.end(down)), readAll(client.end(up))]);
  for (let cuts = 0; cuts < 3; cuts++) {
    const before = pair.link.bytes;
    await until(() => pair.link.bytes > before + MiB, 'traffic', { pollMs: 2 });
    pair.link.cut();
    pair.link.restore();
  }
  const [atServer, atClient] = await arrived;
  pair.link.bitsPerSecond = Infinity;
  expect([atServer.equals(up), atClient.equals(down)]).toEqual([true, true]);
  expect(pair.link.connections).toBe(lanes + 3);
});

test('a connection made during an outage waits for the link, and status raises an alarm meanwhile', async () => {
  pair.link.cut();
  await pair.branch.untilPeer('hq', 'down');
  const connected = pair.connect();
  expect(await pair.branch.cli('status')).toMatch(/ALARM peer-down: hq is down: .+\n {2}Check/);
  pair.link.restore();
  const { client, server } = await connected;
  server.end('late');
  expect(String(await readAll(client.end()))).toBe('late');
  expect((await pair.branch.status()).alarms).toEqual([]);
});

test('a branch that starts with no WAN connects by itself when it returns', async () => {
  pair.link.cut();
  await pair.branch.restart();
  await until(() => pair.branch.log.includes('peer is down'));
  pair.link.restore();
  await wanCost(pair, 'download', noise(1000));
});

test.each(['hq', 'branch'])('kill -9 of %s is a reset at both ends, and the pair then works again', async (end) => {
  const file = noise(2 * MiB, end);
  await wanCost(pair, 'download', file);
  const { endings } = await openFlow();
  await pair[end].kill();
  await pair[end].start();
  expect(await endings).toEqual(BOTH_RESET);
  await pair.untilUp();
  await wanCost(pair, 'download', file);
  await wanCost(pair, 'upload', file);
});

test('SIGTERM stops an appliance cleanly, and resets its flows at both ends', async () => {
  const { endings } = await openFlow();
  await pair.hq.stop();
  expect(await endings).toEqual(BOTH_RESET);
  await pair.hq.start();
  await pair.untilUp();
});

test('a repository that was deleted costs savings, never a byte', async () => {
  const file = noise(2 * MiB, 'deleted');
  await wanCost(pair, 'download', file);
  await pair.branch.stop();
  rmSync(join(pair.branch.dir, 'repository'), { recursive: true });
  await pair.branch.start();
  await pair.untilUp();
  expect(await wanCost(pair, 'download', file)).toBeGreaterThan(file.length);
  expect(await wanCost(pair, 'download', file)).toBeLessThan(file.length / 100);
});

test('an outage that outlasts tunnel.outageTimeout resets the flows', async () => {
  const { endings } = await openFlow();
  await pair.set('tunnel.outageTimeout', '1s');
  pair.link.cut();
  expect(await endings).toEqual(BOTH_RESET);
  pair.link.restore();
  await pair.untilUp();
  await wanCost(pair, 'download', noise(1000));
});
