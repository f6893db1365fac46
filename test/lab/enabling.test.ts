import { mkdirSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Appliance, drain } from '../harness/index.js';
import { flowsAt } from './flows.js';
import { kernelState } from './network/kernel-state.js';
import { expectEcho, provenFlow, sharingLab } from './suite.js';
import { converse } from './traffic/sockets.js';

const NOBODY = 65534;
const ENABLE = ['bridge', 'enable', '--lan', 'lan', '--wan', 'wan'];

/** Resolves with the clients' ports. */
async function expectConnections(lab) {
  const ports = [];
  for (const { from, to, family } of lab.ways) {
    const ends = await converse(from.host, to.host, family);
    await expectEcho(ends);
    ports.push(ends.client.localPort);
  }
  return ports;
}

async function expectOptimized(lab) {
  expect(await flowsAt(lab.branch, await expectConnections(lab))).toMatchObject(Array(4).fill({ action: 'optimize' }));
}

describe("on the owner's bridge, beside the owner's rules", () => {
  let lab, box, appliance, before;
  sharingLab({}, async (opened) => {
    lab = opened;
    box = lab.branch.box;
    await box.nft(`
      table inet owner { chain input { type filter hook input priority 0; tcp dport 23 drop; }; }
      table bridge owner { chain forward { type filter hook forward priority 0; udp dport 69 drop; }; }`);
    await box.ip('rule add from 10.99.0.0/16 lookup 100', 'route add blackhole 10.98.0.0/16 table 100');
    await lab.pair();
    appliance = lab.branch.appliance;
    before = await kernelState(box);
  });

  test('disable leaves the kernel as it was, and resets what was carried', async () => {
    const ownersTables = () =>
      Promise.all(['inet', 'bridge'].map((family) => box.run(['nft', 'list', 'table', family, 'owner'])));
    const tables = await ownersTables();
    await lab.enable();
    expect((await appliance.status()).bridge).toEqual({
      name: 'br0',
      lan: 'lan',
      wan: 'wan',
      active: true,
      linkState: {},
    });
    expect(await ownersTables()).toEqual(tables);
    const { client, server } = await provenFlow(lab.branch, lab.hq, 4);
    await appliance.cli('bridge', 'disable');
    expect(await kernelState(box)).toEqual(before);
    expect((await appliance.status()).bridge).toBeNull();
    expect(await Promise.all([client, server].map(drain))).toMatchObject(Array(2).fill({ ending: 'ECONNRESET' }));
    await expectConnections(lab);
  });

  test('so does a clean stop, and the next start is inline again', async () => {
    await lab.enable();
    await appliance.stop();
    expect(await kernelState(box)).toEqual(before);
    await expectConnections(lab);
    await appliance.start();
    await lab.untilInline();
    await expectOptimized(lab);
  });

  test('a start after kill -9 is inline again, and still knows how the kernel was', async () => {
    await appliance.kill();
    await appliance.start();
    await lab.untilInline();
    await expectOptimized(lab);
    await appliance.cli('bridge', 'disable');
    expect(await kernelState(box)).toEqual(before);
  });

  test('a port that does not exist is named, and nothing changes', async () => {
    const { status, stderr } = await appliance.attempt('bridge', 'enable', '--lan', 'eth7', '--wan', 'wan');
    expect({ status, stderr }).toEqual({ status: 1, stderr: expect.stringContaining('eth7') });
    expect(await kernelState(box)).toEqual(before);
  });
});

describe('on bare ports', () => {
  let lab;
  sharingLab({ bridge: 'none' }, (opened) => void (lab = opened));

  /** Expects an appliance that runs behind `prefix` to name what it lacks. */
  async function expectLack(prefix, lack, check, owner = 0) {
    const { box } = lab.branch;
    const addresses = { tunnel: box.endpoint(4, 7801), admin: '127.0.0.1:7444' };
    const appliance = await Appliance.create('lacking', { ...addresses, prefix: [...box.prefix, ...prefix] });
    onTestFinished(() => appliance.close());
    await box.run(['chown', '-R', String(owner), dirname(appliance.dir)]);
    await appliance.start();
    const before = await kernelState(box);
    expect(await appliance.attempt(...ENABLE)).toMatchObject({ status: 1, stderr: expect.stringMatching(lack) });
    expect(await kernelState(box)).toEqual(before);
    expect((await appliance.status()).bridge).toBeNull();
    const { findings } = JSON.parse((await appliance.attempt('doctor', '--json')).stdout);
    const finding = findings.find((each) => check.test(each.check) && each.level !== 'ok');
    expect(`${finding?.detail} ${finding?.remedy}`).toMatch(lack);
  }

  test('without root, enable and the doctor say so, and nothing changes', async () => {
    // It keeps only the right to read files, since the checkout may be in root's home. Without the securebit,
    // access(2) ignores that right, and Node cannot find the addons.
    const nobody = [`--reuid=${NOBODY}`, `--regid=${NOBODY}`, '--clear-groups'];
    const files = ['--inh-caps=+dac_read_search', '--ambient-caps=+dac_read_search', '--securebits=+no_setuid_fixup'];
    await expectLack(['setpriv', ...nobody, ...files], /root|CAP_NET_ADMIN/, /capabilities/, NOBODY);
  });

  test('without nft, enable and the doctor say so, and nothing changes', async () => {
    const folder = join(lab.folder, 'bin');
    mkdirSync(folder);
    const others = await lab.branch.box.run(['which', 'ip', 'bridge', 'iptables-nft', 'ip6tables-nft', 'sysctl']);
    for (const path of others.trim().split('\n')) symlinkSync(path, join(folder, path.split('/').at(-1)));
    await expectLack(['env', `PATH=${folder}`], /nft/, /capabilities|kernel/);
  });

  test('the bridge that enable makes stays as the cable, and nothing else does', async () => {
    const { box } = lab.branch;
    await lab.pair();
    const { ruleset, rules4, rules6 } = await kernelState(box);
    await lab.enable();
    await expectOptimized(lab);
    await lab.branch.appliance.cli('bridge', 'disable');
    const bridged = await kernelState(box);
    expect(bridged).toMatchObject({ ruleset, rules4, rules6 });
    expect([...bridged.routes4, ...bridged.routes6].filter((route) => /table (?!local)/.test(route))).toEqual([]);
    await expectConnections(lab);

    await lab.enable([lab.branch]);
    await lab.branch.appliance.stop();
    expect(await kernelState(box)).toEqual(bridged);
    await expectConnections(lab);
  });
});
