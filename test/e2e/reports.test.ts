import { describe, expect, test } from 'vitest';
import { KiB, MiB, noise, Pair, prose, readAll, splitAddress, until } from '../harness/index.js';
import { expectRefusal, owned, sharePair, untilStoring, wanCost } from './fixtures.js';

const FIELDS = ['lanBytes', 'wanBytes', 'savedBytes', 'dedupBytes', 'compressionBytes', 'overheadBytes', 'flows'];
const totalOf = async (appliance) => (await appliance.json('report', 'savings')).total;
const expectNear = (value, wanted, share) => expect(Math.abs(value / wanted - 1)).toBeLessThan(share);

describe('after text has crossed twice, and noise once the other way', () => {
  const [text, random] = [prose(6 * MiB), noise(2 * MiB)];
  let pair, coldCost;
  sharePair(async (started) => {
    await untilStoring((pair = started));
    coldCost = await wanCost(pair, 'download', text);
    await wanCost(pair, 'download', text);
    await wanCost(pair, 'upload', random);
  });

  test('both ends report what a relay between them saw, and where the savings came from', async () => {
    for (const total of await pair.both(totalOf)) {
      expect(total).toMatchObject({ lanBytes: 2 * text.length + random.length, flows: 3, cacheBytes: 0 });
      expectNear(total.wanBytes, pair.link.bytes, 0.01);
      expectNear(total.dedupBytes, text.length, 0.01);
      expectNear(total.compressionBytes, text.length - coldCost, 0.02);
      expect(total.overheadBytes).toBeGreaterThan(0);
      expect(total.dedupBytes + total.compressionBytes - total.overheadBytes).toBe(total.lanBytes - total.wanBytes);
    }
  });

  test('each breakdown names its rows, and they add up', async () => {
    const both = 2 * text.length + random.length;
    const expected = {
      peer: { hq: both },
      host: { '127.0.0.1': both, upkeep: 0 },
      application: { [`TCP ${splitAddress(pair.origin.address).port}`]: both, upkeep: 0 },
      direction: { download: 2 * text.length, upload: random.length, upkeep: 0 },
    };
    for (const [by, lanBytes] of Object.entries(expected)) {
      const { rows, total } = await pair.branch.json('report', 'by', by);
      expect(Object.fromEntries(rows.map((row) => [row.name, row.lanBytes]))).toEqual(lanBytes);
      for (const field of FIELDS) expect(rows.reduce((sum, row) => sum + row[field], 0)).toBe(total[field]);
    }
  });

  test('what does not compress shows as a loss', async () => {
    const { rows } = await pair.branch.json('report', 'by', 'direction');
    expect(rows.find(({ name }) => name === 'upload').savedBytes).toBeLessThan(0);
    expect(await pair.branch.cli('report', 'by', 'direction')).toMatch(/^upload +2\.0 MiB +2\.0 MiB +-0\.\d%/m);
  });

  test("the link's use and the repository's fill are reported", async () => {
    const measuredBytes = ({ meanBps, measuredSeconds }) => (meanBps * measuredSeconds) / 8;
    const wan = await until(async () => {
      const report = await pair.branch.json('report', 'wan');
      return measuredBytes(report.upload) > random.length && report;
    });
    expectNear(measuredBytes(wan.upload), pair.link.upBytes, 0.01);
    expectNear(measuredBytes(wan.download), pair.link.downBytes, 0.01);
    const repository = await pair.branch.json('report', 'repository');
    expectNear(repository.hitRate, 6 / 14, 0.01);
    expect(repository.usedBytes).toBeGreaterThan(random.length);
    expect(Date.now() - Date.parse(repository.oldestAt)).toBeLessThan(600_000);
  });

  test('each report has a text and a CSV', async () => {
    for (const words of ['savings', 'by peer', 'unoptimized', 'wan', 'repository', 'disk']) {
      const report = (...more) => pair.hq.cli('report', ...words.split(' '), '--time-zone', 'Asia/Tokyo', ...more);
      expect(await report()).toMatch(/^From 20.+, Asia\/Tokyo\n\n\s*\w/);
      const lines = (await report('--csv')).split('\r\n').slice(0, -1);
      expect(new Set(lines.map((line) => line.split(',').length)).size).toBe(1);
      expect(lines.length).toBeGreaterThan(words === 'unoptimized' ? 0 : 1);
    }
    expect(await pair.hq.cli('report', 'wan', '--csv', '--table', 'summary')).toMatch(/p95Bps.*\r\ndownload,,\d+,/);
    await pair.hq.cli('repository', 'verify');
    expect(await pair.hq.cli('report', 'repository', '--csv', '--table', 'checks')).toMatch(
      /failure\r\n20.*,0,0,0,\r\n$/,
    );
    expectRefusal(await pair.hq.attempt('report', 'savings', '--peer', 'nobody'), /there is no peer "nobody"/);
  });

  test('history outlives a restart, and the peer that it is about', async () => {
    const before = await totalOf(pair.hq);
    await pair.hq.restart();
    await pair.hq.cli('peer', 'remove', 'branch');
    const { lanBytes, dedupBytes } = (await pair.hq.json('report', 'savings', '--peer', 'branch')).total;
    expect({ lanBytes, dedupBytes }).toEqual({ lanBytes: before.lanBytes, dedupBytes: before.dedupBytes });
  });
});

test('bytes that are sent again after a cut count once, and cost as overhead', async () => {
  const pair = await owned(Pair.start({ link: { bitsPerSecond: 40e6, delayMs: 30 } }));
  const file = noise(4 * MiB);
  const { client, server } = await pair.connect();
  server.end(file);
  const reading = readAll(client);
  await until(() => pair.link.downBytes > MiB);
  pair.link.cut();
  pair.link.restore();
  expect((await reading).equals(file)).toBe(true);
  for (const total of await pair.both(totalOf)) expect(total.lanBytes).toBe(file.length);
  expect((await totalOf(pair.hq)).savedBytes).toBeLessThan(-10 * KiB);
});

test('what a bigger disk would save is within 15% of what a pair with that disk saves', async () => {
  // Popular files and rare ones, of which the smaller repository holds a quarter.
  const files = Array.from({ length: 64 }, (_, i) => noise(MiB, `file ${i}`));
  const fetches = [...noise(240, 'fetches')].map((dice) => files[Math.floor(files.length * (dice / 256) ** 2)]);
  const run = async (size) => {
    const pair = await owned(Pair.start({ settings: { 'repository.size': size } }));
    await untilStoring(pair);
    for (const file of fetches) {
      const { client, server } = await pair.connect();
      server.end(file).resume();
      expect((await readAll(client)).length).toBe(file.length);
      client.end();
    }
    return pair.both(async (appliance) => (await appliance.json('report', 'disk')).points);
  };
  const [small, [[big]]] = [await run('16MiB'), await run('64MiB')];
  for (const points of small) {
    const { extraBytes } = points.find(({ sizeBytes }) => sizeBytes === big.sizeBytes);
    expectNear(extraBytes, big.savedBytes - points[0].savedBytes, 0.15);
  }
});
