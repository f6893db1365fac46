import { readFileSync } from 'node:fs';
import { afterEach, describe, expect, test } from 'vitest';
import { until } from '../harness/index.js';
import { FAMILIES } from './network/addresses.js';
import { hasCarrier, otherSide, rememberNeighbours, setCable, untilCarrier } from './network/carrier.js';
import { sharingLab, untilOptimized } from './suite.js';

let lab, site, appliance, box, restoreNeighbours;
sharingLab({}, async (opened) => {
  lab = opened;
  await lab.optimize();
  site = lab.branch;
  ({ appliance, box } = site);
  restoreNeighbours = await rememberNeighbours(site);
});

const linkState = async () => (await appliance.status()).bridge.linkState;
const addressing = () => box.ip('address show dev br0 scope global', 'route show', 'route show ::/0');
const isUp = async (port) => (await box.link(port)).flags.includes('UP');

async function pull(side) {
  await setCable(site, side, false);
  await untilCarrier(site, otherSide(side), false);
}

async function plugBoth() {
  for (const side of ['lan', 'wan']) await setCable(site, side, true);
  for (const side of ['lan', 'wan']) await untilCarrier(site, side, true);
  await until(async () => !(await linkState())?.held, 'the hold to end');
}

/** As systemd ends a service: all of its processes at once, so that none can clean up. */
async function killEveryProcess() {
  const { pid } = appliance;
  const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').trim().split(' ').map(Number);
  process.kill(pid, 'SIGSTOP');
  for (const child of children) process.kill(child, 'SIGKILL');
  await appliance.kill();
}

describe('link state', () => {
  afterEach(() => lab && plugBoth());

  test.each(['lan', 'wan'])('the other port follows the %s port, and all reports say why', async (side) => {
    const other = otherSide(side);
    const before = await addressing();
    await pull(side);
    await until(async () => (await linkState()).held, 'the hold to show');
    const reason = `${other} is held down, because ${side} has no link`;
    expect(await appliance.cli('status')).toContain(`ALARM port-held-down: ${reason}`);
    const doctor = await appliance.attempt('doctor');
    expect(doctor).toMatchObject({ status: 1, stdout: expect.stringContaining(reason) });
    expect(doctor.stdout).not.toContain(`${other} has no link`);

    await plugBoth();
    await restoreNeighbours();
    await until(async () => (await addressing()) === before, "the box's addresses and routes to be as they were");
    for (const family of FAMILIES) await untilOptimized(site, lab.hq, family);
  });

  test('both ports are up after a cable has flapped', async () => {
    for (let flap = 0; flap < 20; flap++) await setCable(site, 'wan', flap % 2 === 1);
    await plugBoth();
    await pull('wan');
  });

  test('with both cables out, the second may return first', async () => {
    await pull('lan');
    await setCable(site, 'wan', false);
    await setCable(site, 'wan', true);
    expect(await hasCarrier(site, 'wan')).toBe(false);
  });

  test('with both cables out, the first to return is dropped once the other has had time to negotiate', async () => {
    await pull('lan');
    await setCable(site, 'wan', false);
    await setCable(site, 'lan', true);
    await until(() => isUp('wan'), 'the WAN port to be let up');
    expect(await hasCarrier(site, 'lan')).toBe(true);
    await untilCarrier(site, 'lan', false);
  });

  test('a port that the administrator set down counts as a lost link, and stays down', async () => {
    await box.ip('link set lan down');
    await untilCarrier(site, 'wan', false);
    await appliance.stop();
    expect([await isUp('lan'), await isUp('wan')]).toEqual([false, true]);
    await appliance.start();
    await untilCarrier(site, 'wan', false);
    expect(await isUp('lan')).toBe(false);
    await box.ip('link set lan up');
  });

  test('a hang and kill -9 of the process group each let the port up', async () => {
    await pull('lan');
    process.kill(-appliance.pid, 'SIGSTOP');
    await untilCarrier(site, 'wan', true).finally(() => process.kill(-appliance.pid, 'SIGCONT'));
    await untilCarrier(site, 'wan', false);
    process.kill(-appliance.pid, 'SIGKILL');
    await untilCarrier(site, 'wan', true);
    await appliance.kill();
    await appliance.start();
  });

  test("after all of its processes are killed, the unit's last command lets the port up, and so does a start", async () => {
    const unit = readFileSync(new URL('../../deploy/systemd/wanopt.service', import.meta.url), 'utf8');
    await pull('lan');
    await killEveryProcess();
    expect(await isUp('wan')).toBe(false);
    await box.run(['sh', '-c', /^ExecStopPost=-(.*)$/m.exec(unit)[1]]);
    expect(await isUp('wan')).toBe(true);

    await appliance.start();
    await untilCarrier(site, 'wan', false);
    await killEveryProcess();
    await setCable(site, 'lan', true);
    await appliance.start();
    expect(await isUp('wan')).toBe(true);
  });

  test('the setting and `bridge disable` let the port up, and a new bridge waits for its second cable', async () => {
    await pull('lan');
    await appliance.cli('set', 'bridge.linkState', 'off');
    expect(await isUp('wan')).toBe(true);
    await appliance.cli('set', 'bridge.linkState', 'on');
    await untilCarrier(site, 'wan', false);
    await appliance.cli('bridge', 'disable');
    expect(await isUp('wan')).toBe(true);
    await appliance.cli('bridge', 'enable', '--lan', 'lan', '--wan', 'wan');
    expect([await linkState(), await isUp('wan')]).toEqual([{}, true]);
  });

  test('a bridge with a third port is no cable, and keeps its ports up', async () => {
    await box.ip('link add third master br0 type veth peer name fourth');
    await until(async () => (await linkState()).exemption, 'the third port to be seen');
    await setCable(site, 'lan', false);
    expect((await appliance.attempt('doctor')).stdout).toMatch(/other ports too, such as third/);
    expect(await isUp('wan')).toBe(true);
    await box.ip('link delete third');
    await untilCarrier(site, 'wan', false);
  });
});
