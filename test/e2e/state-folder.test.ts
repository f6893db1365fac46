import { join } from 'node:path';
import Database from 'better-sqlite3';
import { expect, test } from 'vitest';
import { Appliance, Pair, until } from '../harness/index.js';
import { alarmCodes, lastingFlow, owned } from './fixtures.js';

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
