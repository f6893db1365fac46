/** A client that reads and writes a file over SMB 2, and a server that grants it an oplock and checks every message id. */
import { BODY, BREAK, CREATE, ECHO, FILE_ID, frameLength, frameOf } from '../../packages/adapters/test/smb-messages.js';
import { messageIn, NEGOTIATE, READ, RESPONSE, WRITE } from '../../packages/adapters/test/smb-messages.js';
import { KiB, noise } from '../harness/index.js';
import type { Endpoint } from './endpoint.js';
import { SMALL_UNKNOWN_FRAMES } from './framed.js';
import { joined, type Random } from './random.js';
import { digestOf, type Script } from './script.js';
import { Signal } from './signal.js';

const FILE_BYTES = 900 * KiB;
const BATCH_OPLOCK = 9;
const END_OF_FILE = 0xc0000011;
/** The server takes this command as its cue for the next of its own steps, so that each comes at a known point. */
const QUERY_INFO = 16;

type Step =
  | { kind: 'read'; count: number; length: number; isPipelined: boolean }
  | { kind: 'seek'; offset: number }
  | { kind: 'write'; bytes: Buffer }
  | { kind: 'client frame' | 'server frame'; bytes: Buffer }
  | { kind: 'break' };

async function nextMessage(endpoint: Endpoint) {
  const start = await endpoint.take(4);
  const content = start && (await endpoint.take(frameLength(start)));
  return content && messageIn(joined(start, content));
}

function readStep(random: Random): Step {
  const length = random.pick(64 * KiB, 64 * KiB, 4096, 60_001);
  return { kind: 'read', count: random.integer(3, 8), length, isPipelined: random.oneIn(6) };
}

function otherStep(random: Random): Step {
  return random.pick<Step>(
    { kind: 'seek', offset: random.integer(0, FILE_BYTES) },
    { kind: 'write', bytes: random.data(5000) },
    { kind: 'client frame', bytes: random.pick(...SMALL_UNKNOWN_FRAMES) },
    { kind: 'server frame', bytes: random.pick(...SMALL_UNKNOWN_FRAMES) },
    { kind: 'break' },
  );
}

export function smbFile(random: Random): Script {
  const steps = random.times(1, 4, () => [readStep(random), ...random.times(0, 2, () => otherStep(random))]).flat();
  steps.push(readStep(random));
  const mostCredits = random.pick(16, 64, 512);
  const ending = random.pick('client closes', 'client resets', 'server closes', 'server resets');
  const clientHasAll = new Signal();

  async function client(endpoint: Endpoint) {
    const seen: string[] = [];
    let nextId = 0;
    let offset = 0;
    const send = (command: number, body?: Buffer) =>
      endpoint.send(frameOf({ command, id: nextId++, body, credits: 16 }));
    /** Up to the next answer. The credits that it grants may differ. */
    const receive = async (): Promise<void> => {
      for (let message; (message = await nextMessage(endpoint));) {
        const { unread, id, command, status, body } = message;
        seen.push(unread ? digestOf(unread) : `id ${id}, command ${command}, status ${status}, ${digestOf(body)}`);
        if (!unread && command !== BREAK) return;
      }
    };
    const ask = (command: number, body?: Buffer) => send(command, body).then(receive);

    await ask(NEGOTIATE);
    await ask(CREATE, BODY.create());
    for (const step of steps) {
      if (step.kind === 'seek') offset = step.offset;
      else if (step.kind === 'write') await ask(WRITE, BODY.write(Math.min(offset, FILE_BYTES), step.bytes));
      else if (step.kind === 'client frame') await endpoint.send(step.bytes);
      else if (step.kind !== 'read') await ask(QUERY_INFO);
      else {
        const first = seen.length;
        for (let read = 0; read < step.count; read++) {
          await (step.isPipelined ? send : ask)(READ, BODY.read(offset, step.length));
          offset += step.length;
        }
        if (!step.isPipelined) continue;
        for (let read = 0; read < step.count; read++) await receive();
        // SMB lets answers come in any order.
        seen.push(...seen.splice(first).sort());
      }
    }
    // The server has all that was sent before this, once it answers.
    await ask(QUERY_INFO);
    clientHasAll.resolve();
    if (ending === 'client resets') return (endpoint.reset(), seen);
    if (ending === 'client closes') await endpoint.halfClose();
    seen.push(await endpoint.untilEnded(), `${endpoint.length} bytes more`);
    if (ending === 'server closes') await endpoint.halfClose();
    return seen;
  }

  async function server(endpoint: Endpoint) {
    const seen: string[] = [];
    const file = noise(FILE_BYTES, 'smb');
    const cues = steps.filter(({ kind }) => kind === 'break' || kind === 'server frame');
    const usableIds = new Set([0]);
    let nextId = 1;
    for (let request; (request = await nextMessage(endpoint));) {
      const { unread, id, command, body } = request;
      if (unread) {
        seen.push(digestOf(unread));
        continue;
      }
      if (!usableIds.delete(id)) seen.push(`the id ${id} was not granted`);
      if (command !== READ && command !== ECHO) seen.push(`command ${command}, ${digestOf(body)}`);
      const credits = Math.min(request.credits, mostCredits - usableIds.size);
      for (let count = 0; count < credits; count++) usableIds.add(nextId++);
      const answer = (more = {}) => endpoint.send(frameOf({ command, id, credits, flags: RESPONSE, ...more }));

      const offset = command === READ || command === WRITE ? body.readUIntLE(8, 6) : 0;
      if (command === WRITE) body.copy(file, offset, 48);
      const cue = command === QUERY_INFO ? cues.shift() : undefined;
      if (cue?.kind === 'server frame') await endpoint.send(cue.bytes);
      if (cue?.kind === 'break') {
        await answer({ command: BREAK, id: -1, credits: 0, body: BODY.break(FILE_ID) });
        file.reverse();
      }
      if (command === CREATE) await answer({ body: BODY.created(FILE_BYTES, { oplock: BATCH_OPLOCK }) });
      else if (command !== READ) await answer();
      else if (offset >= FILE_BYTES) await answer({ status: END_OF_FILE });
      else await answer({ body: BODY.data(file.subarray(offset, offset + body.readUInt32LE(4))) });

      if (command !== QUERY_INFO || cue) continue;
      if (ending === 'server closes') await endpoint.halfClose();
      if (ending === 'server resets') return clientHasAll.promise.then(() => (endpoint.reset(), seen));
    }
    if (ending === 'client closes') await endpoint.halfClose();
    return [...seen, endpoint.ending];
  }

  const describe = (step: Step) => JSON.stringify(step, (key, value) => (key === 'bytes' ? undefined : value));
  return { client, server, summary: [ending, ...steps.map(describe)].join('\n') };
}
