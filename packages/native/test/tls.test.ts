/** Held to Node's own TLS, in both roles. */
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import tls from 'node:tls';
import { closeDescriptor, Listener, Socket, TlsSocket } from '@wanopt/native';
import { createIdentity } from '@wanopt/tunnel/trust';
import { expect, onTestFinished, test } from 'vitest';
import { readBytes } from '../../../test/harness/index.js';
import { KiB, MiB, noise } from '../../dedup/test/samples.js';

const LOOPBACK = { host: '127.0.0.1', port: 0 };
const [OURS, THEIRS] = await Promise.all([createIdentity(), createIdentity()]);
const NODE = { key: THEIRS.key, cert: THEIRS.certificate, rejectUnauthorized: false };

function watched(socket: Socket, servername?: string, recordsPerKey?: number) {
  const ours = new TlsSocket(socket, { ...OURS, servername, recordsPerKey });
  onTestFinished(() => ours.close());
  const chunks: Buffer[] = [];
  return {
    ours,
    secure: new Promise<Buffer>((resolve) => (ours.onSecure = resolve)),
    closed: new Promise<string>((resolve) => (ours.onClose = resolve)),
    resume: () => ours.resume((chunk) => chunks.push(Buffer.from(chunk))),
    heard: () => Buffer.concat(chunks),
  };
}

async function asServer(dial = (to): net.Socket => tls.connect({ ...to, ...NODE }), recordsPerKey?: number) {
  let listener!: Listener;
  const accepted = new Promise<number>((resolve) => (listener = new Listener(LOOPBACK, resolve)));
  const theirs = dial(listener.address).on('error', () => {}) as tls.TLSSocket;
  onTestFinished(() => void (theirs.destroy(), listener.close()));
  return { theirs, ...watched(new Socket(await accepted), undefined, recordsPerKey) };
}

async function asClient() {
  const server = tls.createServer({ ...NODE, requestCert: true }).listen(LOOPBACK);
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  const end = watched(Socket.connect({ ...LOOPBACK, port: server.address().port }), 'pair.wanopt');
  const [theirs] = await once(server, 'secureConnection');
  expect(theirs.servername).toBe('pair.wanopt');
  return { theirs: theirs.on('error', () => {}), ...end };
}

test.each([asServer, asClient])('$name, it shows both certificates, and carries bytes both ways', async (connect) => {
  const { ours, theirs, secure, resume, heard } = await connect();
  const [sent, answer] = [noise(5 * MiB), noise(3 * MiB, 1)];
  // Before anyone listens for them.
  theirs.write(answer);
  expect(await secure).toEqual(new X509Certificate(THEIRS.certificate).raw);
  const done: number[] = [];
  const ends = [1, 16 * KiB + 1, MiB, sent.length];
  ends.forEach((end, i) => ours.write(sent.subarray(ends[i - 1] ?? 0, end), () => done.push(end)));
  resume();
  expect((await readBytes(theirs, sent.length)).equals(sent)).toBe(true);
  await expect.poll(() => heard().equals(answer) && done, { timeout: 30_000 }).toEqual(ends);
  expect(theirs.getProtocol()).toBe('TLSv1.3');
  expect(theirs.getPeerCertificate().raw).toEqual(new X509Certificate(OURS.certificate).raw);
  expect(ours.exportSecret('label', 32)).toEqual(theirs.exportKeyingMaterial(32, 'label', Buffer.alloc(0)));
  expect(ours.carriedBytes.sent / sent.length).toBeCloseTo(1.0015, 3);
});

test('keys are replaced in both directions, though the other end never asks for it', async () => {
  const [RECORD_OVERHEAD, KEY_UPDATE] = [22, 27];
  const { ours, theirs, secure, resume, heard } = await asServer(undefined, 4);
  await secure;
  resume();
  /** Sends records one way and then one back. Resolves with the number of KeyUpdates that each end sent meanwhile. */
  const exchange = async (sent: number, received: number) => {
    const [before, heardBefore] = [{ ...ours.carriedBytes }, heard().length];
    const hear = (records: number) => expect.poll(() => heard().length - heardBefore).toBe(records * 16 * KiB);
    theirs.write(noise(received * 16 * KiB));
    await hear(received);
    const bytes = noise(sent * 16 * KiB, sent);
    ours.write(bytes, () => {});
    expect((await readBytes(theirs, bytes.length)).equals(bytes)).toBe(true);
    theirs.write(noise(16 * KiB));
    await hear(received + 1);
    const updates = (way: string, records: number) =>
      (ours.carriedBytes[way] - before[way] - records * (16 * KiB + RECORD_OVERHEAD)) / KEY_UPDATE;
    return [updates('sent', sent), updates('received', received + 1)];
  };
  expect(await exchange(1, 1)).toEqual([0, 0]);
  expect(await exchange(1, 4), 'for what was received').toEqual([1, 1]);
  const [requests, answers] = await exchange(40, 1);
  expect(requests, 'for what was sent').toBe(10);
  // One update may answer several requests.
  expect(answers).toBeGreaterThanOrEqual(1);
});

test('bytes that came with the end of the handshake are heard first, also by one who resumes at once', async () => {
  const sent = noise(MiB);
  let listener!: Listener;
  const accepted = new Promise<number>((resolve) => (listener = new Listener(LOOPBACK, resolve)));
  onTestFinished(() => listener.close());
  const client = watched(Socket.connect(listener.address), 'pair.wanopt');
  const server = watched(new Socket(await accepted));
  client.ours.onSecure = () => client.ours.write(sent, () => {});
  server.ours.onSecure = server.resume;
  await expect.poll(() => server.heard().length, { timeout: 30_000 }).toBe(sent.length);
  expect(server.heard().equals(sent)).toBe(true);
});

test('what came before the end is heard before the end is', async () => {
  const { theirs, secure, closed, resume, heard } = await asServer();
  theirs.end('last words');
  await secure;
  resume();
  expect([await closed, String(heard())]).toEqual(['the peer closed the connection', 'last words']);
});

test('a forged record ends the connection, and none of it is heard', async () => {
  let tcp!: net.Socket;
  const { theirs, secure, closed, resume, heard } = await asServer((to) => {
    const relay = net.createServer((near) => {
      tcp = net.connect(to).on('error', () => {});
      near
        .on('error', () => {})
        .pipe(tcp)
        .pipe(near);
      relay.close();
    });
    return tls.connect({ ...NODE, path: relay.listen(`\0wanopt-tls-${process.pid}`).address() });
  });
  await secure;
  resume();
  theirs.write('true');
  await expect.poll(() => String(heard())).toBe('true');
  tcp.write(Buffer.concat([Buffer.of(23, 3, 3, 0, 40), noise(40)]));
  expect([await closed, String(heard())]).toEqual([expect.stringContaining('bad record mac'), 'true']);
});

test.each([
  ['no certificate', /certificate/, (to) => tls.connect({ ...to, rejectUnauthorized: false })],
  ['only TLS 1.2', /protocol/, (to) => tls.connect({ ...to, ...NODE, maxVersion: 'TLSv1.2' })],
  ['no TLS', /version|http request/, (to) => net.connect(to).end('GET / HTTP/1.1\r\n\r\n')],
])('a client with %s is turned away with the cause', async (_, cause, dial) => {
  const { secure, closed } = await asServer(dial);
  expect(await Promise.race([secure, closed])).toMatch(cause);
});

test('a key that does not go with its certificate is refused', () => {
  const listener = new Listener(LOOPBACK, closeDescriptor);
  onTestFinished(() => listener.close());
  const socket = Socket.connect(listener.address);
  expect(() => new TlsSocket(socket, { ...OURS, key: THEIRS.key })).toThrow('cannot be used');
  expect(socket.fd).toBe(-1);
});
