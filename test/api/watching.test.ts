import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { heldKey, lastingFlow, sharePair, wanCost } from '../e2e/fixtures.js';
import { ApiClient, MiB, noise, PASSWORD, until } from '../harness/index.js';
import { V1 } from './fixtures.js';

let pair, admin;
sharePair(async (started) => {
  pair = started;
  admin = await ApiClient.withToken(pair.branch, 'admin');
});

const traces = async (after = 0) =>
  (await admin.must('GET', `${V1}/log?limit=5000&after=${after}`)).filter(({ level }) => level === 'trace');
const lastLine = async () => (await admin.must('GET', `${V1}/log?limit=1`))[0].number;

test('the metrics count what has crossed, in lines that Prometheus reads', async () => {
  await wanCost(pair, 'download', noise(MiB));
  const lines = String(await admin.must('GET', '/metrics')).split('\n');
  expect(lines.pop()).toBe('');
  for (const line of lines)
    expect(line).toMatch(/^(# HELP \w+ .+|# TYPE \w+ (gauge|counter)|\w+({(\w+="[^"]*",?)+})? [\d.e-]+)$/);
  expect(lines).toEqual(expect.arrayContaining([`wanopt_lan_bytes_total ${MiB}`, 'wanopt_peer_up{peer="hq"} 1']));
});

test('events bring the status as it changes, and word of a change made elsewhere', async () => {
  const response = await admin.open('GET', `${V1}/events`);
  let text = '';
  response.setEncoding('utf8').on('data', (more) => (text += more));
  expect(response.headers['content-type']).toBe('text/event-stream');
  await wanCost(pair, 'download', noise(MiB));
  await until(() => text.includes(`"bytes":{"lan":${2 * MiB},`));
  expect(text).not.toContain('event: change');
  await pair.branch.cli('set', 'wan.uploadRate', '20Mbit');
  await until(() => text.includes('\n\nevent: change\ndata: {}\n\n'));
  response.destroy();
});

test('one flow can be found, traced while it runs, and left alone again', async () => {
  const [checkOne, checkOther] = [await lastingFlow(pair), await lastingFlow(pair)];
  const [{ id, client }] = (await pair.branch.json('flows')).flows;
  expect(await pair.branch.json('flows', '--search', `HQ ${client}`)).toMatchObject({ total: 1, flows: [{ id }] });
  expect(await pair.branch.json('flow', 'trace', String(id), 'detail')).toMatchObject({ trace: 'detail' });
  await checkOther();
  await checkOne();
  await until(async () => (await traces()).some(({ fields }) => fields.lanOut === 40_000));
  expect(new Set((await traces()).map(({ fields }) => fields.id))).toEqual(new Set([id]));

  await pair.branch.cli('flow', 'trace', String(id), 'off');
  const after = await lastLine();
  await checkOne();
  expect(await traces(after)).toEqual([]);
});

test('each module is traced from the moment it is asked for, and the support bundle still holds no secret', async () => {
  const { branch } = pair;
  const modules = ['api', 'flows', 'repository', 'tunnel'];
  const after = await lastLine();
  const text = `settings:\n${modules.map((module) => `  trace.${module}: detail\n`).join('')}`;
  await admin.must('PUT', `${V1}/config`, { text, revision: '*' });
  pair.link.cut();
  pair.link.restore();
  const payload = Buffer.from('the payroll for May, '.repeat(50));
  await wanCost(pair, 'upload', payload);
  await ApiClient.signedIn(branch, 'viewer');
  const lines = await traces(after);
  expect([...new Set(lines.map(({ fields }) => fields.module))].sort()).toEqual(modules);
  expect(lines).toContainEqual(expect.objectContaining({ message: 'heard hello' }));

  const file = join(branch.dir, 'bundle.json.gz');
  await branch.cli('support-bundle', file);
  const bundle = gunzipSync(readFileSync(file)).toString();
  expect(JSON.parse(bundle)).toMatchObject({ status: { name: 'branch' }, log: expect.arrayContaining([lines[0]]) });
  expect(JSON.parse(bundle).counters).toContainEqual({
    module: 'tunnel',
    peer: 'hq',
    name: 'protocolErrors',
    value: 0,
  });
  const keys = [pair.hq, branch].flatMap((end) => ['hex', 'base64'].map((form) => heldKey(end).toString(form)));
  for (const secret of [
    ...keys,
    'payroll',
    'PRIVATE KEY',
    'scrypt',
    'Buffer',
    PASSWORD,
    admin.headers.authorization.slice(-20),
  ]) {
    expect(bundle + branch.log).not.toContain(secret);
  }
  expect((await branch.attempt('support-bundle', file)).stderr).toMatch(/EEXIST/);
});

test('the log says who did what only to those who may read the audit', async () => {
  const operator = await ApiClient.withToken(pair.branch, 'operator');
  const deeds = async (client) => (await client.must('GET', `${V1}/log?limit=5000`)).filter(({ fields }) => fields.who);
  expect(await deeds(admin)).not.toEqual([]);
  expect(await deeds(operator)).toEqual([]);
});
