/** Child processes and folders that do not outlive this process, even if it ends without closing them. */
import { spawn } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { hasTool, SEARCH_PATH } from './prerequisite.js';

/** Has the kernel stop a child whose parent was killed, and so could not. */
export const DIE_WITH_PARENT = hasTool('setpriv') ? ['setpriv', '--pdeathsig', 'TERM', '--'] : [];
const REMOVAL = { recursive: true, force: true, maxRetries: 5 };

const children = new Set();
const folders = new Set();

process.on('exit', () => {
  for (const child of children) child.kill('SIGKILL');
  for (const path of folders) rmSync(path, REMOVAL);
});

export function temporaryFolder() {
  const path = mkdtempSync(join(tmpdir(), 'wanopt-'));
  folders.add(path);
  return { path, remove: () => void (folders.delete(path) && rmSync(path, REMOVAL)) };
}

/**
 * Starts a command. `output` grows as it prints; `ended` resolves with `{ status, signal, stdout, stderr }`, and so
 * does `stop`. The options are those of `spawn`, with `env` added to this process's own.
 */
export function launch(words, { env, ...options } = {}) {
  const [command, ...args] = [...DIE_WITH_PARENT, ...words];
  const child = spawn(command, args, { ...options, env: { ...process.env, PATH: SEARCH_PATH, ...env } });
  children.add(child);
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'])
    child[name]?.setEncoding('utf8').on('data', (text) => (output[name] += text));
  child.on('error', (error) => (output.stderr += `${error.message}\n`));
  // A command is free to end without reading its input.
  child.stdin?.on('error', () => {});
  const ended = new Promise((resolve) =>
    child.on('close', (status, signal) => {
      children.delete(child);
      resolve({ status, signal, ...output });
    }),
  );
  const stop = (signal = 'SIGTERM') => {
    child.kill(signal);
    return ended;
  };
  return { child, output, ended, stop, isRunning: () => children.has(child) };
}

/** Runs a command to its end, whatever its status. */
export function execute(words, { input, ...options } = {}) {
  const { child, ended } = launch(words, options);
  child.stdin?.end(input);
  return ended;
}
