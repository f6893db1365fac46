import { describe, expect, test } from 'vitest';
import { KiB, noise, readBytes, until } from '../harness/index.js';
import { expectEcho, sharingLab } from './suite.js';
import { flood, greeted } from './traffic/load.js';
import { converse } from './traffic/sockets.js';

const PASSED_PORT = 7100;
/** Over a minute's worth at 8 kbit/s. */
const LONG_ANSWER = noise(80 * KiB);

let lab, hub;
sharingLab({}, async (opened) => {
  lab = opened;
  await lab.optimize();
  hub = lab.hq.appliance;
  await lab.branch.appliance.cli('hub', 'agree', 'hq');
  await hub.cli('rule', 'add', 'pass', '--port', String(PASSED_PORT));
  await lab.branch.appliance.cli('rule', 'add', 'pass', '--port', String(PASSED_PORT));
  await lab.both(({ appliance }) => appliance.cli('set', 'admin.listen', '0.0.0.0:7443'));
});

const MISTAKES = [
  {
    name: "the site's upload rate is 8kbit",
    site: 'branch',
    make: [['set', 'wan.uploadRate', '8kbit']],
    undo: [['set', 'wan.uploadRate', 'unknown']],
  },
  {
    name: "the hub's default class has a ceiling of 8kbit",
    site: 'hq',
    make: [
      ['set', 'wan.uploadRate', '100Mbit'],
      ['class', 'change', 'default', '--share', '0%', '--ceiling', '8kbit'],
    ],
    undo: [['class', 'change', 'default', '--share', '40%', '--ceiling', '100%']],
  },
  {
    name: "the site's only link has 8kbit",
    site: 'branch',
    make: [['link', 'add', 'dsl', '--gateway', '10.1.0.1', '--rate', '8kbit']],
    undo: [['link', 'change', 'dsl', '--rate', '100Mbit']],
  },
] as const;

describe('management gets through a saturated shaper', () => {
  test.each(MISTAKES)('when $name', async ({ site, make, undo }) => {
    const [shaped, other] = site === 'hq' ? [lab.hq, lab.branch] : [lab.branch, lab.hq];
    const connect = (port) => converse(shaped.host, other.host, 4, { port });
    const [idle, ...busy] = [await greeted(lab, 7001), await connect(7000), await connect(PASSED_PORT)];
    for (const words of make) await shaped.appliance.cli(...words);
    const startMs = performance.now();
    const loads = busy.map(flood);
    const isQueueing = async () =>
      (await shaped.appliance.status()).bridge.shaping.classes.some((row) => row.queuedBytes);
    await until(isQueueing, 'the default class to be full');

    expect((await hub.json('status', '--site', 'branch')).name).toBe('branch');
    // This makes a new connection, with a handshake.
    await hub.cli('peer', 'move', 'hq', hub.tunnel, '--site', 'branch');

    const ssh = await converse(other.host, shaped.box, 6, { port: 22 });
    ssh.server.end(LONG_ANSWER);
    expect((await readBytes(ssh.client, LONG_ANSWER.length)).equals(LONG_ANSWER)).toBe(true);
    const page = await other.host.run([
      'curl',
      '-sk',
      '-m',
      '20',
      `https://${shaped.box.endpoint(4, 7443)}/api/v1/openapi.json`,
    ]);
    expect(JSON.parse(page)).toHaveProperty('paths');

    // Flows have not got around their class, whose rate is 1,000 bytes a second.
    const allowedBytes = performance.now() - startMs + 16 * KiB;
    for (const load of loads) expect(load.receivedBytes).toBeLessThan(allowedBytes);

    for (const load of loads) load.stop();
    for (const words of undo) await hub.cli(...words, ...(site === 'hq' ? [] : ['--site', 'branch']));
    await expectEcho(idle);
  });
});

test('on a slow link, default flows cross both ways by a lane of their own, which is held to their class', async () => {
  const { appliance } = lab.branch;
  await appliance.cli('link', 'change', 'dsl', '--rate', '2Mbit');
  const sentBytes = async () =>
    (await appliance.status()).bridge.shaping.classes.find((row) => row.class === 'default').sentBytes;
  const before = await sentBytes();
  const file = noise(128 * KiB);
  await expectEcho(await converse(lab.hq.host, lab.branch.host, 4), file);
  await expectEcho(await converse(lab.branch.host, lab.hq.host, 6), noise(file.length, 1));
  expect((await sentBytes()) - before).toBeGreaterThan(file.length);
  expect((await appliance.status()).peers[0].links[0].classes).toContain('default/flows');
});
