/**
 * Holds a port down for only as long as this process lives and runs.
 *
 * The kernel has no port state that ends with a process, so three things stand in for one. A small watchdog process sets
 * the port down, and sets it up again when its pipe from this process closes or falls silent. The systemd unit sets it up
 * after the whole service has been killed. And a start sets up a port that was left down. The last two know the port by
 * an alternative name, which needs no disk and does not outlast a reboot.
 */
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { ip } from '../tools.js';

/** deploy/systemd/wanopt.service has it too. */
export const HELD_PORT = 'wanopt-held';
const SILENCE_SECONDS = 3;

/** A shell starts at once and is the last thing that a lack of memory kills. If a tool is missing, the port comes up. */
const WATCHDOG = `
trap '' HUP INT TERM PIPE
ip link property add dev "$1" altname ${HELD_PORT} || exit
ip link set dev ${HELD_PORT} down && echo held &&
  while [ -n "$(timeout -s KILL ${SILENCE_SECONDS} dd bs=512 count=1 2>/dev/null)" ]; do :; done
ip link set dev ${HELD_PORT} up && ip link property del dev ${HELD_PORT} altname ${HELD_PORT}
`;

/** Rejects with a `ToolError`, also if no port is held. */
export async function releaseHeldPort(): Promise<void> {
  await ip('link', 'set', 'dev', HELD_PORT, 'up');
  await ip('link', 'property', 'del', 'dev', HELD_PORT, 'altname', HELD_PORT);
}

export class PortHold {
  /** Resolves once the port is down; or with why it could not be set down. */
  readonly started: Promise<string | undefined>;
  readonly #watchdog: ChildProcess;
  readonly #exited: Promise<unknown>;
  #hasEnded = false;

  constructor(port: string) {
    // In a session of its own, so that no signal to this process's group reaches it.
    const watchdog = spawn('sh', ['-c', WATCHDOG, 'wanopt-port-watchdog', port], { detached: true });
    let complaint = '';
    watchdog.stdin?.on('error', () => {});
    watchdog.stderr?.on('data', (text) => (complaint ||= String(text).split('\n')[0]!));
    this.#watchdog = watchdog;
    this.#exited = once(watchdog, 'exit')
      .catch((error: Error) => (complaint = error.message))
      .then(() => (this.#hasEnded = true));
    this.started = new Promise((resolve) => {
      watchdog.stdout?.once('data', () => resolve(undefined));
      void this.#exited.then(() => resolve(complaint || 'its watchdog has exited'));
    });
  }

  /** If the watchdog was killed, the port is still down, and `releaseHeldPort` is due. */
  get hasEnded(): boolean {
    return this.#hasEnded;
  }

  /** Call several times a second. */
  renew(): void {
    this.#watchdog.stdin?.write('.');
  }

  async end(): Promise<void> {
    this.#watchdog.stdin?.destroy();
    // A watchdog that has been stopped must not hold up this process.
    const timeout = setTimeout(() => this.#watchdog.kill('SIGKILL'), SILENCE_SECONDS * 1000);
    await this.#exited;
    clearTimeout(timeout);
  }
}
