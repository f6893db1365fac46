import { readlinkSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { dial, drain, freeAddress, KiB, MiB, noise, readAll, readBytes, serve } from '../harness/index.js';
import { steady, until } from '../harness/index.js';
import { call, owned, pour, sharePair, wanCost } from './fixtures.js';

let pair;
sharePair((started) => (pair = started));

function socketCount(appliance): number {
  return appliance.descriptors.filter((path) => {
    try {
      return readlinkSync(path).startsWith('socket:');
    } catch {
      return false;
    }
  }).length;
}

const untilNoFlows = () =>
  pair.both((appliance) => until(async () => (await appliance.json('flows')).total === 0, 'every flow to end'));

describe.each([
  ['client', 'server'],
  ['server', 'client'],
])('from the %s to the %s', (from, to) => {
  async function connect() {
    const ends = await pair.connect();
    return { near: ends[from], far: ends[to] };
  }

  test('the reply still arrives after a half-close', async () => {
    const { near, far } = await connect();
    near.end('question');
    expect(String(await readAll(far))).toBe('question');
    const reply = noise(2 * MiB, from);
    far.end(reply);
    expect((await readAll(near)).equals(reply)).toBe(true);
  });

  test('a reset arrives as a reset', async () => {
    const { near, far } = await connect();
    far.write('hello');
    await readBytes(near, 5);
    near.resetAndDestroy();
    expect((await drain(far)).ending).toBe('ECONNRESET');
  });

  test('bytes sent just before a reset arrive, and then the reset', async () => {
    for (let round = 0; round < 10; round++) {
      const { near, far } = await connect();
      const lastWords = noise(3000, `${from} ${round}`);
      near.write(lastWords, () => near.resetAndDestroy());
      expect(await drain(far)).toEqual({ received: lastWords, ending: 'ECONNRESET' });
    }
  });

  test('a close delivers every byte to a slow reader', async () => {
    const { near, far } = await connect();
    const file = noise(3 * MiB, `slow ${from}`);
    near.end(file, () => near.destroy());
    const pieces = [await readBytes(far, 1)];
    // Longer than the appliance waits for a reader after a reset, which a close must not be taken for.
    await sleep(1500);
    for (let i = 0; i < 40; i++) pieces.push(await sleep(5).then(() => readBytes(far, 64 * KiB)));
    expect(Buffer.concat([...pieces, await readAll(far)]).equals(file)).toBe(true);
    far.end();
  });

  test('small writes are not held back, even with nothing behind them', async () => {
    const { near, far } = await connect();
    for (let round = 0; round < 200; round++) {
      const message = noise(1 + (round % 50), round % 7);
      near.write(message);
      expect(await readBytes(far, message.length)).toEqual(message);
      if (round % 2) continue;
      far.write('k');
      await readBytes(near, 1);
    }
    near.resetAndDestroy();
  });

  test('a write that stops inside a known block arrives without the rest', async () => {
    const file = noise(256 * KiB, `known ${from}`);
    await wanCost(pair, 'download', file);
    const { near, far } = await connect();
    for (let at = 0; at < file.length; at += 5001) {
      const piece = file.subarray(at, at + 5001);
      near.write(piece);
      expect((await readBytes(far, piece.length)).equals(piece)).toBe(true);
    }
    near.resetAndDestroy();
  });
});

test('a server may speak first', async () => {
  const { client, server } = await pair.connect();
  server.end('220 ready\r\n');
  expect(String(await readAll(client))).toBe('220 ready\r\n');
  client.end();
});

test('a connection that carries nothing ends cleanly', async () => {
  await wanCost(pair, 'download', Buffer.alloc(0));
});

test('a closed port at the far end is a reset, not an empty reply', async () => {
  expect(await call(await pair.branch.forward(await freeAddress()))).toBe('ECONNRESET');
});

test('a cancelled download stops at the server', async () => {
  const { client, server } = await pair.connect();
  const poured = pour(server, noise(MiB, 'cancelled'), 1024 * MiB);
  await readBytes(client, 2 * MiB);
  client.destroy();
  await until(() => server.destroyed);
  expect(server.failure.code).toMatch(/ECONNRESET|EPIPE/);
  expect(poured.bytes).toBeLessThan(128 * MiB);
});

test('readers that stall neither stop others nor grow memory, though a few references stand for gigabytes', async () => {
  const [known, totalBytes] = [noise(MiB, 'stalled'), 128 * MiB];
  await wanCost(pair, 'download', known);
  const before = await pair.both((appliance) => appliance.residentBytes);
  const stalled = [];
  for (let i = 0; i < 16; i++) {
    const { client, server } = await pair.connect();
    stalled.push({ client, poured: pour(server, known, totalBytes) });
  }
  await steady(() => stalled.reduce((sum, { poured }) => sum + poured.bytes, 0), 500);
  await wanCost(pair, 'download', noise(4 * MiB, 'bystander'));

  for (const { poured } of stalled) expect(poured.bytes).toBeLessThan(totalBytes / 4);
  const after = await pair.both((appliance) => appliance.residentBytes);
  for (const end of [0, 1]) expect(after[end] - before[end]).toBeLessThan((stalled.length * totalBytes) / 10);
  // One that takes up reading again has lost nothing.
  for (let i = 0; i < 32; i++) expect((await readBytes(stalled[0].client, MiB)).equals(known)).toBe(true);
  for (const { client } of stalled) client.resetAndDestroy();
});

test('many flows at once each get their own bytes, and leave no descriptor or context behind', async () => {
  const echo = await owned(serve((socket) => socket.pipe(socket)));
  const entrance = await pair.branch.forward(echo.address);
  await untilNoFlows();
  const before = await pair.both((appliance) => steady(() => socketCount(appliance)));

  const exchange = async (i: number) => {
    const [client, message] = [dial(entrance), noise(1 + 499 * i, `flow ${i}`)];
    client.write(message);
    expect((await readBytes(client, message.length)).equals(message)).toBe(true);
    if (i % 3 === 0) client.resetAndDestroy();
    else if (i % 3 === 1) client.write(message, () => client.destroy());
    else expect(await readAll(client.end())).toHaveLength(0);
  };
  await Promise.all(Array.from({ length: 200 }, (_, i) => exchange(i)));

  await untilNoFlows();
  await expect.poll(() => pair.both(socketCount), { timeout: 30_000 }).toEqual(before);
});
