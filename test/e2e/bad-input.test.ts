import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe, expect, test } from 'vitest';
import { Appliance, execute, freeAddress, noise, serve, temporaryFolder, WANOPT } from '../harness/index.js';
import { expectRefusal, owned, sharePair, wanCost } from './fixtures.js';

let pair;
/** What the words in capitals stand for, in the commands below. */
let words;
let squatter;
sharePair(async (started) => {
  pair = started;
  squatter = await serve((socket) => socket.destroy());
  const token = await pair.hq.invite();
  words = {
    FREE: await freeAddress(),
    BUSY: squatter.address,
    TARGET: pair.origin.address,
    FORWARDED: pair.entrance,
    ADMIN: pair.branch.admin,
    OWN_TOKEN: await pair.branch.invite(),
    CUT_TOKEN: token.slice(0, -5),
    MISTYPED_TOKEN: `${token.slice(0, 30)}${token[30] === 'A' ? 'B' : 'A'}${token.slice(31)}`,
    DEAD_TOKEN: await pair.hq.invite('--address', await freeAddress()),
    EMPTY: '',
    TWO_LINES: 'one\ntwo',
  };
});
const folder = temporaryFolder();
afterAll(() => Promise.all([squatter?.close(), folder.remove()]));

const argsOf = (line: string) => line.split(' ').map((word) => words[word] ?? word);
const wanopt = (...args: string[]) => execute([process.execPath, WANOPT, ...args]);

describe('a running appliance refuses in one line, and changes nothing', () => {
  test.each([
    ['forward add nonsense TARGET', /"nonsense" is not HOST:PORT/],
    ['forward add 127.0.0.1:70000 TARGET', /no valid port/],
    ['forward add FREE 127.0.0.1', /is not HOST:PORT/],
    ['forward add FREE 127.0.0.256:80', /neither an IP address nor a host name/],
    ['forward add FREE ::1:80', /is not HOST:PORT/],
    ['forward add FREE TWO_LINES', /is not HOST:PORT/],
    ['forward add BUSY TARGET', /the port is in use/],
    ['forward add ADMIN TARGET', /the port is in use/],
    ['forward add FORWARDED FREE', /already forwards to/],
    ['forward add FREE', /missing required argument/],
    ['forward remove FREE', /no forward listens/],
    ['socks add BUSY', /the port is in use/],
    ['socks add FORWARDED', /the port is in use/],
    ['subnet add 127.0.0.0/33', /is not a subnet/],
    ['subnet add 127.0.0.1/8', /Use 127\.0\.0\.0\/8/],
    ['subnet remove 127.9.0.0/16', /does not serve/],
    ['set repository.size lots', /is not a size/],
    ['set repository.size 1KiB', /out of range/],
    ['set repository.size -5MiB', /unknown option '-5MiB'/],
    ['set repository.size EMPTY', /is not a size/],
    ['set dedup.blockSize 1GiB', /out of range\. Use 1KiB to 32KiB/],
    ['set compression zstd:99', /is not a compression/],
    ['set tunnel.outageTimeout 5', /is not a duration/],
    ['set tunnel.listen BUSY', /the port is in use/],
    ['set admin.listen BUSY', /the port is in use/],
    ['set repository.sise 1GiB', /no setting .* repository\.size/],
    ['set constructor 1', /no setting/],
    ['get ../status', /no setting/],
    ['invite --address nowhere', /is not HOST:PORT/],
    ['invite --expires-in 1000d', /out of range/],
    ['join nonsense', /not a token/],
    ['join CUT_TOKEN', /cut short or mistyped/],
    ['join MISTYPED_TOKEN', /cut short or mistyped/],
    ['join OWN_TOKEN', /made this token itself/],
    ['join DEAD_TOKEN', /hq does not answer at/],
    ['peer remove nobody', /no peer named/],
    ['flows --limit many', /"many" .* Use 1 to 1000000/],
    ['run', /already running/],
    ['init --name again', /already holds an appliance/],
    ['stauts', /unknown command.*status/],
  ])('wanopt %s', async (line, message) => {
    const stored = () => readFileSync(join(pair.branch.dir, 'state.db'));
    const before = stored();
    expectRefusal(await pair.branch.attempt(...argsOf(line)), message);
    expect(stored().equals(before)).toBe(true);
  });

  test('after all of which it listens where it did, and carries traffic', async () => {
    const { admin, tunnel } = pair.branch;
    expect(await pair.branch.status()).toMatchObject({ admin, tunnel, alarms: [], peers: [{ state: 'up' }] });
    for (const address of [admin, tunnel]) await expect(serve(() => {}, { address })).rejects.toThrow('EADDRINUSE');
    await wanCost(pair, 'download', noise(1000));
  });
});

test.each([
  ['init --name a/b', /is not a name/],
  ['init --name a --tunnel nowhere', /is not HOST:PORT/],
  ['init --name a --tunnel FREE --admin FREE', /cannot share port/],
  ['run', /no appliance in .* Run `wanopt init`/],
  ['status', /no appliance in/],
])('wanopt %s is refused without making the folder', async (line, message) => {
  const dir = join(folder.path, 'new');
  expectRefusal(await wanopt(...argsOf(line), '--dir', dir), message);
  expect(existsSync(dir)).toBe(false);
});

test('a file is refused as the state folder', async () => {
  writeFileSync(join(folder.path, 'file'), 'mine');
  expectRefusal(await wanopt('init', '--name', 'a', '--dir', join(folder.path, 'file')), /cannot make the folder/);
});

test.each(['tunnel', 'admin'])(
  'run refuses its %s port if it is in use, and starts once that is mended',
  async (kind) => {
    const appliance = await owned(Appliance.create('late', { [kind]: words.BUSY }));
    expectRefusal(await appliance.attempt('run'), /the port is in use/);
    await appliance.cli('set', `${kind}.listen`, await freeAddress());
    await appliance.start();
  },
);

test('run refuses a damaged database, and leaves it as it is', async () => {
  const appliance = await owned(Appliance.create('damaged'));
  const database = join(appliance.dir, 'state.db');
  writeFileSync(database, noise(8192));
  expectRefusal(await appliance.attempt('run'), /cannot open .* restore it from a backup/);
  expect(readFileSync(database).equals(noise(8192))).toBe(true);
});

test('--help names every command, and --version the version', async () => {
  const { stdout } = await wanopt('--help');
  const commands = 'init run invite join peer subnet forward socks status flows get set signature delta patch';
  for (const command of commands.split(' ')) expect(stdout).toMatch(new RegExp(`^  ${command} `, 'm'));
  expect(await wanopt('--version')).toMatchObject({ status: 0, stdout: expect.stringMatching(/^\d+\.\d+\.\d+\n$/) });
});
