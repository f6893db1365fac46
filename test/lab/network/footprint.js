/**
 * All that a lab leaves on the machine, and its removal.
 *
 * A lab's namespaces and folder are named after the process that owns them, by its id and the time at which it
 * started. So a later run can tell what a killed run left from what a running one uses.
 */
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, readlinkSync, rmSync, symlinkSync } from 'node:fs';
import { constants } from 'node:os';
import { basename, join } from 'node:path';
import { SEARCH_PATH } from '../../harness/prerequisite.js';

export const NAMESPACE_FILES = '/run/netns';
/** Only root can write here, so what is found here can be trusted. */
const FOLDERS = '/run';
const NAME = /^wanopt-lab-(\d+)-(\d+)-\d+/;
const REMOVAL = { recursive: true, force: true, maxRetries: 5 };

const standing = new Set();
let made = 0;

export class Footprint {
  /** Begins the name of each of its namespaces. */
  name = `wanopt-lab-${process.pid}-${startOf(process.pid)}-${++made}`;
  folder = join(FOLDERS, this.name);

  constructor() {
    if (made === 1) removeAtExit();
    removeWhere(([, pid, start]) => startOf(pid) !== start);
    mkdirSync(join(this.folder, 'adopted'), { recursive: true, mode: 0o700 });
    standing.add(this);
  }

  /** Has a folder that lies elsewhere removed with the rest. */
  adopt(path) {
    symlinkSync(path, join(this.folder, 'adopted', basename(path)));
  }

  remove() {
    if (standing.delete(this)) removeWhere(([name]) => name === this.name);
  }
}

function removeAtExit() {
  process.on('exit', () => standing.forEach((footprint) => footprint.remove()));
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
    process.on(signal, () => process.exit(128 + constants.signals[signal]));
  }
}

/** In clock ticks since boot, or undefined if it has ended. */
function startOf(pid) {
  try {
    const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ').at(-1).split(' ');
    return fields[0] === 'Z' ? undefined : fields[19];
  } catch {
    return undefined;
  }
}

// All below is synchronous, since it also runs as the process exits.

function removeWhere(isChosen) {
  const chosenIn = (folder) => list(folder).filter((name) => NAME.test(name) && isChosen(NAME.exec(name)));
  for (const name of chosenIn(NAMESPACE_FILES)) {
    for (const pid of ip('netns', 'pids', name).match(/\d+/g) ?? []) kill(Number(pid));
    ip('netns', 'delete', name);
  }
  for (const name of chosenIn(FOLDERS)) {
    const adopted = join(FOLDERS, name, 'adopted');
    try {
      for (const link of list(adopted)) rmSync(readlinkSync(join(adopted, link)), REMOVAL);
    } catch (error) {
      // Another run is removing the same leftovers.
      if (error.code !== 'ENOENT') throw error;
    }
    rmSync(join(FOLDERS, name), REMOVAL);
  }
}

function list(folder) {
  return existsSync(folder) ? readdirSync(folder) : [];
}

function ip(...args) {
  return spawnSync('ip', args, { encoding: 'utf8', env: { PATH: SEARCH_PATH } }).stdout ?? '';
}

function kill(pid) {
  try {
    process.kill(pid, 'SIGKILL');
  } catch (error) {
    if (error.code !== 'ESRCH') throw error;
  }
}
