import { ask, Folder } from '@wanopt/api/client';
import { isConfirmable, OPERATIONS } from '@wanopt/config';
import { describe, expect, test } from 'vitest';
import { alarmCodes, call, expectRefusal, owned, sabotage, setFault, sharePair } from '../e2e/fixtures.js';
import { untilAlarm, untilStoring, wanCost } from '../e2e/fixtures.js';
import { ApiClient, Appliance, freeAddress, MiB, noise, serve, until } from '../harness/index.js';
import { V1 } from './fixtures.js';

let pair, hq, branch, throughHub;
sharePair(
  async (started) => {
    ({ hq, branch } = pair = started);
    throughHub = { hub: hq, site: 'branch' };
    await Promise.all([set(branch, 'hub.revertTimeout', '1m'), set(hq, 'hub.revertTimeout', '1m')]);
    await at(branch, 'PUT /hub', { peer: 'hq' });
  },
  { prepare: (pair) => pair.both(sabotage) },
);

const at = (where, key, input?) =>
  ask(where.site ? { hub: new Folder(where.hub.dir), site: where.site } : new Folder(where.dir), key, input);
const set = (where, key, value, more = {}) => at(where, 'PUT /settings/:key', { key, value, revision: '*', ...more });
const valueAt = async (where, key) => (await at(where, 'GET /settings/:key', { key })).value;
const portsAt = async (where) => (await at(where, 'GET /rules')).rules.map(({ ports }) => ports);
const pendingAt = async (where) => (await at(where, 'GET /status')).pendingChanges;
const audited = async (where, search) => (await at(where, 'GET /audit', { search })).entries;
const untilSettled = (where) => until(async () => !(await pendingAt(where)).length, 'no change to be pending');
const untilFailed = (where) => until(async () => (await pendingAt(where))[0]?.failure, 'a proof to fail');

/** Moves the appliance's monotonic clock past a timeout of a minute, until nothing is pending. */
async function letTimeRunOut(appliance) {
  setFault(appliance, 'a-minute-later');
  await untilSettled(appliance);
  setFault(appliance, 'a-minute-later', false);
}

/** The lanes that are up stay up, but no new connection reaches HQ. */
async function whileUndialable(work) {
  await set(hq, 'tunnel.listen', await freeAddress());
  await work();
  await set(hq, 'tunnel.listen', hq.tunnel);
}

describe('a change through the hub', () => {
  test('stays once the site has reached the hub by a new connection', async () => {
    const { connections } = pair.link;
    const outages = () => (hq.log + branch.log).split('peer is down').length;
    const outagesBefore = outages();
    await set(throughHub, 'compression', 'lz4');
    await untilSettled(branch);
    expect(pair.link.connections).toBe(connections + 1);
    expect([await valueAt(branch, 'compression'), await pair.both(alarmCodes)]).toEqual(['lz4', [[], []]]);
    expect(outages()).toBe(outagesBefore);
  });

  test('is reverted with those that followed it though an old lane is up, and costs no data and no local change', async () => {
    const file = noise(24 * MiB);
    await untilStoring(pair);
    await wanCost(pair, 'download', file);
    await whileUndialable(async () => {
      const { warning } = await set(throughHub, 'repository.size', '16MiB');
      expect(warning).toMatch(/^branch reverts this change in .* unless it reaches its hub anew/);
      await at(branch, 'POST /rules', { action: 'pass', ports: '25' });
      await at(throughHub, 'POST /rules', { action: 'pass', ports: '26' });
      await set(throughHub, 'flows.limit', '100');
      await set(branch, 'flows.limit', '200');
      await at(branch, 'POST /subnets', { cidr: '10.9.0.0/16' });
      await untilFailed(branch);
      expect(await hq.cli('status', '--site', 'branch')).toMatch(
        /^Pending +Change a setting; Add a rule; .*hq cannot/m,
      );
      await letTimeRunOut(branch);
    });
    expect([await valueAt(branch, 'repository.size'), await valueAt(branch, 'flows.limit')]).toEqual(['10GiB', '200']);
    expect(await portsAt(branch)).toEqual(['25']);
    expect(await branch.cli('subnet', 'list')).toContain('10.9.0.0/16');
    expect(await wanCost(pair, 'download', file)).toBeLessThan(file.length / 100);
    const entry = {
      action: expect.stringMatching(/^Revert "Change a setting", "Add a rule", because the hub was not reached/),
      changes: [{ record: 'setting repository.size', after: { value: '10GiB' } }, { record: 'rule 2' }],
    };
    expect(await audited(branch, 'Revert "')).toMatchObject([{ ...entry, who: 'wanopt' }]);
    await until(async () => (await audited(hq, 'Revert "')).length);
    expect(await audited(hq, 'Revert "')).toMatchObject([{ ...entry, who: 'branch' }]);
    expect(await alarmCodes(branch)).toEqual(['change-reverted']);
  });

  test('evicts for a smaller size once it is proved', async () => {
    await set(throughHub, 'repository.size', '16MiB');
    await until(async () => (await branch.status()).repository.usedBytes <= 16 * MiB);
    await untilAlarm(branch, 'change-reverted', false);
  });

  test('to a dead address is reverted across a crash, and the site is managed again', async () => {
    await at(throughHub, 'PUT /peers/:name', { name: 'hq', address: await freeAddress(), force: true, revision: '*' });
    await branch.kill();
    await branch.start();
    await untilFailed(branch);
    await letTimeRunOut(branch);
    await pair.untilUp();
    expect((await at(throughHub, 'GET /peers'))[0].address).toBe(pair.link.address);
    const [{ changes }] = await until(async () => (await audited(hq, 'peer hq')).length > 1 && audited(hq, 'Revert "'));
    expect(changes).toMatchObject([{ record: 'peer hq', after: { address: pair.link.address } }]);
  });

  test('is reverted if a new connection works but carries too little to manage the site', async () => {
    await set(branch, 'hub.revertTimeout', '4s');
    pair.link.bitsPerSecond = 32_000;
    await set(throughHub, 'wan.uploadRate', '8kbit');
    await untilSettled(branch);
    pair.link.bitsPerSecond = Infinity;
    pair.link.cut();
    pair.link.restore();
    expect(await valueAt(branch, 'wan.uploadRate')).toBe('unknown');
    await set(branch, 'hub.revertTimeout', '1m');
    await until(() => at(throughHub, 'GET /hub').catch(() => false));
  });

  test('of the shared settings is reverted, and not taken again until the site asks for it', async () => {
    const takings = async () =>
      (await audited(branch, 'Take version')).filter(({ via, refusal }) => via === 'hub' && !refusal);
    const before = (await takings()).length;
    await whileUndialable(async () => {
      await set(hq, 'nfs.enabled', 'off');
      await untilFailed(branch);
      await letTimeRunOut(branch);
      await untilAlarm(hq, 'site-behind');
    });
    await branch.restart();
    await untilAlarm(branch, 'shared-refused');
    expect([await valueAt(branch, 'nfs.enabled'), (await takings()).length]).toEqual(['on', before + 1]);
    await at(branch, 'PUT /hub', { peer: 'hq' });
    await untilAlarm(hq, 'site-behind', false);
    await untilSettled(branch);
    expect(await valueAt(branch, 'nfs.enabled')).toBe('off');
  });

  test('is refused if it would end the pairing, which no revert restores', async () => {
    const { token } = await at(hq, 'POST /invitations', {});
    await expect(at(throughHub, 'POST /peers', { token })).rejects.toThrow('would cut branch off from its hub');
    expect((await at(throughHub, 'GET /hub')).hub).toBe('hq');
  });

  test('is kept if the site withdraws its consent meanwhile', async () => {
    await whileUndialable(async () => {
      await set(throughHub, 'compression', 'off');
      await at(branch, 'DELETE /hub');
      await untilSettled(branch);
    });
    expect(await valueAt(branch, 'compression')).toBe('off');
  });

  test('at a site that is dialled is proved by a new connection from the hub', async () => {
    await until(async () => !(await at(hq, 'GET /sites')).sites[0].isManaged);
    await at(hq, 'PUT /hub', { peer: 'branch' });
    const throughBranch = { hub: branch, site: 'hq' };
    await untilSettled(hq);
    const { connections } = pair.link;
    await set(throughBranch, 'compression', 'lz4');
    await untilSettled(hq);
    expect(pair.link.connections).toBe(connections + 1);
    await set(throughBranch, 'tunnel.listen', await freeAddress());
    expect(await untilFailed(hq)).toContain(`hq cannot be reached at ${pair.link.address}`);
    await letTimeRunOut(hq);
    expect([await valueAt(hq, 'tunnel.listen'), await valueAt(hq, 'compression')]).toEqual([hq.tunnel, 'lz4']);
  });
});

describe('a change with --confirm-within', () => {
  test('stays if it is confirmed, and is reverted if it is not', async () => {
    const { stderr } = await branch.attempt('set', 'flows.limit', '300', '--confirm-within', '1m');
    expect(stderr).toMatch(/reverted in .* unless you run `wanopt config confirm`/);
    expect(await branch.cli('status')).toMatch(/^Pending +Change a setting: reverted in/m);
    expect(await branch.cli('config', 'confirm')).toBe('Confirmed: Change a setting.\n');
    const socks = await freeAddress();
    await branch.cli('socks', 'add', socks, '--confirm-within', '1m');
    await branch.cli('rule', 'remove', '1', '--confirm-within', '1m');
    await letTimeRunOut(branch);
    expect([await valueAt(branch, 'flows.limit'), await portsAt(branch)]).toEqual(['300', ['25']]);
    expect(await call(socks)).toBe('ECONNREFUSED');
    expectRefusal(await branch.attempt('config', 'confirm'), /no change is waiting to be confirmed/);
  });

  test('takes a later change with it only if that depends on it', async () => {
    const before = await at(branch, 'GET /config');
    await at(branch, 'POST /classes', { name: 'extra', share: '0%', confirmWithin: '1m' });
    await at(branch, 'POST /rules', { action: 'optimize', ports: '27', class: 'extra' });
    await at(branch, 'POST /config/revert');
    expect(await at(branch, 'GET /config')).toEqual(before);
  });

  test('is reverted at the next start if it keeps the appliance from starting', async () => {
    const address = await freeAddress();
    await set(branch, 'admin.listen', address, { confirmWithin: '1h' });
    await branch.stop();
    expectRefusal(await branch.attempt('set', 'compression', 'lz4', '--confirm-within', '1m'), /is not running/);
    await owned(serve((socket) => socket.end(), { address }));
    await branch.start();
    expect([await valueAt(branch, 'admin.listen'), await pendingAt(branch)]).toEqual([branch.admin, []]);
  });

  test('is refused with a bad time, for what cannot be reverted, and for an operator', async () => {
    await expect(set(branch, 'compression', 'lz4', { confirmWithin: 'soon' })).rejects.toThrow('"soon"');
    await expect(at(branch, 'DELETE /peers/:name', { name: 'hq', confirmWithin: '1m' })).rejects.toThrow(
      'no change that can be reverted',
    );
    const operator = await ApiClient.withToken(branch, 'operator');
    expect((await operator.send('DELETE', `${V1}/rules/1?revision=*&confirmWithin=1m`)).status).toBe(403);
    expect([await valueAt(branch, 'compression'), await portsAt(branch)]).toEqual(['off', ['25']]);
  });

  test('is offered by as many commands as there are confirmable operations', async () => {
    const commands = (await branch.cli('completion')).split('\n').filter((line) => line.includes('--confirm-within'));
    expect(commands).toHaveLength(Object.keys(OPERATIONS).filter(isConfirmable).length);
  });

  test("is confirmed at any node, and the site's part is reverted by another if its own node dies", async () => {
    const second = await owned(Appliance.create('hq-2'));
    sabotage(second);
    await second.start();
    await second.joinNode(hq);
    await set(hq, 'http.decode', 'off', { confirmWithin: '30s' });
    await until(async () => (await pendingAt(second)).length);
    await at(second, 'POST /config/confirm');
    await untilSettled(hq);

    const text = 'settings: { dedup.blockSize: 8KiB, flows.memory: 64MiB }';
    await at(hq, 'PUT /config', { text, revision: '*', confirmWithin: '30s' });
    await until(async () => (await pendingAt(second)).length);
    await hq.kill();
    await letTimeRunOut(second);
    expect([await valueAt(second, 'dedup.blockSize'), await valueAt(second, 'http.decode')]).toEqual(['4KiB', 'off']);
    await hq.start();
    await until(async () => (await valueAt(hq, 'flows.memory')) === '512MiB');
    expect(await valueAt(hq, 'dedup.blockSize')).toBe('4KiB');
  });
});
