/** One story, in order: the package on the branch's box, from its install to its purge. Nothing touches this host. */
import { readdirSync } from 'node:fs';
import { basename, join } from 'node:path';
import { ask, Folder } from '@wanopt/api/client';
import { afterAll, beforeEach, expect, test } from 'vitest';
import { ROOT } from '../../scripts/setup/steps.js';
import { expectRefusal } from '../e2e/fixtures.js';
import { Appliance, MiB, noise, prerequisite, temporaryFolder, until } from '../harness/index.js';
import { TUNNEL_PORT } from '../lab/lab.js';
import { rememberNeighbours, setCable, untilCarrier } from '../lab/network/carrier.js';
import { succeed } from '../lab/network/namespace.js';
import { expectEcho, hangUp, provenFlow, sharingLab, untilOptimized } from '../lab/suite.js';
import { crossesIntact, udpPair } from '../lab/traffic/datagrams.js';
import { converse } from '../lab/traffic/sockets.js';
import { unitValues } from './fixtures.js';
import { Machine } from './machine.js';

const UNIT = '/lib/systemd/system/wanopt.service';
const shared = temporaryFolder();
const file = noise(2 * MiB);
let lab, machine, deb, service, bus, networkd;

beforeEach((context) =>
  ['dbus-daemon', 'dpkg-shlibdeps', 'systemd-analyze'].forEach((tool) => prerequisite(context, tool)),
);
sharingLab({}, (opened) => (lab = opened));
afterAll(async () => {
  await Promise.all([service, networkd, bus].map((process) => process?.stop('SIGKILL')));
  await machine?.close();
  shared.remove();
});

const inquire = (key) => ask(new Folder(machine.pathOf('/var/lib/wanopt')), key);

/** As the unit has it: its user, its capabilities and its command. */
async function startService() {
  const caps = (directive: string) =>
    ['-all', ...unitValues(directive).map((name) => name.replace('CAP_', '+').toLowerCase())].join();
  service = machine.launch([
    ...[
      'setpriv',
      `--reuid=${unitValues('User')}`,
      `--regid=${unitValues('Group')}`,
      '--clear-groups',
      '--no-new-privs',
    ],
    ...[`--bounding-set=${caps('CapabilityBoundingSet')}`, `--inh-caps=${caps('AmbientCapabilities')}`],
    ...[`--ambient-caps=${caps('AmbientCapabilities')}`, '--pdeathsig=TERM', ...unitValues('ExecStart')],
  ]);
  await until(() => service.output.stdout.includes('ready') || !service.isRunning(), 'the service');
  expect(service.isRunning(), service.output.stderr).toBe(true);
}

/** With the message bus, by which `networkctl` reaches it. */
async function startNetworkd() {
  await machine.run('mkdir /run/dbus; systemd-machine-id-setup');
  bus = machine.launch(['dbus-daemon', '--system', '--nofork', '--print-address']);
  await until(() => bus.output.stdout, 'the message bus');
  networkd = machine.launch(['/lib/systemd/systemd-networkd']);
  const links = async () => (await machine.attempt('networkctl list')).stdout;
  await until(async () => (await links()).match(/ configured/g)?.length === 3, 'networkd to configure three links');
}

const untilInline = () =>
  until(async () => {
    const [{ bridge, peers }, atHq] = await Promise.all([inquire('GET /status'), lab.hq.appliance.status()]);
    return bridge?.active && peers[0].inline && peers[0].repository.state === 'open' && atHq.peers[0].inline;
  }, 'both ends to be inline');

/** What it costs on the WAN to send the file each way. */
async function wanCost() {
  const before = (await lab.hq.appliance.status()).bytes;
  await expectEcho(await converse(lab.branch.host, lab.hq.host, 4), file);
  const after = (await lab.hq.appliance.status()).bytes;
  expect(after.lan - before.lan).toBeGreaterThanOrEqual(2 * file.length);
  return after.wan - before.wan;
}

test('`npm run package` makes a package that dpkg installs, with every example', async () => {
  const words = ['npm', 'run', '--silent', 'package', '--', '--into', shared.path, '--compression', 'none'];
  deb = `/mnt/${basename((await succeed(words, { cwd: ROOT, env: { WANOPT_IS_BUILT: '1' } })).trim())}`;
  machine = await Machine.in(lab.branch.box, shared.path);
  await machine.run(`rm -f /usr/bin/node; dpkg --install ${deb}; dpkg --verify wanopt`);
  expect(await machine.run('stat -c "%U %a" /var/lib/wanopt')).toBe('wanopt 700\n');
  expect(await machine.run('systemctl is-enabled wanopt')).toBe('enabled\n');
  const examples = readdirSync(join(ROOT, 'deploy')).filter((name) => !/^(debian|npm|systemd)$/.test(name));
  expect((await machine.run('ls /usr/share/wanopt/examples')).trim().split('\n')).toEqual(examples);
});

test("each file passes its own tool's check", async () => {
  expect(await machine.attempt(`systemd-analyze verify ${UNIT}`)).toMatchObject({ status: 0, stderr: '' });
  await machine.run(`systemd-analyze security --offline=true --threshold=25 ${UNIT}`);
  await machine.run('bash -n /usr/share/bash-completion/completions/wanopt');
  // These settings belong to the box's network namespace.
  const settings = await machine.run('grep ^[a-z] /usr/lib/sysctl.d/60-wanopt.conf');
  expect(settings).toMatch(/^(net\.ipv4\..*\n)+$/);
  expect(await machine.run('sysctl --load /usr/lib/sysctl.d/60-wanopt.conf')).toBe(settings);
});

test("systemd-networkd makes the examples' bridge, which forwards with no wanopt", async () => {
  const { box, router } = lab.branch;
  await box.ip('link delete br0', 'link set lan down', 'link set wan down');
  await machine.run(`cd /etc/systemd/network; cp /usr/share/wanopt/examples/networkd/* .
    sed -i 's/eth0 eth1/lan wan/; s,^Address=.*,Address=${box.address[4]}/24,; s/^Gateway=.*/Gateway=${router.address[4]}/' *`);
  await startNetworkd();
  await expectEcho(await converse(lab.branch.host, lab.hq.host, 4));
  expect(networkd.output.stderr).not.toMatch(/wanopt.*(ignoring|unknown|invalid)/i);
});

test("root's commands make an appliance that the service's user can run, and root cannot", async () => {
  expect(await machine.run('wanopt init --name branch')).toContain('systemctl start wanopt');
  await machine.run('wanopt set wan.uploadRate 500Mbit');
  expectRefusal(await machine.attempt('wanopt run'), /belongs to the service/);
  expect(await machine.run('find /var/lib/wanopt ! -user wanopt')).toBe('');
  await startService();
  expect(await machine.run('wanopt audit')).toMatch(/root \(command line, local\) {2}Make the appliance/);
});

test("with the unit's capabilities it optimizes, shapes, carries UDP, and speaks for a client's low port", async () => {
  const { hq, branch } = lab;
  const tunnel = hq.box.endpoint(4, TUNNEL_PORT);
  hq.appliance = await Appliance.running('hq', { tunnel, admin: '127.0.0.1:7443', prefix: hq.box.prefix });
  await hq.appliance.cli('subnet', 'add', hq.subnet[4]);
  await hq.appliance.cli('bridge', 'enable', '--lan', 'lan', '--wan', 'wan');
  await machine.run(`wanopt join ${await hq.appliance.invite()}; wanopt subnet add ${branch.subnet[4]}
    wanopt rule add optimize --protocol udp --port 5000; wanopt bridge enable --lan lan --wan wan`);
  await untilInline();
  expect(await wanCost()).toBeGreaterThan(file.length);
  expect((await provenFlow(hq, branch, 4, { localPort: 700 })).flow).toMatchObject({ action: 'optimize' });

  await until(async () => (await inquire('GET /status')).channels[0]?.state === 'up', 'the channel');
  const udp = await udpPair(branch.host, hq.host, 4, 5000);
  expect(await crossesIntact(udp.client, udp.server, [noise(500)])).toBe(true);
  udp.close();
  expect((await inquire('GET /status')).channels[0].bytes.lan).toBeGreaterThanOrEqual(500);

  const { findings } = await inquire('GET /doctor');
  expect(findings.filter(({ level, check }) => level !== 'ok' && check !== 'disk')).toEqual([]);
  expect(findings.map(({ detail }) => detail).join()).toMatch(/br0 joins.*HTB shapes.*\/dev\/net\/tun/);
});

test('the doctor names a /dev/net/tun that the service may not open', async () => {
  await machine.run('chmod 600 /dev/net/tun');
  const finding = (await inquire('GET /doctor')).findings.find(({ check }) => check === 'datagrams');
  expect(finding).toMatchObject({ level: 'problem', detail: expect.stringContaining('EACCES') });
  await machine.run('chmod 666 /dev/net/tun');
});

test('when systemd-networkd configures the bridge anew, a carried connection goes on', async () => {
  const ends = await provenFlow(lab.hq, lab.branch, 4);
  expect(ends.flow).toMatchObject({ action: 'optimize' });
  const rules = await machine.run('ip rule');
  await machine.run(`echo Address=10.1.0.77/24 >> /etc/systemd/network/50-wanopt-bridge.network; networkctl reload`);
  await until(async () => (await machine.run('ip address')).includes('10.1.0.77'), 'networkd to reload');
  expect(await machine.run('ip rule')).toBe(rules);
  await expectEcho(ends);
});

test("with the unit's capabilities, link state crosses systemd-networkd's bridge, which keeps its address", async () => {
  const restoreNeighbours = await rememberNeighbours(lab.branch);
  await setCable(lab.branch, 'lan', false);
  await untilCarrier(lab.branch, 'wan', false);
  const { bridge } = await inquire('GET /status');
  expect(bridge.linkState).toEqual({ held: { port: 'wan', because: 'lan' } });
  expect(await machine.run('ip address show br0')).toContain(lab.branch.box.address[4]);
  await setCable(lab.branch, 'lan', true);
  await untilCarrier(lab.branch, 'wan', true);
  await restoreNeighbours();
  await untilOptimized(lab.hq, lab.branch, 4);
});

test('an upgrade drains for a limited time, and leaves no service draining that it did not restart', async () => {
  const ends = await provenFlow(lab.hq, lab.branch, 4);
  const output = await machine.run(`WANOPT_DRAIN_SECONDS=1 dpkg --install ${deb} 2>&1`);
  expect(output).toMatch(/Timed out with \d+ carried connections? left.*Unpacking/s);
  expect((await inquire('GET /status')).isDraining).toBe(false);
  await expectEcho(ends);
  hangUp(ends);
});

test('an upgrade, and a removal, keep all state and the savings', async () => {
  await machine.run('wanopt backup /root/branch.backup');
  expect(await service.stop()).toMatchObject({ status: 0 });
  const sums = () => machine.run('cd /var/lib/wanopt; find . -type f -printf "%u %m " -exec md5sum {} ";" | sort');
  const before = await sums();
  await machine.run(`cd /run; dpkg-deb --raw-extract ${deb} next; sed -i 's/^Version: .*/&+1/' next/DEBIAN/control
    dpkg-deb -Znone --build next; systemctl disable wanopt`);
  expect(await machine.run('dpkg --install /run/next.deb')).toMatch(/Unpacking wanopt \(\S+\+1\) over/);
  expect(await sums()).toBe(before);
  expect((await machine.attempt('systemctl is-enabled wanopt')).stdout).toBe('disabled\n');

  await machine.run('dpkg --remove wanopt; test ! -e /usr/lib/wanopt');
  expect(await sums()).toBe(before);
  await machine.run('dpkg --install /run/next.deb');
  await startService();
  await untilInline();
  expect(await wanCost()).toBeLessThan(file.length / 100);
});

test('a purge takes the state and leaves the cable, and a backup brings the appliance back', async () => {
  await service.stop();
  await machine.run('dpkg --purge wanopt; test ! -e /var/lib/wanopt');
  await expectEcho(await converse(lab.branch.host, lab.hq.host, 4));
  await machine.run(`dpkg --install ${deb}; wanopt restore /root/branch.backup`);
  await startService();
  await untilInline();
  expect((await provenFlow(lab.hq, lab.branch, 4)).flow).toMatchObject({ action: 'optimize' });
});
