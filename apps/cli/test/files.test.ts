import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { edited, MiB, noise, peppered } from '../../../packages/dedup/test/samples.js';

const BIN = fileURLToPath(new URL('../../../node_modules/.bin', import.meta.url));
const env = { ...process.env, PATH: `${BIN}:${process.env.PATH}`, TERM: 'xterm' };
/** In CI a missing tool fails its tests. */
const lacks = (tool) => !process.env.CI && spawnSync(tool, ['--version']).error !== undefined;

const OLD = noise(2 * MiB);
const NEW = edited(Buffer.concat([peppered(OLD.subarray(0, 200_000), 600), OLD.subarray(200_000)]), [
  [500_000, 3000, 10],
  [1_500_000, 0, 70_000],
]);

let dir;
const path = (name) => join(dir, name);
const holds = (name, bytes) => fs.readFileSync(path(name)).equals(bytes);
const sizeOf = (name) => fs.statSync(path(name)).size;
const shell = (line) => spawnSync('bash', ['-eo', 'pipefail', '-c', line], { cwd: dir, env, encoding: 'utf8' });

function run(line) {
  const { status, stdout, stderr } = shell(line);
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  return stdout;
}

/** The command fails with one line, and leaves the directory as it was. */
function expectRefusal(line, message) {
  const contents = () => fs.readdirSync(dir).map((name) => [name, fs.statSync(path(name)).mtimeMs, sizeOf(name)]);
  const before = contents();
  const { status, stderr } = shell(line);
  expect(stderr).toMatch(/^wanopt: [^\n]+\. [^\n]+\.\n$/);
  expect(stderr).toMatch(message);
  expect(status).toBe(1);
  expect(contents()).toEqual(before);
}

let made;
beforeEach(() => {
  dir = fs.mkdtempSync(join(tmpdir(), 'wanopt-files-'));
  fs.writeFileSync(path('old'), OLD);
  fs.writeFileSync(path('new'), NEW);
  if (!made) {
    run('wanopt signature old sig; wanopt delta sig new delta');
    made = { sig: fs.readFileSync(path('sig')), delta: fs.readFileSync(path('delta')) };
  }
  for (const [name, bytes] of Object.entries(made)) fs.writeFileSync(path(name), bytes);
});
afterEach(() => fs.rmSync(dir, { recursive: true }));

test('signature, delta and patch rebuild a file, and --json says how', () => {
  const [signature, delta, patch] = [
    'signature --block-size 2KiB old sig',
    'delta sig new delta',
    'patch old delta out',
  ].map((command) => JSON.parse(run(`wanopt ${command} --json`)));
  expect(holds('out', NEW)).toBe(true);
  expect(signature).toMatchObject({ basisBytes: OLD.length, blockSize: 2048, signatureBytes: sizeOf('sig') });
  expect(delta).toMatchObject({ newBytes: NEW.length, deltaBytes: sizeOf('delta') });
  expect(delta.copiedBytes + delta.literalBytes).toBe(NEW.length);
  expect(delta.deltaBytes).toBeLessThan(NEW.length / 5);
  expect(patch).toEqual({ ...delta, verified: true });
});

test('the three work as one pipeline', () => {
  run('cat old | wanopt signature - | wanopt delta - new | wanopt patch old | cmp - new');
});

describe.skipIf(lacks('rdiff'))('with rdiff', () => {
  test('rdiff applies our deltas, and the one from --basis is far smaller', () => {
    run('cat new | wanopt delta --basis old > fine; for d in delta fine; do rdiff patch old $d | cmp - new; done');
    expect(sizeOf('fine')).toBeLessThan(sizeOf('delta') / 2);
  });

  test("we apply rdiff's delta, and say that it could not be verified", () => {
    const summary = run('rdiff signature old | rdiff delta - new | wanopt patch --json old - out');
    expect(holds('out', NEW)).toBe(true);
    expect(JSON.parse(summary).verified).toBe(false);
  });

  test("rdiff's signature is refused by name", () => {
    expectRefusal('rdiff signature /dev/null | wanopt delta - new out', /from rdiff.*`wanopt signature`/);
  });
});

test('patch can replace its own basis, through a link, and keeps its mode', () => {
  run('chmod 751 old; ln -s old link; wanopt patch link delta link');
  expect(holds('old', NEW)).toBe(true);
  expect(fs.lstatSync(path('link')).isSymbolicLink()).toBe(true);
  expect(fs.statSync(path('old')).mode & 0o777).toBe(0o751);
});

test('a named pipe is written to, not replaced', () => {
  run('mkfifo pipe; timeout 60 cmp pipe new & wanopt patch old delta pipe; wait $!; test -p pipe');
});

test('patch copies from past 4 GiB', () => {
  const basis = fs.openSync(path('sparse'), 'w');
  fs.writeSync(basis, 'far', 2 ** 32 + 1);
  fs.closeSync(basis);
  fs.writeFileSync(path('delta'), Buffer.from('727302365100000001000000010300', 'hex'));
  expect(run('wanopt patch sparse delta')).toBe('far');
});

test.each([
  ['a truncated delta', 'head -c 99999 delta | wanopt patch old - old', /delta in stdin is truncated/],
  ['a corrupt delta', '(cat delta; echo) | wanopt patch old - out', /delta in stdin is corrupt/],
  ['a corrupt signature', 'cat sig sig | wanopt delta - new out', /signature in stdin is corrupt/],
  ['a wrong basis', 'wanopt patch /dev/zero delta new', /not this delta's basis/],
  ['a basis that is too short', 'wanopt patch sig delta out', /"sig" is too short/],
  ['swapped arguments', 'wanopt patch delta old out', /"old" is not a delta\. Check the order/],
  ['a delta for a signature', 'wanopt delta delta new out', /is a delta, not a signature/],
  ['--basis with a signature', 'wanopt delta sig new --basis old', /takes the place of the signature/],
  ['a basis in a pipe', 'true | wanopt patch - delta out', /stdin is a pipe/],
  ['stdin twice', 'wanopt delta - - out', /only one/],
  ['--json into the output', 'wanopt signature old --json', /Name an output file/],
  ['appending to an input', 'wanopt patch old delta >> old', /while it is read/],
  ['a block size out of range', 'wanopt signature -b 1MiB old out', /Use 1KiB to 32KiB/],
  ['a missing file', 'wanopt signature absent out', /cannot read "absent": no such file/],
  ['a directory', 'wanopt signature old .', /cannot write ".": it is a directory/],
  ['a full disk', 'wanopt patch old delta > /dev/full', /disk is full/],
  ['a write that fails half way', 'ulimit -f 1000; wanopt patch old delta old', /limit on file size/],
  ['a reader that leaves', 'wanopt patch old delta | true', /closed the pipe/],
])('%s is refused in one line, and harms no file', (_, line, message) => expectRefusal(line, message));

test('a write-protected file is not replaced', () => {
  const asAnyUser = process.getuid() === 0 ? 'setpriv --bounding-set=-dac_override' : '';
  expectRefusal(`chmod 444 new; ${asAnyUser} wanopt signature old new`, /permission denied/);
});

test('an interrupted command leaves nothing behind', async () => {
  const before = fs.readdirSync(dir);
  const child = spawn('wanopt', ['patch', 'old', '-', 'old'], { cwd: dir, env });
  try {
    await vi.waitUntil(() => fs.readdirSync(dir).length > before.length, { timeout: 60_000 });
  } finally {
    child.kill('SIGINT');
  }
  expect(await once(child, 'exit')).toEqual([null, 'SIGINT']);
  expect(fs.readdirSync(dir)).toEqual(before);
  expect(holds('old', OLD)).toBe(true);
});

describe.skipIf(lacks('script'))('on a terminal', () => {
  const onTerminal = (command) => shell(`script -qec '${command}' /dev/null`);

  test('a progress bar fills', () => {
    expect(onTerminal('wanopt patch old delta out').stdout).toMatch(/patch \[-+\] +0%.*\rpatch \[#+\] 100%/s);
  });

  test('binary output is refused', () => {
    const { status, stdout } = onTerminal('wanopt signature old');
    expect(stdout).toMatch(/^wanopt: binary output would garble the terminal/);
    expect(status).toBe(1);
  });
});
