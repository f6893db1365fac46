/** One story: a site gets a second node, the two are apart for a while, and the second is removed. */
import { once } from 'node:events';
import { ask, Folder } from '@wanopt/api/client';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { ApiClient, Appliance, dial, readAll, until } from '../harness/index.js';

let first, second, east, west;
const at = (appliance, key, input) => ask(new Folder(appliance.dir), key, input);
const set = (appliance, key, value) => at(appliance, 'PUT /settings/:key', { key, value, revision: '*' });
const settingAt = async (appliance, key) => (await at(appliance, 'GET /settings/:key', { key })).value;
const peersAt = async (appliance) => (await at(appliance, 'GET /peers')).map(({ name }) => name).sort();
const alarmsAt = async (appliance) => (await appliance.status()).alarms;
const nodeToken = async () => (await at(first, 'POST /node-invitations', {})).token;
const join = async (joiner, inviter) =>
  at(joiner, 'POST /peers', { token: (await at(inviter, 'POST /invitations', {})).token });
const untilInStep = () =>
  until(async () => {
    const lists = await Promise.all([first, second].map((node) => at(node, 'GET /nodes')));
    return lists.flat().every(({ state }) => state === 'in-step');
  });
const untilAlarm = (appliance, code) =>
  until(async () => (await alarmsAt(appliance)).find((alarm) => alarm.code === code));

beforeAll(async () => {
  [first, second, east, west] = await Promise.all(
    ['hq', 'hq-2', 'east', 'west'].map((name) => Appliance.running(name)),
  );
  await join(east, first);
  await set(first, 'compression', 'lz4');
  await at(first, 'POST /users', { name: 'ann', role: 'admin', password: 'a long enough password' });
});
afterAll(() => Promise.all([first, second, east, west].map((appliance) => appliance?.close())));

test('a join that cannot work is refused with its cause, and uses up nothing', async () => {
  const token = await nodeToken();
  const forPeers = (await at(first, 'POST /invitations', {})).token;
  const refusals = [
    [east, { token }, /would lose its own peers \(hq\)/],
    [first, { token }, /made this token itself/],
    [second, { token: forPeers }, /not a token for nodes/],
    [second, { token: token.slice(0, -3) }, /cut short/],
    [second, { token, name: 'hq' }, /has a node named hq/],
    [second, { token, address: first.tunnel }, /is the address of the node hq/],
    [second, { token, address: '0.0.0.0:7800' }, /cannot dial 0.0.0.0/],
  ];
  for (const [joiner, request, cause] of refusals)
    await expect(at(joiner, 'POST /nodes', request)).rejects.toThrow(cause);
  await expect(at(west, 'POST /peers', { token })).rejects.toThrow(/not a token/);

  await set(second, 'repository.size', '1GiB');
  expect(await second.cli('node', 'join', token)).toMatch(/hq +127\S+ +in-step.*\nhq-2 +127\S+ +this one/);
  await expect(at(west, 'POST /nodes', { token })).rejects.toThrow(/has been used/);
});

test("a node takes the site's name, identity, peers, configuration and users, and keeps what is its own", async () => {
  const [ours, theirs] = await Promise.all([second, first].map((node) => node.status()));
  expect(ours).toMatchObject({ name: 'hq', fingerprint: theirs.fingerprint, tunnel: second.tunnel });
  expect([await settingAt(second, 'compression'), await settingAt(second, 'repository.size')]).toEqual(['lz4', '1GiB']);
  expect(await settingAt(first, 'repository.size')).toBe('10GiB');
  expect(await at(second, 'GET /users')).toMatchObject([{ name: 'ann' }]);
  await until(async () => (await second.status()).peers[0].node === 'hq');
  expect(await alarmsAt(second)).toEqual([]);
});

test('a change follows either way, and the audit names who made it, and where', async () => {
  await at(second, 'POST /subnets', { cidr: '10.1.0.0/16' });
  await until(async () => (await at(east, 'GET /subnets')).some(({ cidr }) => cidr === '10.1.0.0/16'));
  const [made, followed] = await Promise.all(
    [second, first].map((node) => at(node, 'GET /audit', { search: 'Serve a subnet' })),
  );
  const { who, via, action, changes } = made.entries[0];
  expect(followed.entries).toMatchObject([{ who, via, action, changes, from: 'local at node hq-2' }]);
});

test('a link that was added at one node asks for its source address at the other', async () => {
  await at(first, 'POST /links', { name: 'dsl', source: '127.0.0.1', rate: '20Mbit' });
  expect((await untilAlarm(second, 'link-without-source')).cause).toMatch(/the link dsl/);
  await at(second, 'PUT /links/:name', { name: 'dsl', source: '127.0.0.2', revision: '*' });
  expect((await alarmsAt(second)).map(({ code }) => code)).not.toContain('link-without-source');
  await at(second, 'DELETE /links/:name', { name: 'dsl', revision: '*' });
  await until(async () => !(await at(first, 'GET /links')).links.length);
});

test('a node manages a site, and opens TLS, though the other node serves the only peer', async () => {
  await east.cli('hub', 'agree', 'hq');
  await until(async () =>
    (await at(second, 'GET /sites')).sites.some(({ state, isManaged }) => state === 'up' && isManaged),
  );
  expect(await second.json('status', '--site', 'east')).toMatchObject({ name: 'east' });
  await at(first, 'POST /tls/authority', { domains: ['example.com'] });
  await until(async () => (await at(second, 'GET /tls')).authority?.hasKey);
});

test('only a listed proxy is told whether a node is ready', async () => {
  const check = () =>
    readAll(
      dial(second.tunnel)
        .on('error', () => {})
        .end('wanopt?\n'),
    ).then(String, () => 'reset');
  expect(await check()).toBe('reset');
  await set(second, 'cluster.proxies', '127.0.0.1');
  expect(await check()).toBe('ready\n');
  await expect(set(second, 'cluster.proxies', 'haproxy')).rejects.toThrow(/not a subnet/);
});

test('behind a proxy, a connection for a branch that another node serves is reset, and does not wait', async () => {
  await set(second, 'tunnel.outageTimeout', '1h');
  await at(east, 'POST /subnets', { cidr: '127.0.0.9/32' });
  await until(async () => (await second.status()).peers[0].subnets.length);
  const [error] = await once(dial(await second.forward('127.0.0.9:9')).resume(), 'error');
  expect(error.code).toBe('ECONNRESET');
});

test('one node dials a peer that the site dials, and a branch takes either for the site after a rollover', async () => {
  await join(first, west);
  await until(async () => (await second.status()).peers.some(({ name, node }) => name === 'west' && node === 'hq'));
  const { fingerprint } = await at(second, 'POST /identity', { retireAfter: '1s' });
  await until(async () => !(await at(second, 'GET /identity')).old);
  expect(west.log).not.toMatch(/connected anew/);
  await first.kill();
  await at(east, 'PUT /peers/:name', { name: 'hq', address: second.tunnel, revision: '*' });
  await Promise.all(['east', 'west'].map((name) => second.untilPeer(name, 'up')));
  expect((await east.status()).peers[0].fingerprint).toBe(fingerprint);
});

test('a node that is not heard raises an alarm, and holds a rollover up', async () => {
  expect((await untilAlarm(second, 'node-unheard')).cause).toContain(`hq is not heard at ${first.tunnel}`);
  await expect(at(second, 'POST /identity', {})).rejects.toThrow(/the node hq is not in step/);
});

test('after both were changed apart, the later configuration wins, a removal holds, and the loser says so', async () => {
  await at(second, 'DELETE /peers/:name', { name: 'west' });
  await set(second, 'compression', 'off');
  await second.stop();
  await first.cli('set', 'compression', 'zstd:3');
  await Promise.all([first, second].map((node) => node.start()));
  await untilInStep();
  for (const node of [first, second])
    expect([await settingAt(node, 'compression'), await peersAt(node)]).toEqual(['zstd:3', ['east']]);
  expect((await untilAlarm(second, 'node-conflict')).cause).toMatch(
    /changed the configuration .* undid "Change a setting"/,
  );
  expect((await alarmsAt(first)).map(({ code }) => code)).not.toContain('node-conflict');
});

test('of two tokens of one name made apart, the earlier raises an alarm until it is restored', async () => {
  await first.stop();
  const { token } = await second.json('token', 'add', 'script', '--role', 'viewer');
  await second.stop();
  await first.start();
  await first.cli('token', 'add', 'script', '--role', 'operator');
  await second.start();
  expect((await untilAlarm(second, 'node-name-conflict')).cause).toMatch(
    /a token named script.* at hq-2, is set aside/,
  );
  const client = await ApiClient.stranger(first);
  const tryToken = async () =>
    (await client.send('GET', '/api/v1/status', undefined, { headers: { authorization: `Bearer ${token}` } })).status;
  expect(await tryToken()).toBe(401);
  expect(await second.cli('node', 'conflict', 'list')).toMatch(/1 +token +script/);
  await second.cli('node', 'conflict', 'restore', '1', '--as', 'script-2');
  await until(async () => (await tryToken()) === 200);
  expect((await alarmsAt(second)).map(({ code }) => code)).not.toContain('node-name-conflict');
});

test('a node that was removed while it was off forgets the site when it returns, and may join again', async () => {
  await expect(at(first, 'DELETE /nodes/:name', { name: 'hq' })).rejects.toThrow(/hq is this node/);
  await second.stop();
  expect((await at(first, 'DELETE /nodes/:name', { name: 'hq-2' })).warning).toMatch(
    /could not be told.*identity roll/,
  );
  await second.start();
  await until(async () => (await second.status()).name === 'hq-2');
  const { peers, fingerprint } = await second.status();
  expect([peers, await at(second, 'GET /nodes'), await settingAt(second, 'cluster.proxies')]).toEqual([[], [], 'none']);
  expect(fingerprint).not.toBe((await first.status()).fingerprint);

  await at(second, 'POST /nodes', { token: await nodeToken() });
  expect(await peersAt(second)).toEqual(['east']);
  expect(await at(second, 'DELETE /nodes/:name', { name: 'hq' })).toEqual({ name: 'hq' });
  expect([await peersAt(first), await peersAt(second)]).toEqual([[], ['east']]);
});
