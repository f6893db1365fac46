import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import { expect, test } from 'vitest';
import { ApiClient, Appliance, MiB, Pair, prerequisite, SmallDisk, until } from '../harness/index.js';
import { alarmCodes, lastingFlow, owned, untilAlarm } from './fixtures.js';

test('a command waits for an appliance that is just starting', async () => {
  const appliance = await owned(Appliance.create('early'));
  const [status] = await Promise.all([appliance.status(), appliance.start()]);
  expect(status.name).toBe('early');
});

test('traffic goes on while the state cannot be read', async () => {
  const pair = await owned(Pair.start());
  const checkFlow = await lastingFlow(pair);
  const db = new Database(join(pair.hq.dir, 'state.db')).exec('BEGIN EXCLUSIVE');
  pair.link.cut();
  pair.link.restore();
  await until(() => pair.hq.log.includes('cannot take note of an event'));
  db.close();
  await checkFlow();
  await pair.untilUp();
});

test('a damaged state is recovered as of the last change, while running and at a start', async () => {
  const pair = await owned(Pair.start());
  const { hq } = pair;
  const path = join(hq.dir, 'state.db');
  const checkFlow = await lastingFlow(pair);
  for (const name of ['kept', 'revoked']) await hq.cli('token', 'add', name, '--role', 'viewer');
  await hq.cli('token', 'remove', 'revoked');
  writeFileSync(path, '');
  await until(() => hq.log.includes('state-recovered'));
  await checkFlow();
  expect(await hq.json('token', 'list')).toMatchObject([{ name: 'kept' }]);
  expect(await hq.cli('audit', 'Recover')).toContain('the file is empty');
  rmSync(`${path}.damaged`);
  await untilAlarm(hq, 'state-recovered', false);

  await hq.cli('set', 'compression', 'lz4');
  await hq.kill();
  writeFileSync(path, readFileSync(path).fill(0, 4096, 8192));
  await hq.start();
  await pair.untilUp();
  await lastingFlow(pair);
  expect([await hq.cli('get', 'compression'), await alarmCodes(hq)]).toEqual(['lz4\n', ['state-recovered']]);
});

test('on a state disk that is full, an administrator can still sign in, read reports and change a setting', async (context) => {
  prerequisite(context, 'a mount namespace', SmallDisk.isPossible());
  let disk;
  const pair = await owned(
    Pair.start({ prepare: async ({ hq }) => (disk = await owned(SmallDisk.holding(hq, 8 * MiB))) }),
  );
  const admin = await ApiClient.signedIn(pair.hq, 'admin');
  disk.fill();
  await lastingFlow(pair);
  await admin.signIn('admin');
  expect((await admin.must('GET', '/api/v1/reports/savings')).total.lanBytes).toBe(40_000);
  await admin.must('PUT', '/api/v1/settings/repository.size', { value: '16MiB', revision: '*' });
  await pair.hq.restart();
  expect(await pair.hq.cli('get', 'repository.size')).toBe('16MiB\n');
});

test('a paired appliance starts before this host has its addresses', async () => {
  const pair = await owned(Pair.start());
  await pair.branch.stop();
  // An address for documentation, which no host has. Nothing is sent to it.
  await pair.branch.cli('set', 'tunnel.listen', '192.0.2.1:7800');
  await pair.branch.cli('set', 'admin.listen', '192.0.2.1:7443');
  await pair.branch.start();
  await pair.untilUp();
  await lastingFlow(pair);
  expect(await alarmCodes(pair.branch)).toEqual(['cannot-listen', 'cannot-listen']);
});
