import { describe, expect, test } from 'vitest';
import { until } from '../../../test/harness/waiting.js';
import { adaptFakeSocket, URGENT } from './fake-socket.js';
import { BODY, CREATE, frameOf, NEGOTIATE, READ, RESPONSE } from './smb-messages.js';

const bytesOf = (text: string) => Buffer.from(text, 'latin1');
const soon = (isSo: () => unknown) => until(isSo, String(isSo), { pollMs: 2 });

/** What a client sends first, and how its server begins to answer. */
const OPENINGS = {
  'plain TCP': [bytesOf('\0send'), bytesOf('here')],
  HTTP: [bytesOf('GET / HTTP/1.1\r\nHost: a\r\n\r\n'), bytesOf('HTTP/1.1 200 OK\r\nContent-Length: 99999999\r\n\r\n')],
  'HTTP/2': [bytesOf('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n'), bytesOf('\xff\xff\xff\0\0\0\0\0\x01')],
  SMB: [frameOf({ command: NEGOTIATE, id: 0 }), frameOf({ command: NEGOTIATE, id: 0, flags: RESPONSE })],
  NFS: [Buffer.from('80000014000000010000000000000002000186a300000003', 'hex'), Buffer.from('80ffffff', 'hex')],
};

describe.each(Object.entries(OPENINGS))('%s', (_, [request, answer]) => {
  async function begin(side: 'client' | 'server', hasEarlyFin: boolean) {
    const end = adaptFakeSocket(side);
    const { socket, adapted, flow } = end;
    if (side === 'client') {
      socket.receive(request);
      if (hasEarlyFin) socket.receiveFin();
      await soon(() => flow.read.length);
      adapted.write(answer);
    } else {
      adapted.write(request);
      await soon(() => socket.written.length);
      socket.receive(answer);
      if (hasEarlyFin) socket.receiveFin();
    }
    await soon(() => flow.read.length && socket.written.length);
    return end;
  }

  test.each([
    ['client', 'never'],
    ['client', 'with its first bytes'],
    ['client', 'later'],
    ['server', 'never'],
    ['server', 'with its first bytes'],
    ['server', 'later'],
  ] as const)('a reset by the %s fails the flow and stops its bytes, when its FIN comes %s', async (side, fin) => {
    const { socket, adapted, flow, memory } = await begin(side, fin === 'with its first bytes');
    if (fin === 'later') socket.receiveFin();
    if (fin !== 'never') await soon(() => flow.hasEnded);
    socket.receiveReset();
    expect(adapted.write(Buffer.alloc(1000))).toBeLessThanOrEqual(0);
    await soon(() => flow.hasFailed);

    const isClean = await new Promise((resolve) => adapted.finish(false, resolve));
    expect([isClean, memory.usedBytes, flow.faults]).toEqual([false, 0, []]);
  });

  test.each(['client', 'server'] as const)("urgent bytes keep their places at the %s's end", async (side) => {
    const marked = (bytes: Buffer, at: number) => [...bytes.subarray(0, at), URGENT + 1, ...bytes.subarray(at), URGENT];
    for (const at of [0, 3, 12, Infinity]) {
      const { socket, adapted, flow, deliver } = adaptFakeSocket(side);
      const [up, down] = [marked(request, at), marked(answer, at)];
      const [fromLan, fromWan] = side === 'client' ? [up, down] : [down, up];
      const steps = [
        async () => {
          socket.receive(fromLan);
          await soon(() => flow.read.length >= fromLan.length);
        },
        async () => {
          deliver(fromWan);
          await soon(() => socket.written.length >= fromWan.length);
        },
      ];
      for (const step of side === 'client' ? steps : steps.reverse()) await step();
      expect([flow.read, socket.written, flow.hasEnded, socket.hasEnded]).toEqual([fromLan, fromWan, false, false]);

      socket.receiveFin();
      adapted.end();
      await soon(() => flow.hasEnded && socket.hasEnded);
      expect(await new Promise((resolve) => adapted.finish(true, resolve))).toBe(true);
    }
  });
});

test('SMB requests are still renumbered after an urgent byte, once reading ahead has begun', async () => {
  const { socket, adapted, flow, deliver } = adaptFakeSocket('client');
  async function exchange(command: number, id: number, body?: Buffer, answerBody?: Buffer) {
    const writtenBytes = socket.written.length;
    flow.read.length = 0;
    socket.receive(frameOf({ command, id, body }));
    await soon(() => flow.read.length);
    deliver(frameOf({ command, id, flags: RESPONSE, credits: 50, body: answerBody }));
    await soon(() => socket.written.length > writtenBytes);
  }
  await exchange(NEGOTIATE, 0);
  await exchange(CREATE, 1, BODY.create(), BODY.created(1_000_000, { oplock: 9 }));
  const readBytes = frameOf({ command: READ, id: 0, body: BODY.read(0, 0) }).length;
  let id = 2;
  for (flow.read.length = 0; flow.read.length <= readBytes; id++) {
    await exchange(READ, id, BODY.read(100 * (id - 2), 100), BODY.data(Buffer.alloc(100)));
  }
  const nextServerId = id - 1 + flow.read.length / readBytes;

  flow.read.length = 0;
  socket.receive([URGENT, ...frameOf({ command: CREATE, id, body: BODY.create() })]);
  deliver([URGENT + 1]);
  await soon(() => flow.read.length > 1 && socket.written.at(-1) === URGENT + 1);
  expect(flow.read).toEqual([URGENT, ...frameOf({ command: CREATE, id: nextServerId, body: BODY.create() })]);
  adapted.abort();
});
