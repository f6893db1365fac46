import { cpSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Appliance, drain, freeAddress, Link, MiB, noise, until } from '../harness/index.js';
import { expectRefusal, filesHolding, heldKey, lastingFlow, owned, selectOne, sharePair } from './fixtures.js';
import { untilAlarm, untilStoring, wanCost } from './fixtures.js';

let pair;
sharePair((started) => (pair = started));

const roll = (appliance, after = '1s') => appliance.json('identity', 'roll', '--retire-after', after);
const identity = (appliance) => appliance.json('identity', 'show');
const otherThan = (appliance) => (appliance === pair.hq ? pair.branch : pair.hq);
const stored = ({ dir }, sql: string) => selectOne(join(dir, 'state.db'), sql);

/** Until the old identity is gone, and the peer accepts only the new. */
async function untilRetired(appliance) {
  await until(async () => !(await identity(appliance)).old, 'the old identity to retire', { pollMs: 300 });
  const only = JSON.stringify([(await identity(appliance)).fingerprint]);
  await until(() => stored(otherThan(appliance), 'SELECT fingerprints FROM peers') === only);
}

function breakLane() {
  pair.link.cut();
  pair.link.restore();
}

test.each([['hq'], ['branch'], ['hq', 'branch']].map((ends) => [ends]))(
  'a rollover of %j drops no flow, keeps the savings, and destroys the old key',
  async (ends) => {
    const [file, checkFlow] = [noise(MiB, ends.join()), await lastingFlow(pair)];
    await wanCost(pair, 'download', file);
    const rollOver = async (appliance) => {
      const oldKey = stored(appliance, 'SELECT key FROM identities').split('\n')[2];
      expect(filesHolding(appliance, oldKey), 'state.db and its copy').toHaveLength(2);
      await roll(appliance);
      await untilRetired(appliance);
      expect(filesHolding(appliance, oldKey)).toEqual([]);
    };
    await Promise.all(ends.map((end) => rollOver(pair[end])));
    await checkFlow();
    breakLane();
    await checkFlow();
    expect(await wanCost(pair, 'download', file)).toBeLessThan(file.length / 100);
  },
);

test('both ends may roll while cut off from each other: the old identities wait, with an alarm', async () => {
  const checkFlow = await lastingFlow(pair);
  pair.link.cut();
  await pair.both((appliance) => roll(appliance));
  await pair.both((appliance) => untilAlarm(appliance, 'rollover-waiting'));
  expect((await identity(pair.hq)).old.waitingFor).toEqual(['branch']);
  expectRefusal(await pair.hq.attempt('identity', 'roll'), /under way/);
  pair.link.restore();
  await pair.both(untilRetired);
  await checkFlow();
  await pair.both((appliance) => untilAlarm(appliance, 'rollover-waiting', false));
});

test('a rollover outlasts kill -9 of both ends, and a peer that is away at the retirement comes back', async () => {
  await pair.branch.kill();
  const { fingerprint } = await roll(pair.hq, '1h');
  await pair.hq.kill();
  await pair.both((appliance) => appliance.start());
  await until(async () => !(await identity(pair.hq)).old.waitingFor.length);
  await pair.branch.kill();
  expect(await pair.hq.json('identity', 'retire')).toEqual({ fingerprint, old: null });
  await pair.branch.start();
  await untilRetired(pair.hq);
  await lastingFlow(pair);
});

test('a copy of the folder from before a rollover is refused after it', async () => {
  const copy = await owned(Appliance.create('copy'));
  cpSync(join(pair.branch.dir, 'state.db'), join(copy.dir, 'state.db'));
  await roll(pair.branch);
  await untilRetired(pair.branch);
  await pair.branch.stop();
  await pair.hq.untilPeer('branch', 'down');
  const before = (await pair.hq.status()).counters.refusedStrangers;
  await copy.start();
  await until(async () => (await pair.hq.status()).counters.refusedStrangers > before + 1);
  expect(copy.log).not.toContain('peer is up');
  await copy.stop();
  await pair.branch.start();
  await untilStoring(pair);
});

test('`peer move` takes an open flow to the new address', async () => {
  const checkFlow = await lastingFlow(pair);
  const other = await owned(Link.open(pair.hq.tunnel));
  await pair.branch.cli('peer', 'move', 'hq', other.address);
  // The old lane serves until the new one is proven.
  await until(async () => (await checkFlow(), other.bytes > 40_000), 'the flow to take the new address');
  // Also from an address that has gone silent.
  other.hold('up');
  await pair.branch.cli('peer', 'move', 'hq', pair.link.address);
  await checkFlow();
  expectRefusal(await pair.hq.attempt('peer', 'move', 'branch', other.address), /dials this appliance/);
});

test('`peer move` refuses an address where the peer is not, and disturbs no lane', async () => {
  const checkFlow = await lastingFlow(pair);
  const stranger = await owned(Appliance.running('stranger'));
  const [{ address }] = (await pair.branch.status()).peers;
  const logs = () => [pair.branch, pair.hq].map(({ log }) => log.match(/peer.*(up|down)/g));
  const before = logs();
  expectRefusal(await pair.branch.attempt('peer', 'move', 'hq', await freeAddress()), /nothing listens there.*--force/);
  expectRefusal(await pair.branch.attempt('peer', 'move', 'hq', stranger.tunnel), /another appliance/);
  expectRefusal(await pair.branch.attempt('peer', 'move', 'hq', pair.hq.admin), /another (appliance|service)/);
  // The trial of the right address is a second connection from the same peer.
  await pair.branch.cli('peer', 'move', 'hq', address);
  await checkFlow();
  expect((await pair.branch.status()).peers).toMatchObject([{ address, state: 'up' }]);
  expect(logs()).toEqual(before);
});

test('after `peer move --force` the peer is down until it is at the new address, and flows then go on', async () => {
  const checkFlow = await lastingFlow(pair);
  const other = await owned(Link.open(pair.hq.tunnel));
  other.hold('up');
  await pair.branch.cli('peer', 'move', 'hq', other.address, '--force');
  expect((await pair.branch.status()).peers).toMatchObject([{ address: other.address, state: 'down' }]);
  await pair.hq.untilPeer('branch', 'down');
  await pair.branch.cli('peer', 'move', 'hq', pair.link.address);
  await checkFlow();
});

test('`peer remove` ends the lane and its flows, and leaves neither its key nor its segments', async () => {
  const key = heldKey(pair.hq);
  expect(filesHolding(pair.hq, key), 'state.db and its copy').toHaveLength(2);
  expect(filesHolding(pair.branch, key)).toEqual([]);
  const { client, server } = await pair.connect();
  await pair.hq.cli('peer', 'remove', 'branch');
  for (const socket of [client, server]) expect((await drain(socket)).ending).toBe('ECONNRESET');
  await pair.branch.untilPeer('hq', 'down');
  expect(filesHolding(pair.hq, key)).toEqual([]);
  expect(readdirSync(join(pair.hq.dir, 'repository/v1'))).toEqual([]);
});
