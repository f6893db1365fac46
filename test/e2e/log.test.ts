import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { Appliance, dial, drain, until } from '../harness/index.js';
import { heldKey, lastingFlow, owned, sabotage, selectOne, setFault, sharePair, wanCost } from './fixtures.js';

let pair;
sharePair((started) => (pair = started), { prepare: ({ hq }) => sabotage(hq) });

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const entries = ({ log }) =>
  log
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line));

test('the log is JSON, says when an alarm comes and goes, and holds no token, key or payload', async () => {
  const [payload, token] = ['the payroll for May', await pair.hq.invite('--address', pair.hq.tunnel)];
  const other = await owned(Appliance.running('other'));
  await other.attempt('join', token.slice(0, -3));
  await other.cli('join', token);
  await wanCost(pair, 'upload', Buffer.from(payload));
  await drain(dial(pair.hq.tunnel).end(payload));
  await other.stop();
  const untilLogged = (msg) =>
    until(() => entries(pair.hq).some((entry) => entry.msg === msg && entry.code === 'peer-down'));
  await untilLogged('alarm');
  await pair.hq.cli('peer', 'remove', 'other');
  await untilLogged('alarm is over');

  const keys = [pair.hq, pair.branch].flatMap((appliance) => [
    ...['hex', 'base64'].map((form) => heldKey(appliance).toString(form)),
    selectOne(join(appliance.dir, 'state.db'), 'SELECT key FROM identities').split('\n')[2],
  ]);
  for (const appliance of [pair.hq, pair.branch, other]) {
    for (const entry of entries(appliance))
      expect(Object.keys(entry)).toEqual(expect.arrayContaining(['level', 'time', 'msg']));
    for (const secret of [payload, token.slice(-24, -4), ...keys]) expect(appliance.log).not.toContain(secret);
  }
});

test('a message is written 30 times in a minute, and the next says how many were not', async () => {
  await pair.hq.restart();
  await pair.untilUp();
  const checkFlow = await lastingFlow(pair);
  const flap = async () => {
    pair.link.cut();
    pair.link.restore();
    await checkFlow();
  };
  for (let lanes = 1; lanes < 35; lanes++) await flap();
  await pair.hq.status();
  setFault(pair.hq, 'a-minute-later');
  await flap();
  const ups = () => entries(pair.hq).filter(({ msg }) => msg === 'peer is up');
  await until(() => ups().length > 30);
  expect(ups().map(({ suppressed }) => suppressed)).toEqual([...Array(30), 5]);
});

test('the manual lists every alarm that there is, and no other', () => {
  const folder = join(ROOT, 'apps/api/src');
  const files = readdirSync(folder, { recursive: true, encoding: 'utf8' }).filter((name) => name.endsWith('.ts'));
  const paths = [...files.map((name) => join(folder, name)), join(ROOT, 'apps/agent/src/bridging/path-faults.ts')];
  const source = paths.map((path) => readFileSync(path, 'utf8')).join('\n');
  const raised = source
    .match(/\bcode: [^,\n]+/g)!
    .flatMap((text) => text.match(/(?<=(code:|[?:]) ')[a-z]+(-[a-z]+)*(?=')/g) ?? []);
  const [section] = /^## Alarms$.*?^## /ms.exec(readFileSync(join(ROOT, 'docs/operations.md'), 'utf8'))!;
  expect(new Set(section.match(/(?<=^\| `)[^`]+/gm))).toEqual(new Set(raised));
});
