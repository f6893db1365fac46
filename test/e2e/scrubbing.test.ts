import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import { Level } from 'level';
import { beforeEach, expect, test } from 'vitest';
import { seal, segmentKey, unseal } from '../../packages/repository/dist/seal.js';
import { MiB, noise, until } from '../harness/index.js';
import { alarmCodes, heldKey, lastingFlow, sharePair, untilAlarm, untilStoring, wanCost } from './fixtures.js';

let pair;
sharePair((started) => (pair = started));

const file = noise(2 * MiB);
const verify = (appliance) => appliance.json('repository', 'verify');

beforeEach(async () => {
  await pair.branch.cli('repository', 'clear');
  await wanCost(pair, 'download', file);
  // This also puts all of it on the disk.
  expect(await verify(pair.branch)).toMatchObject({ bytes: file.length, damagedPages: 0, damagedSignatures: 0 });
});

function branchFolder(name: 'segments' | 'signatures'): string {
  const pairs = join(pair.branch.dir, 'repository/v1');
  return join(pairs, readdirSync(pairs)[0], name);
}

const segmentFiles = () => readdirSync(branchFolder('segments')).map((name) => join(branchFolder('segments'), name));

function damagePage(): void {
  const bytes = readFileSync(segmentFiles()[0]);
  bytes[bytes.length >> 1] ^= 1;
  writeFileSync(segmentFiles()[0], bytes, { flag: 'r+' });
}

/** HQ was told, so it sends the lost bytes without being asked again; and then all is as before. */
async function expectHealing(): Promise<void> {
  expect(await wanCost(pair, 'download', file)).toBeLessThan(file.length / 10);
  expect((await pair.branch.status()).peers[0].counters.resendsForMissing).toBe(0);
  expect(await wanCost(pair, 'download', file)).toBeLessThan(file.length / 100);
}

test('verify drops a damaged page at both ends, and its result and alarm outlast a restart', async () => {
  damagePage();
  const result = await verify(pair.branch);
  expect(result).toMatchObject({ damagedPages: 1, damagedSignatures: 0 });
  await expectHealing();
  await pair.branch.restart();
  await untilStoring(pair);
  expect((await pair.branch.json('repository', 'status')).scrubs[0]).toEqual(result);
  expect(await alarmCodes(pair.branch)).toEqual(['repository-damaged']);
  expect(await verify(pair.branch)).toMatchObject({ damagedPages: 0 });
  expect(await alarmCodes(pair.branch)).toEqual([]);
});

test('verify finds a block whose signature is wrong, though its seal is whole', async () => {
  await pair.branch.stop();
  const catalog = new Level<string, Buffer>(branchFolder('signatures'), { valueEncoding: 'buffer' });
  const [[name, sealed]] = await catalog.iterator({ limit: 1 }).all();
  const key = segmentKey(heldKey(pair.hq), name.split(/[-/]/)[1]);
  const record = unseal(key, Buffer.from(name), sealed);
  record[record.length - 1] ^= 1;
  await catalog.put(name, seal(key, Buffer.from(name), record));
  await catalog.close();
  await pair.branch.start();
  await untilStoring(pair);
  expect(await verify(pair.branch)).toMatchObject({ damagedPages: 0, damagedSignatures: 1 });
  expect(await verify(pair.branch)).toMatchObject({ damagedSignatures: 0 });
  await expectHealing();
});

test('what verify dropped is not found again after both ends restart', async () => {
  damagePage();
  await verify(pair.branch);
  await pair.both((appliance) => appliance.restart());
  await untilStoring(pair);
  expect(await verify(pair.branch)).toMatchObject({ damagedPages: 0 });
  await expectHealing();
});

test('clear empties both ends, and an open flow goes on', async () => {
  const checkFlow = await lastingFlow(pair);
  await pair.hq.cli('repository', 'clear');
  expect((await pair.hq.json('repository', 'status')).usedBytes).toBe(0);
  await until(() => !segmentFiles().length);
  await checkFlow();
  expect(await wanCost(pair, 'download', file)).toBeGreaterThan(file.length);
  expect(await wanCost(pair, 'download', file)).toBeLessThan(file.length / 100);
});

test('a check that has no key fails, and does not end the alarm about damage', async () => {
  damagePage();
  await verify(pair.branch);
  await pair.hq.stop();
  await pair.branch.restart();
  const { status, stdout, stderr } = await pair.branch.attempt('repository', 'verify');
  expect([status, stderr]).toEqual([1, expect.stringContaining('key is not here')]);
  expect(stdout + (await pair.branch.cli('repository', 'status'))).not.toContain('no damage');
  expect(await alarmCodes(pair.branch)).toContain('repository-damaged');
  await pair.branch.restart();
  expect(await alarmCodes(pair.branch)).toContain('repository-damaged');
  await pair.hq.start();
  await untilStoring(pair);
});

test('the background pass finds damage by itself, even if the last check is dated in the future', async () => {
  await pair.branch.stop();
  new Database(join(pair.branch.dir, 'state.db'))
    .exec("UPDATE scrubs SET result = json_set(result, '$.finishedAt', '2999-01-01T00:00:00.000Z')")
    .close();
  await pair.branch.start();
  await untilStoring(pair);
  damagePage();
  await pair.branch.cli('set', 'repository.scrubInterval', '10s');
  await untilAlarm(pair.branch, 'repository-damaged');
  await expectHealing();
});
