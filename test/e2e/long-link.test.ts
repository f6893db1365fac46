import { expect, test } from 'vitest';
import { MiB, noise, readAll, readBytes, steady } from '../harness/index.js';
import { sharePair } from './fixtures.js';

let pair;
sharePair((started) => (pair = started), { link: { delayMs: 150 } });

test('one flow fills a long, fast link: it keeps megabytes in flight without an acknowledgement', async () => {
  const file = noise(48 * MiB);
  const { client, server } = await pair.connect();
  server.write(file.subarray(0, 24 * MiB));
  const start = await readBytes(client, 24 * MiB);

  const before = await pair.link.settled();
  pair.link.hold('up');
  server.end(file.subarray(24 * MiB));
  const rest = readAll(client);
  // What fills 200 Mbit/s at this round trip of 300 ms.
  await expect.poll(() => pair.link.bytes - before, { timeout: 8000 }).toBeGreaterThan(7.5e6);
  await steady(() => pair.link.bytes);
  pair.link.restore();
  expect(Buffer.concat([start, await rest]).equals(file)).toBe(true);
});
