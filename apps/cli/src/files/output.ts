import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { isatty } from 'node:tty';
import { promisify } from 'node:util';
import { quoted, Refusal } from '@wanopt/config/plain';
import { STANDARD, writeAll } from './descriptors.js';
import type { Input } from './input.js';
import { explainSystemError, IS_DIRECTORY } from './system-errors.js';

const STDOUT = 1;

const isSame = (a: fs.Stats, b: fs.Stats): boolean => a.dev === b.dev && a.ino === b.ino;

/**
 * Where a command writes. A regular file is written under another name, and takes its own only on `commit`, so that it
 * is whole or untouched. Stdout, pipes and devices are written directly. Its failures are refusals.
 */
export class Output {
  readonly isStdout: boolean;
  readonly #path: string;
  readonly #name: string;
  readonly #existing: fs.Stats | undefined;
  #fd: number | undefined;
  #draft: { path: string; target: string } | undefined;
  writtenBytes = 0;

  constructor(path = STANDARD) {
    this.#path = path;
    this.#name = path === STANDARD ? 'stdout' : quoted(path);
    try {
      const stdout = fs.fstatSync(STDOUT);
      this.#existing = path === STANDARD ? stdout : fs.statSync(path, { throwIfNoEntry: false });
      // Such as /dev/stdout. That both are /dev/null does not make them one stream.
      const isAlias = this.#existing && isSame(this.#existing, stdout) && !stdout.isCharacterDevice();
      this.isStdout = path === STANDARD || isAlias === true;
    } catch (error) {
      throw this.#explain(error);
    }
    if (!path) throw new Refusal("the output's name is empty. Name a file, or - for stdout.");
    if (this.#existing?.isDirectory() || path.endsWith('/')) {
      throw new Refusal(`cannot write ${this.#name}: ${IS_DIRECTORY}`);
    }
  }

  get #isDirect(): boolean {
    return this.isStdout || this.#existing?.isFile() === false;
  }

  refuseWritingOver({ stats, name }: Input): void {
    if (this.#isDirect && (stats.isFile() || stats.isBlockDevice()) && isSame(stats, this.#existing!)) {
      throw new Refusal(`writing ${this.#name} would change ${name} while it is read. Name an output file.`);
    }
  }

  async open(): Promise<void> {
    try {
      if (this.isStdout) this.#fd = STDOUT;
      // A named pipe opens only once it has a reader, and signals must be heard meanwhile.
      else if (this.#isDirect) this.#fd = await promisify(fs.open)(this.#path, fs.constants.O_WRONLY);
      else this.#openDraft();
    } catch (error) {
      throw this.#explain(error);
    }
    if (isatty(this.#fd!)) {
      throw new Refusal('binary output would garble the terminal. Name an output file, or redirect stdout.');
    }
  }

  readonly write = async (bytes: Buffer): Promise<void> => {
    try {
      await writeAll(this.#fd!, bytes);
      this.writtenBytes += bytes.length;
    } catch (error) {
      throw this.#explain(error);
    }
  };

  async commit(): Promise<void> {
    if (!this.#draft) return;
    try {
      await promisify(fs.fsync)(this.#fd!);
      fs.renameSync(this.#draft.path, this.#draft.target);
      this.#draft = undefined;
    } catch (error) {
      throw this.#explain(error);
    }
  }

  /** Removes what has not been committed. */
  close(): void {
    if (this.#draft) fs.rmSync(this.#draft.path, { force: true });
    if (this.#fd !== undefined && !this.isStdout) fs.closeSync(this.#fd);
    this.#draft = this.#fd = undefined;
  }

  #openDraft(): void {
    const target = followLinks(this.#path);
    // A rename would replace even a write-protected file.
    if (this.#existing) fs.accessSync(target, fs.constants.W_OK);
    const path = join(dirname(target), `.wanopt-${randomBytes(6).toString('hex')}.part`);
    this.#fd = fs.openSync(path, 'wx', this.#existing ? 0o600 : 0o666);
    this.#draft = { path, target };
    if (this.#existing) inheritAccess(this.#fd, this.#existing);
  }

  #explain(error: unknown): unknown {
    return explainSystemError(error, 'write', this.#name);
  }
}

/** The file that opening `path` would write, which need not exist. A loop of links has already failed `stat`. */
function followLinks(path: string): string {
  const directory = fs.realpathSync.native(dirname(path));
  const real = join(directory, path.slice(path.lastIndexOf('/') + 1));
  const isLink = fs.lstatSync(real, { throwIfNoEntry: false })?.isSymbolicLink();
  return isLink ? followLinks(resolve(directory, fs.readlinkSync(real))) : real;
}

function inheritAccess(fd: number, { uid, gid, mode }: fs.Stats): void {
  // Only root may give a file away, and some file systems have no owners or modes at all.
  for (const change of [
    () => fs.fchownSync(fd, -1, gid),
    () => fs.fchmodSync(fd, mode & 0o777),
    () => fs.fchownSync(fd, uid, -1),
  ]) {
    try {
      change();
    } catch {
      continue;
    }
  }
}
