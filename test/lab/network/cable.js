import { mkdirSync, renameSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { launch, until } from '../../harness/index.js';
import { succeed } from './namespace.js';

const pathOf = (relative) => fileURLToPath(new URL(relative, import.meta.url));
const SOURCES = ['relay.c', 'fragment.c', 'fragment.h'].map((name) => pathOf(`../relay/${name}`));
const RELAY = pathOf('../build/relay');
/** Frames wait here while the relay waits for a core. */
const TAP_QUEUE_FRAMES = 10_000;

let compiled;

async function compileRelay() {
  const changedAtMs = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  if (SOURCES.every((source) => changedAtMs(source) < changedAtMs(RELAY))) return;
  mkdirSync(dirname(RELAY), { recursive: true });
  // Another lab may be compiling it too, or running it.
  const draft = `${RELAY}.${process.pid}`;
  await succeed(['cc', '-O2', '-Wall', '-Wextra', '-o', draft, ...SOURCES.filter((source) => source.endsWith('.c'))]);
  renameSync(draft, RELAY);
}

/** A perfect cable. Each end is `[namespace, interface]`, and is left down. */
export function plug([near, nearName], [far, farName]) {
  return near.ip(`link add name ${nearName} type veth peer name ${farName} netns ${far.name}`);
}

/** A cable through the relay. Frames cross it at their size on a wire, with no offloads. */
export class FaultyCable {
  #relay;
  #orders = 0;

  static async plug(...ends) {
    await (compiled ??= compileRelay());
    for (const [space, name] of ends) {
      await space.ip(`tuntap add name ${name} mode tap`, `link set ${name} txqueuelen ${TAP_QUEUE_FRAMES}`);
    }
    const cable = new FaultyCable();
    cable.#relay = launch([RELAY, ...ends.flatMap(([space, name]) => [space.file, name])]);
    await cable.impair();
    return cable;
  }

  /** Lets the relay run ahead of all else, since a real wire does not wait for a core. */
  prioritize() {
    return succeed(['chrt', '--fifo', '--pid', '1', String(this.#relay.child.pid)]);
  }

  /**
   * Replaces the faults of both directions. `delayMs` is one way; `loss` and `reorder` are shares of the frames; TCP
   * segments are cut into IP fragments of `fragmentBytes`, a multiple of 8.
   */
  async impair({ delayMs = 0, loss = 0, reorder = 0, fragmentBytes = 0 } = {}) {
    const { child, output, isRunning } = this.#relay;
    const answers = 'ok\n'.repeat(++this.#orders);
    child.stdin.write(`${Math.round(delayMs * 1000)} ${loss} ${reorder} ${fragmentBytes}\n`);
    await until(() => output.stdout.startsWith(answers) || !isRunning(), 'the relay to answer', { pollMs: 2 });
    if (!isRunning()) throw new Error(`the relay ended: ${output.stderr}`);
  }
}
