import { describe, expect, test } from 'vitest';
import { until } from '../../../test/harness/waiting.js';
import { adaptFakeSocket } from './fake-socket.js';
import { frameOf, NEGOTIATE, RESPONSE } from './smb-messages.js';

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
});
