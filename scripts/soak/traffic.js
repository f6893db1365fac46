import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { dial, edited, KiB, MiB, noise, prose, readBytes, serve } from '../../test/harness/index.js';

const NOTHING = Buffer.alloc(0);
const ID_BYTES = 4;
const KEPT_FILES = 6;
const HANG_MS = 90_000;

/** Flows of every kind through one forward, each checked at both ends. */
export class Traffic {
  counts = { whole: 0, cancelled: 0, resetByKill: 0, checkedBytes: 0 };
  failures = [];
  /** Flows that are open at any time while this is set may be reset. */
  isKilling = false;
  kills = 0;
  origin;
  #flows = new Map();
  #files = [noise(MiB)];
  #lastId = 0;

  static async open() {
    const traffic = new Traffic();
    traffic.origin = await serve((socket) => traffic.#answer(socket));
    return traffic;
  }

  /** Resolves once `isOver` says so and the last flow has ended. */
  async run(entrance, isOver) {
    const short = () => ({
      up: prose(randomInt(1, 600), randomInt(50)),
      down: noise(randomInt(20 * KiB), randomInt(500)),
    });
    const large = () =>
      [{ down: this.#file() }, { up: this.#file() }, { up: this.#file(), down: this.#file() }][randomInt(3)];
    const stalled = () => ({ up: this.#file(), down: this.#file(), stallMs: randomInt(500, 8000) });
    const cancelled = () => ({ up: this.#file(), down: this.#file(), cancelAtBytes: randomInt(1, 200 * KiB) });
    const users = [...Array(8).fill([short, 100]), [large, 200], [large, 200], [stalled, 200], [cancelled, 1000]];
    await Promise.all(
      users.map(async ([plan, pauseMs]) => {
        while (!isOver()) {
          await this.#flow(entrance, plan());
          await sleep(randomInt(2 * pauseMs));
        }
      }),
    );
  }

  /** Repeated, edited or new. */
  #file() {
    const [known, seed, dice] = [this.#files[randomInt(this.#files.length)], randomInt(2 ** 40), randomInt(10)];
    if (dice < 5) return known;
    const file =
      dice < 8
        ? edited(known, randomInt(1, 30), seed)
        : (dice < 9 ? noise : prose)(randomInt(256 * KiB, 3 * MiB), seed);
    this.#files = [file, ...this.#files].slice(0, KEPT_FILES);
    return file;
  }

  async #flow(entrance, { up = NOTHING, down = NOTHING, stallMs, cancelAtBytes }) {
    const id = ++this.#lastId;
    const flow = { up, down, stallMs };
    const before = { kills: this.kills, wasKilling: this.isKilling };
    this.#flows.set(id, flow);
    const client = dial(entrance);
    client.write(Buffer.from(Uint32Array.of(id).buffer));
    const endings = [await this.#exchange(client, up, down, { stallMs, cancelAtBytes })];
    // A cancelled flow may reach the server later still, and is then reset there.
    this.#flows.delete(id);
    endings.push(await flow.atServer);
    const offence = endings.find((ending) => ![undefined, 'whole', 'reset', 'cancelled'].includes(ending));
    if (offence) this.failures.push(`flow ${id} ${offence}`);
    else if (endings[0] === 'cancelled') this.counts.cancelled++;
    else if (endings.every((ending) => ending === 'whole')) this.counts.whole++;
    else if (before.wasKilling || before.kills !== this.kills) this.counts.resetByKill++;
    else this.failures.push(`flow ${id} broke with no kill: client ${endings[0]}, server ${endings[1]}`);
  }

  async #answer(socket) {
    const id = await readBytes(socket, ID_BYTES).catch(() => undefined);
    const flow = id && this.#flows.get(new Uint32Array(Uint8Array.from(id).buffer)[0]);
    if (flow?.atServer) this.failures.push('a flow reached the server twice');
    if (flow && !socket.destroyed) flow.atServer = this.#exchange(socket, flow.down, flow.up, flow);
    else if (!socket.destroyed) socket.resetAndDestroy();
  }

  /** Sends one thing and expects another. Resolves with `whole`, `reset`, `cancelled`, or what went wrong. */
  #exchange(socket, sent, expected, { stallMs, cancelAtBytes = Infinity }) {
    return new Promise((resolve) => {
      let [gotBytes, ending] = [0, undefined];
      const abort = (why) => {
        ending ??= why;
        if (socket.destroyed || socket.connecting || socket.writableEnded) socket.destroy();
        else socket.resetAndDestroy();
      };
      const hang = setTimeout(() => abort(`hung after ${gotBytes} of ${expected.length} bytes`), HANG_MS);
      socket.write(sent);
      if (!expected.length) socket.end();
      socket.on('data', (chunk) => {
        if (!chunk.equals(expected.subarray(gotBytes, gotBytes + chunk.length)))
          return abort(`had a wrong byte past ${gotBytes}`);
        this.counts.checkedBytes += chunk.length;
        if ((gotBytes += chunk.length) >= cancelAtBytes) abort('cancelled');
        else if (gotBytes === expected.length) socket.end();
      });
      socket.on('end', () => {
        if (gotBytes === expected.length) return;
        // Node reports a reset that comes right behind data as an EOF. An empty write tells them apart.
        socket.write(NOTHING, (error) =>
          abort(error ? 'reset' : `looked complete at ${gotBytes} of ${expected.length} bytes`),
        );
      });
      socket.on('close', () => {
        clearTimeout(hang);
        resolve(ending ?? (gotBytes === expected.length && !socket.failure ? 'whole' : 'reset'));
      });
      if (stallMs) {
        socket.pause();
        setTimeout(() => socket.resume(), stallMs);
      } else socket.resume();
    });
  }
}
