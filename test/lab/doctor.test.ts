import { describe, expect, test } from 'vitest';
import { KiB, noise, until } from '../harness/index.js';
import { expectEcho, sharingLab } from './suite.js';
import { converse } from './traffic/sockets.js';

const CHECKS = [
  'capabilities',
  'kernel',
  'bridge',
  'cables',
  'link-state',
  'routes',
  'firewall',
  'self-check',
  'forwarding',
  'symmetry',
  'mtu',
  'shaping',
  'peer',
  'subnets',
  'discovery',
];

async function examine({ appliance }) {
  const { status, stdout } = await appliance.attempt('doctor', '--json');
  // How much of this machine's disk is free is not the lab's doing.
  const findings = JSON.parse(stdout).findings.filter(({ check }) => check !== 'disk');
  expect(status).toBe(findings.some(({ level }) => level === 'problem') ? 1 : 0);
  const faults = findings.filter(({ level }) => level !== 'ok');
  for (const { remedy } of faults) expect(remedy).toMatch(/\w/);
  return { findings, faults, fault: (name) => faults.find(({ check }) => check === name) };
}

async function expectTransfers(lab) {
  for (const { from, to, family, label } of lab.ways) {
    await expectEcho(await converse(from.host, to.host, family), noise(256 * KiB, label));
  }
}

describe('on a sound network', () => {
  let lab;
  sharingLab({}, (opened) => (lab = opened).optimize());

  test('the doctor makes every check, and finds nothing', async () => {
    await expectTransfers(lab);
    for (const { findings, faults } of await lab.both(examine)) {
      expect(faults).toEqual([]);
      expect(new Set(findings.map(({ check }) => check))).toEqual(new Set(CHECKS));
    }
  });

  test('swapped cables break nothing, and the doctor finds them', async () => {
    const { appliance } = lab.branch;
    await appliance.cli('bridge', 'disable');
    await appliance.cli('bridge', 'enable', '--lan', 'wan', '--wan', 'lan');
    await expectTransfers(lab);
    expect((await examine(lab.branch)).fault('cables')).toMatchObject({ level: 'problem' });
    await appliance.cli('bridge', 'disable');
    await lab.enable([lab.branch]);
    expect((await examine(lab.branch)).fault('cables')).toBeUndefined();
  });

  test('the doctor names a peer that is down', async () => {
    await lab.hq.appliance.stop();
    await lab.branch.appliance.untilPeer('hq', 'down');
    const finding = (await examine(lab.branch)).fault('peer');
    expect(finding).toMatchObject({ level: 'problem', detail: expect.stringContaining('hq') });
  });
});

describe.each([
  ['delivered', 4],
  ['dropped', 6],
])('on a WAN with an MTU of 1,280 and ICMP errors %s', (icmp, tunnelFamily) => {
  let lab;
  sharingLab({ wan: { mtu: 1280 }, tunnelFamily }, async (opened) => {
    lab = opened;
    if (icmp === 'dropped') await lab.wan.dropIcmpErrors();
    await lab.optimize();
  });

  test('transfers finish, and the doctor reports the narrow path', async () => {
    await expectTransfers(lab);
    const isNarrow = async () => (await examine(lab.branch)).fault('mtu');
    await until(isNarrow, 'the doctor to find the MTU', { timeoutMs: 10_000 });
  });
});
