import { afterAll, beforeEach, expect, test } from 'vitest';
import { MiB, noise, prerequisite, splitAddress } from '../harness/index.js';
import { alarmCodes, expectRefusal, expectSavings, filesHolding, lastingFlow, sharePair } from './fixtures.js';
import { untilAlarm, untilStoring, wanCost } from './fixtures.js';
import { KmipServer } from './kmip-server.js';

let pair, kmip: KmipServer;
sharePair((started) => (pair = started));
beforeEach(async (context) => {
  for (const tool of ['pykmip-server', 'openssl']) prerequisite(context, tool);
  kmip ??= await KmipServer.running();
});
afterAll(() => kmip?.close());

const keys = async () => (await pair.branch.json('repository', 'status')).keys;

test('a wrong authority, client certificate or host name is refused, and nothing changes', async () => {
  const file = noise(MiB, 'refused');
  await wanCost(pair, 'download', file);
  const address = `localhost:${splitAddress(kmip.address).port}`;
  for (const mistake of [{ ca: 'other-ca' }, { client: 'stranger' }, { address }]) {
    expectRefusal(await pair.branch.attempt(...kmip.command(mistake)), /cannot get a key from/);
  }
  expect(await keys()).toEqual({ source: 'peer' });
  expect(await wanCost(pair, 'download', file)).toBeLessThan(file.length / 100);
});

test('a change of who keeps the key empties the repository, and drops no flow', async () => {
  const [file, checkFlow] = [noise(MiB, 'change'), await lastingFlow(pair)];
  await wanCost(pair, 'download', file);
  for (const command of [kmip.command(), ['keys', 'peer']]) {
    await pair.branch.cli(...command);
    await checkFlow();
    expect(await wanCost(pair, 'download', file)).toBeGreaterThan(file.length);
    expect(await wanCost(pair, 'download', file)).toBeLessThan(file.length / 100);
  }
});

test('savings outlast a restart and a second `keys kmip`, and the key is in no file or log', async () => {
  const file = noise(MiB, 'restart');
  const { keyId } = await pair.branch.json(...kmip.command());
  await expectSavings(pair, file);
  await pair.branch.restart();
  await untilStoring(pair);
  expect(await pair.branch.json(...kmip.command())).toMatchObject({ source: 'kmip', keyId });
  expect(await wanCost(pair, 'download', file)).toBeLessThan(file.length / 100);

  const key = kmip.key(keyId);
  expect(key).toHaveLength(32);
  for (const form of [key, key.toString('hex'), key.toString('base64')]) {
    expect(filesHolding(pair.branch, form)).toEqual([]);
    expect(pair.branch.log).not.toContain(String(form));
  }
});

test('while the server is down traffic flows and an alarm says so, and then the savings come back', async () => {
  const file = noise(MiB, 'down');
  await pair.branch.cli(...kmip.command());
  await wanCost(pair, 'download', file);
  await kmip.stop();
  await pair.branch.restart();
  await untilAlarm(pair.branch, 'key-unavailable');
  await pair.untilUp();
  const checkFlow = await lastingFlow(pair);
  expect(await wanCost(pair, 'download', file)).toBeGreaterThan(file.length);
  const { status, stdout } = await pair.branch.attempt('repository', 'verify', '--json');
  expect(status).toBe(1);
  expect(JSON.parse(stdout).lockedSegments).toBeGreaterThan(0);

  await kmip.start();
  await untilStoring(pair);
  await checkFlow();
  expect(await alarmCodes(pair.branch)).toEqual([]);
  expect(await wanCost(pair, 'download', file)).toBeLessThan(file.length / 100);
});
