import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { MiB, noise, readAll, readBytes } from '../harness/index.js';
import { sharePair, wanCost } from './fixtures.js';

/** A lane is given up after 10 s of silence, which is looked for every 2 s. Flows then wait out the outage timeout. */
const PAST_EVERY_TIMEOUT_MS = 14_000;

let pair;
sharePair((started) => (pair = started), { settings: { 'tunnel.outageTimeout': '1s' } });

test('an idle connection is never cut, whether new, used or half-closed', async () => {
  await wanCost(pair, 'download', noise(32 * MiB));
  const [unused, used, halfClosed] = [await pair.connect(), await pair.connect(), await pair.connect()];
  used.client.write('ping');
  await readBytes(used.server, 4);
  halfClosed.client.end();
  await readAll(halfClosed.server);
  const lanes = pair.link.connections;

  await sleep(PAST_EVERY_TIMEOUT_MS);

  for (const { client, server } of [unused, used, halfClosed]) {
    server.end('still here');
    expect(String(await readAll(client))).toBe('still here');
  }
  expect(pair.link.connections).toBe(lanes);
});

test('an idle appliance holds under 150 MB, also after it has worked', async () => {
  for (const appliance of [pair.hq, pair.branch]) {
    await expect.poll(() => appliance.residentBytes, { timeout: 30_000 }).toBeLessThan(150e6);
  }
});
