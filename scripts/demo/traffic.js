import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { Agent, request } from 'node:http';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { edited, KiB, MiB } from '../../test/harness/index.js';
import { Problem, ROOT } from '../setup/steps.js';

const FILE_BYTES = { least: 100 * KiB, most: 4 * MiB };
const PAUSE_MS = { least: 100, most: 2000 };
/** Whether each keeps its connection, as a browser does, or opens one for each file. */
const READERS = [true, true, false];

/** Real files of many kinds, which every checkout has. */
function library() {
  return readdirSync(join(ROOT, 'node_modules'), { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath ?? entry.path, entry.name))
    .filter((path) => {
      const size = statSync(path, { throwIfNoEntry: false })?.size;
      return size >= FILE_BYTES.least && size <= FILE_BYTES.most;
    });
}

/** Fetches files through `forward` for good: by turns new ones, the same again, and edited ones. Some go back. */
export async function keepFetching(forward, pages) {
  const [unseen, seen] = [library(), []];
  const choose = (turn) => {
    if (unseen.length && turn % 3 === 0) seen.push(...unseen.splice(randomInt(unseen.length), 1));
    const file = readFileSync(turn % 3 === 0 ? seen.at(-1) : seen[randomInt(seen.length)]);
    return turn % 3 === 2 ? edited(file, 10, turn) : file;
  };
  let turn = 0;
  const read = async (path, agent) => {
    for (;;) {
      const file = choose(turn++);
      pages.set(path, file);
      const method = randomInt(5) ? 'GET' : 'PUT';
      const arrived = await transfer(`http://${forward}${path}`, method, file, agent).catch(() => undefined);
      if (arrived && !(method === 'GET' ? arrived : pages.get(path)).equals(file)) {
        throw new Problem('a file did not arrive as it was sent. This is a bug; please report it.');
      }
      await sleep(randomInt(PAUSE_MS.least, PAUSE_MS.most));
    }
  };
  await Promise.all(READERS.map((keepAlive, i) => read(`/reader/${i}`, new Agent({ keepAlive }))));
}

/** It rejects if the user ends the connection in the GUI, or takes the forward away. */
async function transfer(url, method, file, agent) {
  const outgoing = request(url, { method, agent }).on('error', () => {});
  const [response] = await once(outgoing.end(method === 'PUT' ? file : undefined), 'response');
  return Buffer.concat(await response.toArray());
}
