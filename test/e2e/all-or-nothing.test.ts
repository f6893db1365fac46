import { existsSync } from 'node:fs';
import { ask, Folder } from '@wanopt/api/client';
import { expect, test } from 'vitest';
import { ApiClient, Appliance, freeAddress, MiB, noise, Pair, serve, until } from '../harness/index.js';
import { alarmCodes, call, expectRefusal, greeter, lastingFlow, owned, sabotage, setFault } from './fixtures.js';
import { untilAlarm, untilStoring, wanCost } from './fixtures.js';

const at = ({ dir }, key, input?) => ask(new Folder(dir), key, input);
const set = (appliance, key, value) => at(appliance, 'PUT /settings/:key', { key, value, revision: '*' });
const valueAt = async (appliance, key) => (await at(appliance, 'GET /settings/:key', { key })).value;
const sabotagedPair = () => owned(Pair.start({ prepare: (pair) => sabotage(pair.hq) }));

test('an import that is refused for a busy port has evicted nothing and closed nothing', async () => {
  const pair = await owned(Pair.start());
  const file = noise(24 * MiB);
  await untilStoring(pair);
  await wanCost(pair, 'download', file);
  const checkFlow = await lastingFlow(pair);
  const taken = await greeter('mine');
  const free = await freeAddress();
  for (const listeners of [`socks: ['${free}', '${taken.address}']`, `  admin.listen: '${taken.address}'`]) {
    const text = `forwards: []\nsettings:\n  repository.size: 16MiB\n${listeners}`;
    await expect(at(pair.branch, 'PUT /config', { text, revision: '*' })).rejects.toThrow('the port is in use');
  }
  expect(await call(free)).toBe('ECONNREFUSED');
  await checkFlow();
  expect(await wanCost(pair, 'download', file)).toBeLessThan(file.length / 100);
});

test('a listener can take the place of one that it overlaps, unless another program is in the way', async () => {
  const hq = await owned(Appliance.running('hq'));
  const port = hq.tunnel.split(':')[1];
  const other = await serve((socket) => socket.end(), { address: `127.0.0.2:${port}` });
  await expect(set(hq, 'tunnel.listen', `0.0.0.0:${port}`)).rejects.toThrow('the port is in use');
  await other.close();
  await set(hq, 'tunnel.listen', `0.0.0.0:${port}`);
  await expect(set(hq, 'tunnel.listen', `192.0.2.1:${port}`)).rejects.toThrow('this host has no such address');
  const text = `settings: { tunnel.listen: '${hq.admin}', admin.listen: '${hq.tunnel}' }`;
  await at(hq, 'PUT /config', { text, revision: '*' });
  expect(await alarmCodes(hq)).toEqual([]);
  hq.admin = hq.tunnel;
  expect((await (await ApiClient.stranger(hq)).send('GET', '/healthz')).status).toBe(200);
});

test('a change is refused while a thread hangs, and meanwhile people sign in and read what is committed', async () => {
  const { hq } = await sabotagedPair();
  const alice = await ApiClient.signedIn(hq, 'admin', 'alice');
  setFault(hq, 'hang-in-0');
  await until(() => !existsSync(`${hq.dir}/hang-in-0`));
  let isOver = false;
  const change = set(hq, 'compression', 'lz4').finally(() => (isOver = true));
  const refused = expect(change).rejects.toThrow('the thread "peers 0" does not answer, so nothing has changed');
  await alice.signIn('alice');
  expect([await valueAt(hq, 'compression'), isOver]).toEqual(['auto', false]);
  await refused;
  expectRefusal(await hq.attempt('set', 'compression', 'lz4'), /does not answer/);
  expect(await valueAt(hq, 'compression')).toBe('auto');
});

test('a change that a thread is slow to apply is reported as such, and status does not wait for it', async () => {
  const pair = await sabotagedPair();
  const { hq } = pair;
  await untilStoring(pair);
  setFault(hq, 'stuck-writes');
  let isOver = false;
  const removal = at(hq, 'DELETE /peers/:name', { name: 'branch' }).finally(() => (isOver = true));
  await pair.branch.untilPeer('hq', 'down');
  await hq.status();
  expect(isOver).toBe(false);
  expect((await removal).warning).toContain('the thread "peers 0" has not put it into effect yet');
  expect(await alarmCodes(hq)).toContain('change-not-applied');
  setFault(hq, 'stuck-writes', false);
  await untilAlarm(hq, 'change-not-applied', false);
});
