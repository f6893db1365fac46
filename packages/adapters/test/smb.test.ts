import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { KiB, MiB, noise } from '../../../test/harness/data.js';
import { stage } from './scene.js';
import { BODY, BREAK, CANCEL, CREATE, ECHO, FILE_ID, frameOf, LEASE_KEY, LOCK, NEGOTIATE } from './smb-messages.js';
import { nextMessage, transformed, UNKNOWN_FRAMES } from './smb-messages.js';
import { NOTIFY, READ, RESPONSE, SIGNED, WRITE } from './smb-messages.js';

const PIECE = 64 * KiB;
const CONTENT = noise(MiB + 100, 'smb');
const STATUS = { endOfFile: 0xc0000011, locked: 0xc0000054, cancelled: 0xc0000120 };
const GRANTS = { batch: { oplock: 9 }, shared: { oplock: 1 }, lease: { lease: 7 } };

/** A client that has opened a file, and a server that grants at most `mostCredits` and checks each id. */
async function opened(grant, { mostCredits = 512, flags = 0, settings = {}, negotiated = undefined } = {}) {
  const { lan, wan, memory, seen, done } = stage('client', settings);
  const server = { file: Buffer.from(CONTENT), isLocked: false, faults: [], unread: [] };
  const usable = new Set([0]);
  let [granted, watching] = [1, undefined];
  const answer = ({ command, id, credits: wish }, more = {}) => {
    const credits = Math.max(usable.size ? 0 : 1, Math.min(wish, mostCredits - usable.size));
    for (let i = 0; i < credits; i++) usable.add(granted++);
    wan.in.push(frameOf({ command, id, credits, flags: flags | RESPONSE, ...more }));
  };
  void (async () => {
    for (let request; (request = await nextMessage(wan.out)); await nextTurn()) {
      const { command, id, body } = request;
      if (request.unread) {
        server.unread.push(request.unread);
        continue;
      }
      if (command !== CANCEL && !usable.delete(id)) server.faults.push(`id ${id} was not granted`);
      if (command === ECHO || command === NEGOTIATE) {
        answer(request, { body: negotiated });
        continue;
      }
      const [length, offset] = [body.readUInt32LE(4), body.readUIntLE(8, 6)];
      if (command === WRITE) body.copy(server.file, offset, 48);
      if (command === LOCK) server.isLocked = !server.isLocked;
      if (command === NOTIFY) watching = request;
      else if (command === CANCEL)
        void (watching?.id === id
          ? answer(watching, { status: STATUS.cancelled })
          : server.faults.push('a stray cancel'));
      else if (command === CREATE) answer(request, { body: BODY.created(CONTENT.length, grant) });
      else if (command !== READ) answer(request);
      else if (server.isLocked || offset >= CONTENT.length)
        answer(request, { status: server.isLocked ? STATUS.locked : STATUS.endOfFile });
      else answer(request, { body: BODY.data(server.file.subarray(offset, offset + length)) });
    }
    wan.in.finish('end');
  })();

  let nextId = 0;
  const send = (command, body?, id = nextId++) => (lan.in.push(frameOf({ command, id, body, flags, credits: 4 })), id);
  const hear = async (id) => {
    const message = await nextMessage(lan.out);
    expect(message.id).toBe(id);
    return message;
  };
  const ask = (command, body?) => hear(send(command, body));
  await ask(NEGOTIATE);
  await ask(CREATE, BODY.create());
  return {
    ...{ seen, send, hear, ask, done, lan, wan, server },
    takeId: () => nextId++,
    /** Expects what the server would say now. */
    async read(offset, length = PIECE) {
      const { status, body } = await ask(READ, BODY.read(offset, length));
      if (server.isLocked || offset >= CONTENT.length)
        expect(status).toBe(server.isLocked ? STATUS.locked : STATUS.endOfFile);
      else expect(body.subarray(16).equals(server.file.subarray(offset, offset + length))).toBe(true);
    },
    /** Another client changes the file, once this one has been told. */
    async changeElsewhere() {
      wan.in.push(
        frameOf({
          command: BREAK,
          id: -1,
          credits: 0,
          flags: RESPONSE,
          body: BODY.break(grant.lease ? LEASE_KEY : FILE_ID),
        }),
      );
      await hear(-1);
      server.file.reverse();
    },
    async close() {
      lan.in.finish('end');
      await done;
      expect({ faults: server.faults, heldBytes: memory.usedBytes }).toEqual({ faults: [], heldBytes: 0 });
    },
  };
}

async function readPieces(client, count) {
  for (let i = 0; i < count; i++) await client.read(i * PIECE);
}

test.each(Object.entries(GRANTS))('a file that is read in order is read ahead: %s', async (_, grant) => {
  const client = await opened(grant);
  await readPieces(client, 18);
  expect(client.seen.figures.smbReadsAnswered).toBe(14);
  await client.close();
});

test.each([
  ['no oplock', { oplock: 0 }, {}],
  ['a lease without read caching', { lease: 2 }, {}],
  ['a signed session', GRANTS.batch, { flags: SIGNED }],
  ['smb.readAhead off', GRANTS.batch, { settings: { 'smb.readAhead': 'off' } }],
])('nothing is read ahead with %s', async (_, grant, options) => {
  const client = await opened(grant, options);
  await readPieces(client, 8);
  expect(client.seen.figures.smbReadAheadBytes).toBeUndefined();
  await client.close();
});

test("a lease's break counts on whichever connection of the client it comes", async () => {
  const [reading, other] = [await opened(GRANTS.lease), await opened(GRANTS.lease)];
  await readPieces(reading, 4);
  await other.changeElsewhere();
  await reading.read(4 * PIECE);
  expect(reading.seen.figures.smbReadsAnswered).toBe(2);
  for (const client of [reading, other]) await client.close();
});

test('a signed request is never renumbered: the connection is reset instead', async () => {
  const client = await opened(GRANTS.batch);
  await readPieces(client, 4);
  client.lan.in.push(frameOf({ command: READ, id: 6, flags: SIGNED, body: BODY.read(0, 1) }));
  await expect(client.done).rejects.toThrow('cannot be given another id');
});

test.each(Object.entries(UNKNOWN_FRAMES))('%s passes both ways once reading ahead has begun', async (_, frame) => {
  const client = await opened(GRANTS.batch);
  await readPieces(client, 4);
  client.lan.in.push(Buffer.from(frame));
  await client.read(4 * PIECE);
  client.wan.in.push(Buffer.from(frame));
  expect((await nextMessage(client.lan.out)).unread.equals(frame)).toBe(true);
  for (let i = 5; i < 18; i++) await client.read(i * PIECE);
  await client.close();
  expect(client.server.unread.map((bytes) => bytes.equals(frame))).toEqual([true]);
});

test('a keepalive does not end reading ahead', async () => {
  const client = await opened(GRANTS.batch);
  for (let i = 0; i < 18; i++) {
    client.lan.in.push(Buffer.from(UNKNOWN_FRAMES['a NetBIOS keepalive']));
    await client.read(i * PIECE);
  }
  expect(client.seen.figures.smbReadsAnswered).toBe(14);
  await client.close();
});

test.each(['lan', 'wan'])(
  'what was read ahead is not used after a frame from the %s that we cannot read',
  async (side) => {
    const client = await opened(GRANTS.batch);
    await readPieces(client, 4);
    for (let turn = 0; turn < 20; turn++) await nextTurn();
    client[side].in.push(Buffer.from(UNKNOWN_FRAMES['an encrypted frame']));
    if (side === 'wan') await nextMessage(client.lan.out);
    client.server.file.reverse();
    await client.read(4 * PIECE);
    await client.close();
  },
);

test.each([
  ['compressed', (id) => transformed(frameOf({ command: LOCK, id }))],
  ['signed', (id) => frameOf({ command: LOCK, id, flags: SIGNED })],
])(
  'a %s request keeps its id, and the server accepts it, if our READs have not taken that id',
  async (_, frameWith) => {
    const client = await opened(GRANTS.batch);
    for (let i = 0; i < 40; i++) await client.read(i * 4096, 4096);
    expect(client.seen.figures.smbReadsAnswered).toBeGreaterThan(30);
    const id = client.takeId();
    client.lan.in.push(frameWith(id));
    await client.hear(id);
    await client.read(40 * 4096, 4096);
    await client.close();
  },
);

test.each([
  ['LZ77', 2, undefined],
  ['no algorithm', 0, 14],
])('a connection that may be compressed is not read ahead: the server chooses %s', async (_, algorithm, answered) => {
  const client = await opened(GRANTS.batch, { negotiated: BODY.negotiated(algorithm) });
  await readPieces(client, 18);
  expect(client.seen.figures.smbReadsAnswered).toBe(answered);
  await client.close();
});

test('compressed SMB is labelled as such, also after a keepalive', async () => {
  const client = await opened(GRANTS.batch);
  for (const name of ['a NetBIOS keepalive', 'a compressed frame']) client.seen.framer.scan(UNKNOWN_FRAMES[name], []);
  expect(client.seen.label).toBe('smb-compressed');
  await client.close();
});

test('through breaks, writes, locks, seeks and cancels, a client reads what the server holds, within its credits', async () => {
  const act = fc.oneof(
    {
      weight: 8,
      arbitrary: fc.record({ kind: fc.constant('read'), length: fc.constantFrom(PIECE, PIECE, 4096, 60_001) }),
    },
    fc.record({ kind: fc.constantFrom('seek', 'write', 'lock', 'cancel', 'break'), offset: fc.nat(MiB) }),
  );
  const cases = [
    fc.constantFrom(...Object.values(GRANTS)),
    fc.constantFrom(1, 4, 8, 512),
    fc.array(act, { minLength: 10, maxLength: 40 }),
  ];
  const property = fc.asyncProperty(...cases, async (grant, mostCredits, acts) => {
    const client = await opened(grant, { mostCredits });
    let at = 0;
    for (const { kind, length, offset } of acts) {
      if (kind === 'read') await client.read((at += length) - length, length);
      else if (kind === 'seek') at = offset;
      else if (kind === 'write')
        await client.ask(WRITE, BODY.write(Math.min(MiB, at + (offset % PIECE)), noise(100, String(offset))));
      else if (kind === 'lock') await client.ask(LOCK);
      else if (kind === 'break') await client.changeElsewhere();
      else
        expect((await client.hear(client.send(CANCEL, undefined, client.send(NOTIFY)))).status).toBe(STATUS.cancelled);
    }
    await client.close();
  });
  await fc.assert(property, { seed: 1, numRuns: 200 });
});
