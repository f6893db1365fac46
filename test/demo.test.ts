import { mkdirSync, readdirSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, expect, test } from 'vitest';
import { chooseSamples, MAX_TOTAL_BYTES } from '../scripts/demo/samples.js';
import {
  dial,
  drain,
  execute,
  KiB,
  launch,
  MiB,
  prerequisite,
  prose,
  temporaryFolder,
  until,
} from './harness/index.js';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const DEMO = join(ROOT, 'scripts/demo.js');

const folder = temporaryFolder();
afterAll(folder.remove);
const path = (name: string) => join(folder.path, name);
mkdirSync(path('tmp'));
writeFileSync(
  path('my notes.txt'),
  prose(300 * KiB)
    .toString()
    .replace(/(.{65}) /g, '$1\n'),
);
writeFileSync(path('tiny'), 'x');
writeFileSync(path('empty'), '');

const options = { cwd: folder.path, env: { WANOPT_IS_BUILT: '1', INIT_CWD: folder.path, TMPDIR: path('tmp') } };
const leftovers = () => readdirSync(path('tmp')).filter((name) => name.startsWith('wanopt-'));

test("the demo fetches the user's file three ways, prints what each cost, and exits clean", async () => {
  const words = ['npm', 'run', '--silent', '--prefix', ROOT, 'demo', '--', 'my notes.txt'];
  const { status, stdout, stderr } = await execute(words, options);
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  expect(stdout).toContain('my notes.txt: 307,200 bytes');
  const rows = [...stdout.matchAll(/^ {2}(\w+) +([\d,]+) +[\d.]+ s +([\d,]+) +[\d.]+ s +[\d.]+% +[\d.]+x$/gm)];
  expect(rows.map((row) => row[1])).toEqual(['cold', 'again', 'edited']);
  const [direct, carried] = [2, 3].map((column) => rows.map((row) => Number(row[column].replaceAll(',', ''))));
  for (const bytes of direct) expect(Math.abs(bytes - 300 * KiB)).toBeLessThan(2 * KiB);
  expect(Math.max(carried[1], carried[2])).toBeLessThan(carried[0] / 5);
  expect(leftovers()).toEqual([]);
});

test('on a terminal the pair stays up with traffic, for the sign-in and the commands that it suggests, until Ctrl-C', async (context) => {
  prerequisite(context, 'script');
  prerequisite(context, 'curl');
  const line = `exec '${process.execPath}' '${DEMO}' tiny`;
  const demo = launch(['script', '--quiet', '--return', '--command', line, '/dev/null'], options);
  await until(() => demo.output.stdout.includes('Ctrl-C') || !demo.isRunning());
  // The last suggestion is for a server of the user's own.
  const commands = demo.output.stdout.match(/^ {2}(curl|\S*\/\S*wanopt).*/gm).slice(0, -1);
  expect(commands).toHaveLength(5);
  const env = { http_proxy: '', all_proxy: '', ALL_PROXY: '' };
  for (const command of commands) expect(await execute(['sh', '-c', command], { env })).toMatchObject({ status: 0 });

  const [url, name, password] = ['Branch', 'User', 'Password'].map(
    (label) => new RegExp(`^ +${label} +(\\S+)`, 'm').exec(demo.output.stdout)![1],
  );
  const curl = ['curl', '--insecure', '--noproxy', '*', '--cookie', path('jar'), '--cookie-jar', path('jar')];
  const credentials = ['--header', 'content-type: application/json', '--data', JSON.stringify({ name, password })];
  await execute([...curl, ...credentials, `${url}api/v1/session`]);
  await until(async () => JSON.parse((await execute([...curl, `${url}api/v1/status`])).stdout).bytes.lan > 400 * KiB);

  demo.child.stdin.write('\x03');
  expect((await demo.ended).status).toBe(0);
  expect((await drain(dial(/http:\/\/([^/]+)/.exec(commands[1])[1]))).ending).toBe('ECONNREFUSED');
  expect(leftovers()).toEqual([]);
});

test('a demo that is stopped while it starts leaves nothing behind', async () => {
  const demo = launch([process.execPath, DEMO, 'tiny'], options);
  await until(() => leftovers().length === 2);
  expect(await demo.stop()).toMatchObject({ status: 143, stderr: '' });
  expect(leftovers()).toEqual([]);
});

test.each([
  ['missing', /there is no such file/],
  ['empty', /is empty/],
  ['tmp', /is a folder/],
  ['/dev/null', /not a regular file/],
])('the demo says in one line why it cannot use %s', async (name, message) => {
  const { status, stdout, stderr } = await execute([process.execPath, DEMO, 'tiny', name], options);
  expect(stderr).toMatch(/^demo: [^\n]+\. [^\n]+\.\n$/);
  expect(stderr).toMatch(message);
  expect({ status, stdout }).toEqual({ status: 1, stdout: '' });
});

test('of a huge file the demo takes only the start, and a small one beside it whole', () => {
  writeFileSync(path('huge'), '');
  truncateSync(path('huge'), 5000 * MiB);
  const samples = chooseSamples(['huge', 'tiny'], folder.path);
  expect(samples.map(({ original }) => original.length)).toEqual([MAX_TOTAL_BYTES - 1, 1]);
  for (const { original, revised } of samples) expect(revised.equals(original)).toBe(false);
});
