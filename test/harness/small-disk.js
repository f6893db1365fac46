import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { DIE_WITH_PARENT, execute, launch } from './processes.js';
import { until } from './waiting.js';

/** Through a user namespace, or else as root. */
const WAYS = [
  { unshare: ['--map-root-user', '--mount'], enter: ['--user', '--mount', '--preserve-credentials'] },
  { unshare: ['--mount'], enter: ['--mount'] },
];
const works = ({ unshare }) => spawnSync('unshare', [...unshare, 'mount', '-t', 'tmpfs', 'none', '/tmp']).status === 0;

/** A tmpfs under an appliance's repository. Its mount namespace is private, so nothing is ever left mounted. */
export class SmallDisk {
  #holder;
  #enter;
  #path;
  #sizeBytes;

  static isPossible() {
    return WAYS.some(works);
  }

  /** The appliance uses it from its next start. What is on it outlasts the appliance's runs. */
  static async under(appliance, sizeBytes) {
    const way = WAYS.find(works);
    const disk = new SmallDisk();
    disk.#path = join(appliance.dir, 'repository');
    disk.#sizeBytes = sizeBytes;
    mkdirSync(disk.#path, { recursive: true });
    const hold = `mount -t tmpfs -o size=${sizeBytes} none "$0" && echo mounted && exec cat`;
    const holder = (disk.#holder = launch(['unshare', ...way.unshare, 'sh', '-c', hold, disk.#path]));
    await until(() => holder.output.stdout || !holder.isRunning(), 'a tmpfs');
    if (!holder.isRunning()) throw new Error(`cannot mount a tmpfs: ${holder.output.stderr}`);
    disk.#enter = ['nsenter', '--target', String(holder.child.pid), ...way.enter];
    // A change of namespace may clear the parent-death signal.
    appliance.prefix = [...disk.#enter, ...DIE_WITH_PARENT, ...appliance.prefix];
    return disk;
  }

  /** Moves the whole state folder of an appliance that is stopped onto one. */
  static async holding(appliance, sizeBytes) {
    const disk = await SmallDisk.under(appliance, sizeBytes);
    cpSync(join(appliance.dir, 'state.db'), join(disk.#seenFromHere, 'state.db'));
    appliance.dir = disk.#seenFromHere;
    return disk;
  }

  /** Takes all the space that is left, until `free`. */
  fill() {
    try {
      writeFileSync(this.#ballast, Buffer.alloc(this.#sizeBytes + 1));
    } catch (error) {
      if (error.code !== 'ENOSPC') throw error;
    }
  }

  free() {
    rmSync(this.#ballast, { force: true });
  }

  /** The kernel refuses while a file on it is open for writing. */
  async setReadOnly(isReadOnly) {
    const options = `remount,bind,${isReadOnly ? 'ro' : 'rw'}`;
    const { status, stderr } = await execute([...this.#enter, 'mount', '-o', options, this.#path]);
    if (status !== 0) throw new Error(`cannot remount the tmpfs: ${stderr}`);
  }

  async close() {
    await this.#holder.stop('SIGKILL');
  }

  get #ballast() {
    return join(this.#seenFromHere, 'ballast');
  }

  get #seenFromHere() {
    return `/proc/${this.#holder.child.pid}/root${this.#path}`;
  }
}
