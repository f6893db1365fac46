import { cpSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import { expect, test } from 'vitest';
import { until } from '../harness/index.js';
import { expectEcho, passedFor, provenFlow, sharingLab } from './suite.js';
import { converse } from './traffic/sockets.js';

let lab, box, appliance;
sharingLab({ bridge: 'none' }, async (opened) => {
  lab = opened;
  await lab.optimize();
  ({ box, appliance } = lab.branch);
});

const expectCable = async () => expectEcho(await converse(lab.branch.host, lab.hq.host, 4));

test("a pass rule at the server's site keeps a router's filter in force", async () => {
  await lab.hq.appliance.cli('rule', 'add', 'pass', '--port', '7001');
  await lab.hq.appliance.cli('rule', 'add', 'compress', '--port', '7002');
  expect((await provenFlow(lab.branch, lab.hq, 4, { port: 7001 })).flow).toMatchObject(passedFor('peer-refused'));
  expect((await provenFlow(lab.branch, lab.hq, 4, { port: 7002 })).flow).toMatchObject({ action: 'compress' });
});

test('a port that falls out of the bridge that wanopt made is put back', async () => {
  await box.ip('link set dev lan nomaster');
  await until(async () => (await box.run(['ip', 'link', 'show', 'dev', 'lan'])).includes('master wanopt0'));
  await expectCable();
});

test('after a reboot that bridge is made again, even if it was once disabled and nothing can be optimized', async () => {
  await appliance.cli('bridge', 'disable');
  await lab.enable([lab.branch]);
  await appliance.stop();
  await box.ip('link delete dev wanopt0');
  // Enough for links, and not for the bridge's packet sockets.
  appliance.prefix = [...appliance.prefix, 'setpriv', '--bounding-set=-net_raw'];
  await box.ip(`address add ${appliance.tunnel.split(':')[0]}/32 dev lo`);
  await appliance.start();
  await expectCable();
  expect((await appliance.status()).bridge).toMatchObject({ active: false, fault: expect.stringContaining('NET_RAW') });
});

test('after a reboot that bridge is made again, even if the appliance cannot start', async () => {
  await appliance.stop();
  const saved = join(lab.folder, 'saved');
  const file = (name) => join(appliance.dir, name);
  cpSync(appliance.dir, saved, { recursive: true });
  const { prefix } = appliance;
  const faults = [
    [/later wanopt/, () => new Database(file('state.db')).exec('PRAGMA user_version = 999').close()],
    [/cannot lock/, () => writeFileSync(file('lock'), 'This is not a database. '.repeat(100))],
    [/no appliance/, () => ['state.db', 'state.last-good.db'].forEach((name) => rmSync(file(name), { force: true }))],
    [/addons/, () => (appliance.prefix = [...prefix, 'env', 'NODE_OPTIONS=--no-addons'])],
  ];
  for (const [cause, makeFault] of faults) {
    await box.ip('link delete dev wanopt0');
    makeFault();
    await expect(appliance.start()).rejects.toThrow(cause);
    await expectCable();
    appliance.prefix = prefix;
    cpSync(saved, appliance.dir, { recursive: true });
  }
});
