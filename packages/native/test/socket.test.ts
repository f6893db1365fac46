import { setTimeout as sleep } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { AT_MARK, FAILED, Listener, Socket, WOULD_BLOCK } from '@wanopt/native';
import { expect, onTestFinished, test } from 'vitest';
import { KiB, MiB, noise } from '../../dedup/test/samples.js';

const LOOPBACK = { host: '127.0.0.1', port: 0 };

function owned(socket: Socket): Socket {
  onTestFinished(() => socket.reset());
  return socket;
}

const nextEvent = (socket: Socket): Promise<void> =>
  new Promise((resolve) => (socket.onReadable = socket.onWritable = socket.onFailure = resolve));

function listen() {
  let listener!: Listener;
  const accepted = new Promise<number>((resolve) => (listener = new Listener(LOOPBACK, resolve)));
  onTestFinished(() => listener.close());
  return { address: listener.address, accepted: accepted.then((fd) => owned(new Socket(fd))) };
}

async function connected(): Promise<[client: Socket, server: Socket]> {
  const { address, accepted } = listen();
  const client = owned(Socket.connect(address));
  await nextEvent(client);
  return [client, await accepted];
}

async function readAll(socket: Socket): Promise<{ bytes: Buffer; last: number }> {
  const parts: Buffer[] = [];
  for (const space = Buffer.alloc(64 * KiB); ;) {
    const count = socket.read(space, 0, space.length);
    if (count > 0) parts.push(Buffer.from(space.subarray(0, count)));
    else if (count === WOULD_BLOCK) await nextEvent(socket);
    else return { bytes: Buffer.concat(parts), last: count };
  }
}

async function writeAll(socket: Socket, bytes: Buffer): Promise<void> {
  for (let at = socket.write(bytes); at < bytes.length; at += socket.write(bytes, at)) await nextEvent(socket);
}

test('a close delivers every byte, and then the end of the stream', async () => {
  const [client, server] = await connected();
  const sent = noise(8 * MiB);
  const [{ bytes, last }] = await Promise.all([readAll(server), writeAll(client, sent).then(() => client.close())]);
  expect([bytes.equals(sent), last]).toEqual([true, 0]);
});

test('the reply still arrives after a half-close', async () => {
  const [client, server] = await connected();
  expect([client.local, client.remote]).toEqual([server.remote, server.local]);
  client.end();
  expect((await readAll(server)).last).toBe(0);
  server.write(Buffer.from('reply'));
  server.close();
  expect(await readAll(client)).toEqual({ bytes: Buffer.from('reply'), last: 0 });
});

test.each(
  ['a read', 'a write', 'its event'].flatMap((finder) => [false, true].map((stops) => [finder, stops] as const)),
)('a reset that %s finds is never read as the end (stopping at marks: %s)', async (finder, stopsAtMarks) => {
  const [client, server] = await connected();
  const space = Buffer.alloc(10);
  if (stopsAtMarks) server.stopAtMarks();
  client.write(Buffer.from('last words'));
  while (server.peek(space) === WOULD_BLOCK) await nextEvent(server);
  client.reset();
  if (finder === 'a write') while (server.write(space, 0, 1) !== FAILED);
  if (finder === 'its event') while (!server.error) await nextEvent(server);
  expect(await readAll(server)).toEqual({ bytes: Buffer.from('last words'), last: FAILED });
  expect([server.read(space, 0, 10), server.error]).toEqual([FAILED, 'ECONNRESET']);
});

test('a read stops at each urgent byte, whatever was read or reported before it came', async () => {
  const [client, server] = await connected();
  server.stopAtMarks();
  const space = Buffer.alloc(4);
  // The bits of `round` choose how much comes first, and whether events are collected at each of two moments.
  for (let round = 0; round < 6 * 4; round++) {
    const before = 'abcde'.slice(0, round >> 2);
    let text = '';
    const readOnce = (): number => {
      const count = server.read(space, 0, space.length);
      if (count === AT_MARK) text += `<${space.toString('latin1', 0, server.readUrgent(space, 0))}>`;
      else if (count > 0) text += space.toString('latin1', 0, count);
      return count;
    };
    client.write(Buffer.from(before));
    if (round & 1) await sleep(1);
    readOnce();
    client.writeUrgent(Buffer.from('!'));
    client.write(Buffer.from('z'));
    if (round & 2) await sleep(1);
    while (!text.endsWith('z')) if (readOnce() === WOULD_BLOCK) await nextEvent(server);
    expect(text).toBe(`${before}<!>z`);
  }
});

test('a socket that does not stop at marks still reads an urgent byte', async () => {
  const [client, server] = await connected();
  client.writeUrgent(Buffer.from('!'));
  client.close();
  expect(await readAll(server)).toEqual({ bytes: Buffer.from('!'), last: 0 });
});

test('the sockets of a thread that is ended are reset', async () => {
  const { address, accepted } = listen();
  const worker = new Worker(new URL('./socket-owner.js', import.meta.url), { workerData: address });
  onTestFinished(async () => void (await worker.terminate()));
  const server = await accepted;
  while (server.peek(Buffer.alloc(1)) === WOULD_BLOCK) await nextEvent(server);
  await worker.terminate();
  expect(await readAll(server)).toEqual({ bytes: Buffer.of(1), last: FAILED });
});

test('a refused connection is a failure with its cause', async () => {
  // The port of a connected socket is ours, and nothing listens on it.
  const [holder] = await connected();
  const socket = owned(Socket.connect(holder.local!));
  await nextEvent(socket);
  expect(socket.error).toBe('ECONNREFUSED');
});

test('a port in use is refused with its cause', () => {
  const { address } = listen();
  expect(() => new Listener(address, () => {})).toThrow('EADDRINUSE');
});
