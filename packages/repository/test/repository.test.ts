import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { cutBlocks, DeltaEncoder, MAX_DELTA_BYTES, type Notice, SEGMENT_END, signBlocks } from '@wanopt/dedup';
import { Level } from 'level';
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { KiB, MiB, noise, split } from '../../dedup/test/samples.js';
import { Catalog } from '../src/catalog.js';
import { Disk } from '../src/disk.js';
import { ObjectSpace, Quota, Repository } from '../src/index.js';
import { forgetOtherPairs, pairFolder } from '../src/layout.js';
import { PAGE_BYTES } from '../src/page.js';
import { makeFolder } from './folder.js';

const KEY = noise(32, 'key');
const BLOCK_SIZE = 4 * KiB;
const FILE = noise(MiB);

let root: string;
/** Its name has a word from a disk's complaints, as an installation's may. */
let folder: string;
const diskCalls = ['load', 'write', 'delete', 'probe'].map((call) => vi.spyOn(Disk.prototype, call as 'write'));

beforeEach(() => {
  root = makeFolder();
  folder = join(root, 'workspace');
  vi.useFakeTimers({ toFake: ['Date', 'performance', 'setInterval', 'clearInterval'] });
  onTestFinished(() => fs.rmSync(root, { recursive: true }));
});
afterEach(() => void vi.useRealTimers());

async function diskIsIdle(): Promise<void> {
  await nextTurn();
  const results = diskCalls.flatMap(({ mock }) => mock.results.map(({ value }) => value));
  for (const call of diskCalls) call.mockClear();
  await Promise.allSettled(results);
  if (results.length) await diskIsIdle();
}

async function passSeconds(seconds: number): Promise<void> {
  for (; seconds > 0; seconds--) {
    vi.advanceTimersByTime(1000);
    await diskIsIdle();
  }
}

/** Opens a pair's repository against a peer that holds whatever this end does. */
async function open({ key = KEY, ...options } = {}) {
  return connect(start(options), key);
}

function start({ id = 'pair', at = folder, limitBytes = 64 * MiB, quota = new Quota(Quota.allocate(1), 0) } = {}) {
  const repository = new Repository(at, quota, limitBytes);
  onTestFinished(() => repository.close());
  return { repository, pair: repository.addPair(id) };
}

async function connect({ repository, pair }, key = KEY) {
  const told: Notice[] = [];
  const tell = (notice: Notice): void => {
    told.push(notice);
    if (notice.kind === 'inventory') queueMicrotask(() => pair.hear(notice));
  };
  pair.connect(key, { tell, inStep() {} });
  await diskIsIdle();
  const lane = pair.openLane();

  /** Returns the share of `file` that had to be sent as literals. */
  const send = async (file: Buffer): Promise<number> => {
    const encoder = new DeltaEncoder();
    let literalBytes = 0;
    for (const [i, part] of [...split(file, MAX_DELTA_BYTES)].entries()) {
      const sequel = (i + 1) * MAX_DELTA_BYTES < file.length ? 'pause' : 'end';
      literalBytes += encoder.encode([part], sequel, { segments: lane.sender, blockSize: BLOCK_SIZE, effort: 'quick' })
        .literals.length;
      await nextTurn();
    }
    await passSeconds(1);
    return literalBytes / file.length;
  };
  return { repository, pair, lane, told, send };
}

async function storeAndStop(): Promise<void> {
  const { repository, send } = await open();
  expect(await send(FILE)).toBe(1);
  await repository.close();
}

const filesIn = (part = ''): string[] =>
  (fs.readdirSync(join(folder, part), { recursive: true }) as string[])
    .map((name) => join(folder, part, name))
    .filter((path) => fs.statSync(path, { throwIfNoEntry: false })?.isFile());
const bytesOnDisk = (): number =>
  filesIn().reduce((sum, path) => sum + (fs.statSync(path, { throwIfNoEntry: false })?.size ?? 0), 0);
const inPair = (...names: string[]): string => join(pairFolder(folder, 'pair'), ...names);

test('what was stored is there after a restart', async () => {
  await storeAndStop();
  expect(await (await open()).send(FILE)).toBe(0);
});

test('a large repository tells its peer not to wait for it, and says when it has loaded', async () => {
  await storeAndStop();
  fs.truncateSync(filesIn('v1/pair/segments')[0]!, 2048 * MiB);
  const { told, send } = await open({ limitBytes: 8192 * MiB });
  expect(told.filter(({ kind }) => kind !== 'reading')).toMatchObject([
    { kind: 'storing', able: false },
    { kind: 'inventory' },
    { kind: 'storing', able: true },
  ]);
  expect(await send(FILE)).toBe(0);
});

test('pages that a busy thread has left waiting go to the disk together', async () => {
  const { lane, pair } = await open({ limitBytes: 8192 * MiB });
  const puts = vi.spyOn(Catalog.prototype, 'put');
  onTestFinished(() => puts.mockRestore());
  const bytes = noise(MiB);
  const blocks = signBlocks(bytes, cutBlocks(bytes, BLOCK_SIZE, true));
  for (let count = 0; count < 32; count++) lane.sender.append(blocks);
  await passSeconds(1);
  expect(puts.mock.calls.length).toBeLessThanOrEqual(2);
  expect(bytesOnDisk()).toBeGreaterThan(32 * MiB);
  expect(pair.figures.fault).toBeUndefined();
});

test('one find in a segment that has gone cold brings all its blocks back', async () => {
  const { lane } = await open();
  const tinyBlocks = (seed: number) =>
    signBlocks(
      noise(MiB, seed),
      Uint32Array.from({ length: MiB / 32 }, (_, block) => 32 * (block + 1)),
    );
  const first = tinyBlocks(0);
  for (let seed = 0; seed < 12; seed++) lane.sender.append(tinyBlocks(seed));
  await passSeconds(1);
  const shareFound = (): number =>
    first.ends.filter((end, block) => lane.sender.find(first.signatures, 20 * block)?.offset === end - 32).length /
    first.ends.length;
  expect(shareFound()).toBeCloseTo(0.1, 1);
  await vi.waitFor(() => expect(shareFound()).toBe(1), 30_000);
});

test('what a bigger repository would have had is estimated to within 15% of a real run', async () => {
  // Popular files and rare ones, of which the smallest size holds a sixth.
  const files = Array.from({ length: 96 }, (_, i) => noise(256 * KiB, `file ${i}`));
  const fetches = [...noise(400, 'fetches')].map((dice) => files[Math.floor(files.length * (dice / 256) ** 2)]);
  const run = async (limitBytes: number) => {
    folder = join(root, String(limitBytes));
    const { repository, send } = await open({ limitBytes });
    let literalBytes = 0;
    for (const file of fetches) literalBytes += file.length * (await send(file));
    const misses = repository.takeMisses();
    await repository.close();
    return { literalBytes, misses };
  };
  const small = await run(4 * MiB);
  for (const times of [2, 4, 8]) {
    const { literalBytes } = await run(times * 4 * MiB);
    const fitting = small.misses.filter(({ sizeBytes }) => sizeBytes <= times * 4 * MiB);
    const estimate = fitting.reduce((sum, { bytes }) => sum + bytes, 0);
    expect(Math.abs(estimate / (small.literalBytes - literalBytes) - 1)).toBeLessThan(0.15);
  }
});

test('a bigger repository is promised nothing for data that is new, that was held, or that was cleared away', async () => {
  const { repository, send } = await open({ limitBytes: 4 * MiB });
  for (let i = 0; i < 12; i++) await send(noise(MiB, `new ${i}`));
  await send(FILE);
  await send(FILE);
  await repository.clear();
  expect(await send(FILE)).toBe(1);
  expect(repository.takeMisses()).toEqual([]);
});

test('a crash loses nothing that is over a second old', async () => {
  await (await open()).send(FILE);
  fs.cpSync(inPair(), pairFolder(folder, 'copy'), { recursive: true });
  expect(await (await open({ id: 'copy' })).send(FILE)).toBe(0);
});

test('the disk shows no stored byte, signature or key, and another key opens nothing', async () => {
  await storeAndStop();
  const disk = Buffer.concat(filesIn().map((path) => fs.readFileSync(path)));
  const { signatures } = signBlocks(FILE, cutBlocks(FILE, BLOCK_SIZE, true));
  const secrets = [KEY, ...[...split(FILE, 16 * KiB)].map((part) => part.subarray(0, 16)), ...split(signatures, 20)];
  expect(disk.length).toBeGreaterThan(FILE.length);
  expect(secrets.filter((secret) => disk.includes(secret))).toEqual([]);

  const { pair, send } = await open({ key: noise(32, 'another') });
  expect(pair.figures.segments).toBe(0);
  expect(await send(FILE)).toBe(1);
});

test('a damaged page costs that page alone, and the peer is told', async () => {
  await storeAndStop();
  const [path] = filesIn('v1/pair/segments');
  fs.writeFileSync(path!, fs.readFileSync(path!).fill(0, 100 * KiB, 101 * KiB));
  const { pair, told, send } = await open();
  expect(await send(FILE)).toBeLessThan(0.07);
  expect(pair.figures.damagedPages).toBe(1);
  expect(told.filter(({ kind }) => kind === 'lost')).toMatchObject([{ range: [PAGE_BYTES, 2 * PAGE_BYTES] }]);
  expect(await send(FILE)).toBe(0);
});

test.each([
  ['names a file that is gone', 'MANIFEST-999999\n'],
  ['names nonsense', 'MAN/\x01\n'],
  ['is cut short', 'MANI'],
])('a LevelDB whose CURRENT %s is replaced', async (_, content) => {
  await storeAndStop();
  fs.writeFileSync(inPair('signatures', 'CURRENT'), content);
  const { pair, send } = await open();
  expect(pair.figures).toMatchObject({ state: 'open', fault: undefined });
  expect([await send(FILE), await send(FILE)]).toEqual([1, 0]);
});

test('a LevelDB that another still has open is waited for, not replaced', async () => {
  const first = await open();
  await first.send(FILE);
  const second = await open();
  expect(second.pair.figures.state).toBe('locked');
  await first.repository.close();
  await passSeconds(4);
  expect(await second.send(FILE)).toBe(0);
});

test('a disk that fails is reported, and used again once it is mended, even if that broke LevelDB', async () => {
  const { pair, told, send } = await open();
  fs.rmSync(inPair('segments'), { recursive: true });
  fs.writeFileSync(inPair('segments'), '');
  await send(FILE);
  expect(pair.figures.fault).toBeDefined();
  expect(told).toContainEqual({ kind: 'storing', able: false });

  fs.rmSync(inPair('segments'));
  fs.writeFileSync(inPair('signatures', 'CURRENT'), 'broken');
  for (let attempt = 0; attempt < 2; attempt++) {
    await passSeconds(4);
    await send(FILE);
  }
  expect(pair.figures.fault).toBeUndefined();
  expect(told.findLast(({ kind }) => kind === 'storing')).toEqual({ kind: 'storing', able: true });
  expect(await send(FILE)).toBe(0);
});

test('what could not be written is not counted as on the disk', async () => {
  const { pair, send } = await open({ limitBytes: 1024 * MiB });
  await send(FILE);
  const [file] = filesIn('v1/pair/segments');
  fs.rmSync(file!);
  fs.mkdirSync(file!);
  await send(noise(3 * MiB, 'unwritten'));
  expect(pair.figures.fault).toContain('EISDIR');
  expect(pair.diskBytes / MiB).toBeCloseTo(1, 1);
});

/** Has a call of the file system fail with `code`, until the returned function is called. */
function failing(owner: object, call: string, code: string): () => void {
  const error = Object.assign(new Error(`${code}: injected`), { code });
  const spy = vi.spyOn(owner as never, call as never) as ReturnType<typeof vi.fn>;
  if (owner === fs.promises) spy.mockRejectedValue(error);
  else {
    spy.mockImplementation(() => {
      throw error;
    });
  }
  syncBuiltinESMExports();
  const restore = (): void => {
    spy.mockRestore();
    syncBuiltinESMExports();
  };
  onTestFinished(restore);
  return restore;
}

const TRANSIENT = ['EMFILE', 'ENFILE', 'ENOMEM', 'EAGAIN', 'EINTR', 'EACCES', 'ESTALE'];

test.each(TRANSIENT)('%s in a read, a check or a copy costs no stored byte', async (code) => {
  await storeAndStop();
  const active = await open();
  const { repository, pair, lane, told, send } = active;
  const restores = [failing(fs, 'openSync', code), failing(fs.promises, 'open', code)];
  const [{ name }] = pair.holdings.all();
  lane.receiver.audit({ kind: 'copy', segment: name, offset: 0, length: FILE.length });
  expect(await send(FILE)).toBe(1);
  expect(pair.figures).toMatchObject({ fault: expect.stringContaining(code), damagedPages: 0 });
  expect(told).toContainEqual({ kind: 'reading', able: false });
  await expect(repository.scrub(() => Infinity)).rejects.toThrow(code);
  await expect(copy(active, startStandby())).rejects.toThrow(code);

  for (const restore of restores) restore();
  await passSeconds(4);
  expect(told.filter(({ kind }) => kind === 'lost')).toEqual([]);
  expect(await send(FILE)).toBe(0);
});

test.each(['readdirSync', 'statSync'])('a start at which %s fails waits, and forgets nothing', async (call) => {
  await storeAndStop();
  const restore = failing(fs, call, 'ENOMEM');
  const { pair, told, send } = await open();
  expect(pair.figures).toMatchObject({ state: 'locked', fault: expect.stringContaining('ENOMEM') });
  expect(told).toEqual([]);
  restore();
  await passSeconds(4);
  expect(await send(FILE)).toBe(0);
});

test.each(['Too many open files', 'Resource temporarily unavailable', 'Interrupted system call', 'Stale file handle'])(
  'a LevelDB that says "%s" is kept',
  async (cause) => {
    await storeAndStop();
    vi.spyOn(Catalog, 'open').mockRejectedValueOnce(new Error(`IO error: ${inPair('signatures')}: ${cause}`));
    const { pair, send } = await open();
    expect(pair.figures.fault).toContain(cause);
    await passSeconds(4);
    expect(await send(FILE)).toBe(0);
  },
);

test('a write waits for a descriptor, and loses nothing', async () => {
  const { repository, told, send } = await open();
  const error = Object.assign(new Error('IO error: 000007.log: Too many open files'), { code: 'LEVEL_IO_ERROR' });
  const batch = vi.spyOn(Level.prototype, 'batch').mockRejectedValueOnce(error as never);
  onTestFinished(() => batch.mockRestore());
  await send(FILE);
  expect(batch.mock.settledResults.map(({ type }) => type)).toEqual(['rejected', 'fulfilled']);
  expect(told.filter(({ kind }) => kind === 'lost')).toEqual([]);
  await repository.close();
  expect(await (await open()).send(FILE)).toBe(0);
});

test.each(TRANSIENT)('%s costs no cached response', async (code) => {
  const newSpace = () => {
    const space = new ObjectSpace(folder, new Quota(Quota.allocate(1), 0));
    onTestFinished(() => space.close());
    return space;
  };
  const space = newSpace();
  await space.open('pair', KEY);
  const object = space.create('pair', 5)!;
  await object.append(Buffer.from('hello'));
  await object.commit('head');
  const restores = ['open', 'readFile', 'writeFile'].map((call) => failing(fs.promises, call, code));
  expect([await object.read(0), await object.commit('newer head')]).toEqual([undefined, false]);
  await expect(newSpace().open('pair', KEY)).rejects.toThrow(code);
  for (const restore of restores) restore();
  expect(String(await object.read(0))).toBe('hello');
  expect(await newSpace().open('pair', KEY)).toMatchObject([{ record: 'head' }]);
});

test('a clock that steps back does not delay the probe of the disk', async () => {
  const { pair, send } = await open();
  fs.rmSync(inPair('segments'), { recursive: true });
  fs.writeFileSync(inPair('segments'), '');
  await send(FILE);
  expect(pair.figures.fault).toBeDefined();
  fs.rmSync(inPair('segments'));
  vi.setSystemTime(Date.now() - 3_600_000);
  await passSeconds(4);
  expect(pair.figures.fault).toBeUndefined();
});

test("after the clock has stepped back, one thread's new segments are still newer than another's old ones", async () => {
  const memory = Quota.allocate(2);
  const ends = [await open({ quota: new Quota(memory, 0) }), await open({ id: 'other', quota: new Quota(memory, 1) })];
  for (const { send } of ends) {
    await send(FILE);
    vi.setSystemTime(Date.now() - 3_600_000);
  }
  const [older, newer] = ends.map(({ pair }) => pair.holdings.oldest.createdAtMs);
  expect(newer).toBeGreaterThan(older);
});

test('a peer that goes on filling a segment which is gone is told so again', async () => {
  const { pair, lane, told } = await open();
  const blocks = signBlocks(FILE, cutBlocks(FILE, BLOCK_SIZE, true));
  const segment = '0123456789abcdef';
  lane.receiver.mirror({ segment, offset: 0 }, blocks);
  await pair.clear();
  told.length = 0;
  lane.receiver.mirror({ segment, offset: MiB }, blocks);
  expect(told).toEqual([{ kind: 'lost', segment, range: [0, SEGMENT_END] }]);
});

test('a disk that falls behind holds a bounded amount of memory, however well the pages compress', async () => {
  const { lane } = await open({ limitBytes: 1024 * MiB });
  const zeros = Buffer.alloc(MiB);
  const blocks = signBlocks(zeros, cutBlocks(zeros, BLOCK_SIZE, true));
  let takenMiB = 0;
  while (takenMiB < 200 && lane.sender.append(blocks)) takenMiB++;
  expect(takenMiB).toBeLessThan(70);
  await diskIsIdle();
  expect(lane.sender.append(blocks)).toBeDefined();
});

test('two threads stay within one size, and the oldest segments of either go first', async () => {
  const [limitBytes, memory] = [16 * MiB, Quota.allocate(2)];
  const a = await open({ id: 'a', limitBytes, quota: new Quota(memory, 0) });
  const b = await open({ id: 'b', limitBytes, quota: new Quota(memory, 1) });
  for (let i = 0; i < 60; i++) {
    await (i < 20 || (i < 40 && i % 2) ? a : b).send(noise(MiB, i));
    expect(bytesOnDisk()).toBeLessThanOrEqual(limitBytes);
  }
  expect(bytesOnDisk()).toBeGreaterThan(0.85 * limitBytes);
  expect(a.pair.figures.segments).toBe(0);
  expect(await b.send(noise(MiB, 50))).toBeLessThan(0.02);
});

test('what is in use stays, and what was least recently used goes', async () => {
  const { send } = await open({ limitBytes: 16 * MiB });
  const [used, unused] = [noise(MiB, 'used'), noise(MiB, 'unused')];
  await send(used);
  await send(unused);
  for (let round = 0; round < 10; round++) {
    await send(noise(4 * MiB, round));
    expect(await send(used)).toBeLessThan(0.02);
  }
  expect(await send(unused)).toBe(1);
});

test('a smaller size takes effect at once', async () => {
  const { repository, send } = await open();
  await send(noise(24 * MiB));
  repository.resize(16 * MiB);
  await diskIsIdle();
  expect(bytesOnDisk()).toBeLessThanOrEqual(16 * MiB);
});

test("one pair cannot cite another's data, and a pair that is removed leaves nothing", async () => {
  await storeAndStop();
  const other = await open({ id: 'other' });
  expect(await other.send(FILE)).toBe(1);
  await other.repository.removePair('other');
  await forgetOtherPairs(folder, []);
  expect(filesIn()).toEqual([]);
});

const startStandby = (options = {}) => start({ at: join(root, 'standby'), ...options });

/** One connection and one round. Resolves with the bytes of pages that it took. */
async function copy(active, standby, meanwhile = async () => {}): Promise<number> {
  const ends = await standby.pair.follow({ kind: 'key', key: active.pair.openKey });
  let bytes = 0;
  for await (const step of active.pair.copyRound(ends)) {
    await standby.pair.follow(step);
    bytes += step.sealed?.length ?? 0;
    await meanwhile();
  }
  await diskIsIdle();
  return bytes;
}

test('a standby has what the active node stored, and takes only what it lacks, also after a restart', async () => {
  const [active, more] = [await open(), noise(5 * MiB, 'more')];
  let standby = startStandby();
  await active.send(FILE);
  expect((await copy(active, standby)) / FILE.length).toBeCloseTo(1);
  await standby.repository.close();
  standby = startStandby();
  await active.send(more);
  expect((await copy(active, standby)) / more.length).toBeCloseTo(1);
  expect(await copy(active, standby)).toBe(0);
  const { send } = await connect(standby);
  for (const file of [FILE, more]) expect(await send(file)).toBe(await active.send(file));
});

test('a standby drops what the active node has dropped, and keeps to its own size', async () => {
  const [active, standby] = [await open(), startStandby({ limitBytes: 4 * MiB })];
  const files = Array.from({ length: 6 }, (_, i) => noise(MiB, `file ${i}`));
  for (const file of files) await active.send(file);
  for (let round = 0; round < 2; round++) await copy(active, standby, () => passSeconds(1));
  const names = ({ pair }) => [...pair.holdings.all()].map(({ name }) => name);
  expect(standby.pair.diskBytes).toBeLessThan(4 * MiB);
  expect(names(standby)).toEqual(names(active).slice(-3));
  await active.pair.clear();
  await copy(active, standby);
  expect(standby.pair.diskBytes).toBe(0);
});

test('a standby that takes over in mid-copy offers only what it told the peer of', async () => {
  const [active, standby] = [await open(), startStandby()];
  const file = noise(8 * MiB, 'long');
  await active.send(file);
  let promoted;
  await copy(active, standby, async () => void (promoted ??= await connect(standby)));
  const told = promoted.told.flatMap(({ holdings = [] }) => holdings.map(({ ranges }) => ranges));
  expect([...standby.pair.holdings.all()].map(({ usable }) => usable.all)).toEqual(told);
  expect(await promoted.send(file)).toBeGreaterThan(0.5);
});

test('a standby refuses another key, and a file that is no segment', async () => {
  const { pair } = startStandby();
  await pair.follow({ kind: 'key', key: KEY });
  await expect(pair.follow({ kind: 'key', key: noise(32, 'other') })).rejects.toThrow('key');
  await expect(pair.follow({ kind: 'stretch', file: '../state.db' })).rejects.toThrow('no segment');
});
