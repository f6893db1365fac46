import crypto from 'node:crypto';
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { join } from 'node:path';
import type { SharedSegments, SignedBlocks } from '@wanopt/dedup';
import { SIGNATURE_BYTES } from '@wanopt/native';
import { Disk } from '../../../repository/src/disk.js';
import { type PairRepository, Quota, Repository } from '../../../repository/src/index.js';
import { pairFolder } from '../../../repository/src/layout.js';
import { makeFolder } from '../../../repository/test/folder.js';
import type { Random } from './random.js';
import type { Time } from './time.js';

const PAIR_ID = 'pair';
const START_MS = Date.UTC(2030, 0);

/** The real repository of one site, on a disk that can be slow, full or damaged. */
export class Drive {
  readonly folder: string;
  limitBytes = 64 * 1024 * 1024;
  latencyMs = 0;
  isFull = false;
  /** Whether all blocks have one of four signatures. */
  collides = false;
  repository: Repository | undefined;
  pair: PairRepository | undefined;

  readonly #time: Time;
  readonly #random: Random;
  #busyUntilMs = 0;
  #hasCrashed = false;

  constructor(folder: string, time: Time, random: Random) {
    this.folder = folder;
    this.#time = time;
    this.#random = random;
  }

  open(): SharedSegments {
    this.#hasCrashed = false;
    this.repository = new Repository(this.folder, new Quota(Quota.allocate(1), 0), this.limitBytes);
    const pair = (this.pair = this.repository.addPair(PAIR_ID));
    const { find, append, mirror } = Object.getPrototypeOf(pair) as PairRepository;
    const weaken = (blocks: SignedBlocks) => ({ ...blocks, signatures: this.#weakened(blocks.signatures) });
    pair.find = (all, at) => find.call(pair, this.#weakened(all.subarray(at, at + SIGNATURE_BYTES)), 0);
    pair.append = (blocks, lane) => append.call(pair, weaken(blocks), lane);
    pair.mirror = (at, blocks, lane) => mirror.call(pair, at, weaken(blocks), lane);
    return pair;
  }

  /** After a crash, what had not reached the disk never does. */
  close(how: 'crash' | 'stop', closed: () => void): void {
    const repository = this.repository!;
    this.repository = undefined;
    this.#hasCrashed = how === 'crash';
    if (this.#hasCrashed) this.pair!.disconnect();
    void repository.close().then(() => this.#time.after(0, closed));
  }

  /** Makes a call to the disk an event of its own, so that the real disk's timing decides nothing. */
  schedule<T>(call: string, work: () => Promise<T>): Promise<T | undefined> {
    this.#busyUntilMs = Math.max(this.#busyUntilMs, this.#time.nowMs() + this.#random.scale(0, this.latencyMs));
    return new Promise((resolve, reject) => {
      this.#time.at(this.#busyUntilMs, async () => {
        if (this.#hasCrashed && call !== 'close') resolve(undefined);
        // Its answer is how long the real disk took.
        else if (call === 'probe' && !this.isFull) resolve(0 as T);
        else if (this.isFull && ['write', 'probe'].includes(call)) reject(new Error('ENOSPC: no space left on device'));
        else await work().then(resolve, reject);
      });
    });
  }

  /** Harms some of the segment files, or of LevelDB's. */
  damage(part: 'segments' | 'signatures'): void {
    const random = this.#random;
    const folder = join(pairFolder(this.folder, PAIR_ID), part);
    if (!fs.existsSync(folder)) return;
    if (random.chance(0.15)) return fs.rmSync(folder, { recursive: true });
    for (const file of fs.readdirSync(folder).sort()) {
      if (/^LO(G|CK)/.test(file) || random.chance(0.5)) continue;
      const path = join(folder, file);
      const bytes = fs.readFileSync(path);
      const at = random.below(bytes.length);
      const harm = random.pick(['delete', 'truncate', 'overwrite', 'overwrite']);
      if (harm === 'delete') fs.rmSync(path);
      else if (harm === 'truncate') fs.truncateSync(path, at);
      else {
        random.bytes(random.scale(1, 5000)).copy(bytes, at);
        fs.writeFileSync(path, bytes);
      }
    }
  }

  backUp(): void {
    this.#replace(`${this.folder}.backup`, this.folder);
  }

  /** With no backup, the folder is simply gone. */
  rollBack(): void {
    this.#replace(this.folder, `${this.folder}.backup`);
  }

  #replace(folder: string, by: string): void {
    fs.rmSync(folder, { recursive: true, force: true });
    if (fs.existsSync(by)) fs.cpSync(by, folder, { recursive: true });
  }

  #weakened(signatures: Buffer): Buffer {
    return this.collides ? Buffer.from(signatures.map((byte, i) => (i % SIGNATURE_BYTES ? 0 : byte & 3))) : signatures;
  }
}

/** Runs `work` with two drives, while the timers, date and random names that a repository uses follow the seed. */
export async function withDrives(time: Time, random: Random, work: (drives: Drive[]) => Promise<void>): Promise<void> {
  const root = makeFolder();
  const drives = ['branch', 'hq'].map((name) => new Drive(join(root, name), time, random));
  const undo: (() => void)[] = [];
  const replace = (owner: object, name: string, value: unknown): void => {
    const real = owner[name];
    undo.push(() => (owner[name] = real));
    owner[name] = value;
  };

  const disks = new Set<Disk>();
  for (const call of ['load', 'write', 'delete', 'probe', 'close']) {
    const real = Disk.prototype[call];
    replace(Disk.prototype, call, function (this: Disk, ...parameters: unknown[]) {
      disks.add(this);
      const drive = drives.find(({ folder }) => this.segmentFolder.startsWith(folder))!;
      return drive.schedule(call, () => real.apply(this, parameters));
    });
  }
  replace(Date, 'now', () => START_MS + Math.floor(time.nowMs()));
  replace(performance, 'now', () => time.nowMs());
  replace(crypto, 'randomBytes', (length: number) => random.bytes(length));
  replace(globalThis, 'setImmediate', (run: () => void) => ({ cancel: time.after(0, run) }));
  replace(globalThis, 'setInterval', (run: () => void, everyMs: number) => {
    const tick = (): void => {
      timer.cancel = time.after(everyMs, tick);
      run();
    };
    const timer = { cancel: time.after(everyMs, tick), unref: () => timer };
    return timer;
  });
  for (const name of ['clearImmediate', 'clearInterval']) replace(globalThis, name, (timer) => timer?.cancel());
  syncBuiltinESMExports();

  try {
    await work(drives);
  } finally {
    for (const step of undo) step();
    syncBuiltinESMExports();
    for (const drive of drives) drive.repository?.trim();
    for (const disk of disks) await disk.close();
    fs.rmSync(root, { recursive: true, force: true });
  }
}
