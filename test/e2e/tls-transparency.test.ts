/** Whatever works on a direct connection works to a listed host too. Each test has a client address of its own. */
import { constants, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect as connectTcp } from 'node:net';
import { join } from 'node:path';
import { connect, createServer } from 'node:tls';
import { ask, Folder } from '@wanopt/api/client';
import { afterAll, beforeEach, describe, expect, test } from 'vitest';
import { Certificates, execute, freeAddress, hasTool, prerequisite, readBytes, serve } from '../harness/index.js';
import { splitAddress, temporaryFolder, until } from '../harness/index.js';
import { alarmCodes, expectRefusal, owned, sharePair, untilStoring } from './fixtures.js';

const folder = temporaryFolder();
const certificates = new Certificates(folder.path);
const ours = { file: join(folder.path, 'ours.pem'), pem: '' };
const NO_TICKETS = { secureOptions: constants.SSL_OP_NO_TICKET };
const TLS_1_2 = { maxVersion: 'TLSv1.2' };

let pair, issuer, identity, name, client;
let count = 0;
const newClient = () => `127.0.1.${++count}`;

beforeEach((context) => {
  for (const tool of ['openssl', 'curl']) prerequisite(context, tool, hasTool(tool));
  client = newClient();
  name = `host-${count}.example.com`;
});
sharePair(async (started) => {
  pair = started;
  if (!hasTool('openssl')) return;
  issuer = await certificates.authority("The servers' CA", { keyType: 'rsa' });
  identity = await certificates.host(['*.example.com'], { issuer, keyType: 'rsa' });
  await untilStoring(pair);
  await pair.hq.cli('tls', 'trust', 'add', issuer.certFile);
  await pair.branch.cli('set', 'tls.hosts', '*.example.com');
  await pair.branch.cli('tls', 'ca', 'create');
  ours.pem = await pair.branch.cli('tls', 'ca', 'export');
  writeFileSync(ours.file, ours.pem);
});
afterAll(() => folder.remove());

const askBranch = (key, input?) => ask(new Folder(pair.branch.dir), key, input);
const tlsStatus = () => askBranch('GET /tls');
const bypasses = async () => (await tlsStatus()).bypassed.filter(({ host }) => host === name);
const echo = (socket) => socket.pipe(socket);

function tlsServer(options = {}, handle = echo) {
  return createServer({ ...identity, ...options }, (socket) => handle(socket.on('error', () => {})));
}

/** A port at HQ, with a forward to it. `onConnection` is also given how many connections came before. */
async function listen(onConnection) {
  const port = { connections: 0, address: '', entrance: '' };
  port.address = (await owned(serve((socket) => onConnection(socket, port.connections++)))).address;
  port.entrance = await freeAddress();
  await askBranch('POST /forwards', { listen: port.entrance, target: port.address });
  return port;
}

const listenWith = (server) => listen((socket) => server.emit('connection', socket));

async function open(address, options = {}) {
  const ca = [ours.pem, issuer.cert];
  const socket = connect({ ...splitAddress(address), localAddress: client, servername: name, ca, ...options });
  const opened = { socket, session: undefined, isIntercepted: false, certificate: undefined };
  socket.on('session', (session) => (opened.session = session)).on('error', () => {});
  await once(socket, 'secureConnect');
  const { raw } = socket.getPeerCertificate();
  opened.certificate = raw && new X509Certificate(raw);
  opened.isIntercepted = Boolean(opened.certificate?.subject.includes('O=wanopt'));
  return opened;
}

/** Has a request echoed, so that any session ticket has come too. */
async function visit(address, options = {}, request = '\0ping') {
  const opened = await open(address, options);
  opened.socket.write(request);
  expect(String(await readBytes(opened.socket, request.length))).toBe(request);
  const isResumed = opened.socket.isSessionReused();
  opened.socket.end().resume();
  return { ...opened, isResumed };
}

/** Its sessions can be resumed by id as well as by ticket. It greets, unless a connection resumes a session. */
function ftpServer(options, greeting) {
  const sessions = new Map();
  return tlsServer(options, (socket) => socket.resume().write(socket.isSessionReused() ? 'the file' : greeting))
    .on('newSession', (id, session, done) => (sessions.set(id.toString('hex'), session), done()))
    .on('resumeSession', (id, done) => done(null, sessions.get(id.toString('hex')) ?? null));
}

describe.each([
  ['TLS 1.3', {}, {}],
  ['TLS 1.2 with tickets', TLS_1_2, {}],
  ['TLS 1.2 with session ids', { ...TLS_1_2, ...NO_TICKETS }, {}],
  ["a client that offers HTTP's name by ALPN", {}, { ALPNProtocols: ['http/1.1'] }],
])('FTPS by %s', (_, serverOptions, clientOptions) => {
  const GREETING = '220-Welcome\r\n220 Ready\r\n';

  async function expectDownload(server, control) {
    expect(String(await readBytes(control.socket, GREETING.length))).toBe(GREETING);
    expect(control.isIntercepted).toBe(false);
    const port = await listenWith(server);
    const data = await open(port.entrance, { ...clientOptions, session: control.session });
    expect(String(await readBytes(data.socket, 8))).toBe('the file');
    expect(port.connections).toBe(1);
    expect(await bypasses()).toEqual([]);
  }

  test('explicit: a data connection resumes the session, and its port is dialled once', async () => {
    const server = ftpServer(serverOptions, GREETING);
    const port = await listen((socket) => {
      socket.write('220 Hello\r\n');
      socket.once('data', () => socket.write('234 Go on\r\n', () => server.emit('connection', socket)));
    });
    const socket = connectTcp({ ...splitAddress(port.entrance), localAddress: client });
    await readBytes(socket, 11);
    socket.write('AUTH TLS\r\n');
    await readBytes(socket, 11);
    await expectDownload(server, await open(port.entrance, { ...clientOptions, socket }));
  });

  test('implicit, on any port: the greeting shows it, and is remembered', async () => {
    const server = ftpServer(serverOptions, GREETING);
    const port = await listenWith(server);
    // On a loaded machine the first greeting may come late, which the next test covers.
    await readBytes((await open(port.entrance, clientOptions)).socket, GREETING.length);
    const before = port.connections;
    await expectDownload(server, await open(port.entrance, clientOptions));
    expect(port.connections).toBe(before + 1);
  });
});

test('an FTP greeting that comes late is heard, and the next control connection is left alone', async () => {
  const greetings = [];
  const port = await listenWith(tlsServer({}, (socket) => greetings.push(() => socket.write('220 FTP\r\n'))));
  const { socket } = await open(port.entrance);
  (await until(() => greetings[0]))();
  expect(String(await readBytes(socket, 9))).toBe('220 FTP\r\n');
  expect((await open(port.entrance)).isIntercepted).toBe(false);
  expect((await tlsStatus()).skipped).toContainEqual(
    expect.objectContaining({ host: name, cause: expect.stringContaining('FTPS') }),
  );
});

test('in active mode, where the TCP server sends the ClientHello, the session is resumed too', async () => {
  const server = ftpServer({}, '220 FTP\r\n');
  const control = await open((await listenWith(server)).address);
  await readBytes(control.socket, 9);
  const data = new Promise((resolve) => {
    void listen((socket) => resolve(open('127.0.0.1:1', { socket, session: control.session }))).then(({ entrance }) =>
      server.emit('connection', connectTcp(splitAddress(entrance))),
    );
  });
  expect(String(await readBytes((await data).socket, 8))).toBe('the file');
});

test.each(['220 ftp.example.com ESMTP\r\n', '* OK IMAP\r\n', '220 lines\r\nof a file\r\n'])(
  'a server that greets with %j is still intercepted, and dialled once',
  async (greeting) => {
    const port = await listenWith(tlsServer({}, (socket) => socket.write(greeting)));
    const { socket, isIntercepted } = await open(port.entrance);
    expect(String(await readBytes(socket, greeting.length))).toBe(greeting);
    expect([isIntercepted, port.connections]).toEqual([true, 1]);
  },
);

test("HTTPS that offers the real server's session is still intercepted", async () => {
  const port = await listenWith(tlsServer());
  const { session } = await visit(port.address);
  expect(await visit(port.entrance, { session })).toMatchObject({ isResumed: true, isIntercepted: false });
  expect((await visit(port.entrance, { session, ALPNProtocols: ['http/1.1'] })).isIntercepted).toBe(true);
  await visit(port.entrance, {}, 'GET / HTTP/1.1\r\nHost: x\r\n\r\n');
  expect((await visit(port.entrance, { session })).isIntercepted).toBe(true);
});

test.each([
  ['TLS 1.3', {}],
  ['TLS 1.2 by ticket', TLS_1_2],
  ['TLS 1.2 by session id', { ...TLS_1_2, ...NO_TICKETS }],
])('a client resumes its session with us, for that name alone: %s', async (_, options) => {
  const port = await listenWith(tlsServer());
  const { session, isIntercepted } = await visit(port.entrance, options);
  expect(isIntercepted).toBe(true);
  expect((await visit(port.entrance, { ...options, session })).isResumed).toBe(true);
  const elsewhere = { ...options, session, servername: `other-${name}` };
  expect((await visit(port.entrance, elsewhere)).isResumed).toBe(false);
});

test.each([
  ['ECDHE with RSA', { ...TLS_1_2, ciphers: 'ECDHE-RSA-AES128-GCM-SHA256' }],
  ['RSA key exchange', { ...TLS_1_2, ciphers: 'AES128-SHA' }],
  ['the group P-384', { ...TLS_1_2, ecdhCurve: 'secp384r1' }],
])('a client with only %s is served', async (_, options) => {
  expect((await visit((await listenWith(tlsServer())).entrance, options)).isIntercepted).toBe(true);
});

const PSK = Buffer.alloc(32, 1);
const PSK_CLIENT = { pskCallback: () => ({ identity: 'device', psk: PSK }), checkServerIdentity: () => {} };
const OLD = { minVersion: 'TLSv1', maxVersion: 'TLSv1.1', ciphers: 'DEFAULT:@SECLEVEL=0' };

test.each([
  ['a suite that we lack', { ...TLS_1_2, ciphers: 'ECDHE-RSA-CAMELLIA128-SHA256' }, {}],
  ['a TLS 1.3 suite that we lack', { ciphers: 'TLS_AES_128_CCM_SHA256' }, {}],
  ['an odd group', { ...TLS_1_2, ciphers: 'ECDHE-RSA-AES128-SHA', ecdhCurve: 'brainpoolP256r1' }, {}],
  ['RSA signatures, though our CA signs with ECDSA', { sigalgs: 'rsa_pss_rsae_sha256:rsa_pkcs1_sha256' }, {}],
  ['a finite-field group', { ecdhCurve: 'ffdhe2048' }, {}],
  ['TLS 1.1', OLD, {}],
  ['a pre-shared key in TLS 1.2', { ...TLS_1_2, ciphers: 'PSK-AES128-GCM-SHA256' }, PSK_CLIENT],
  ['a pre-shared key in TLS 1.3', { ciphers: 'TLS_AES_128_GCM_SHA256' }, { ...PSK_CLIENT, ALPNProtocols: ['h2'] }],
])('a client with only %s meets the server on its one connection, and is not blamed', async (_, both, own) => {
  const port = await listenWith(tlsServer({ ...both, pskCallback: () => PSK }));
  expect((await visit(port.entrance, { ...both, ...own })).isIntercepted).toBe(false);
  expect(port.connections).toBe(1);
  expect(await bypasses()).toEqual([]);
});

test('once an unverified server has refused a second connection, its ports are dialled only once', async () => {
  const stranger = await certificates.host([name], {});
  const server = tlsServer(stranger);
  const oneShot = () =>
    listen((socket, earlier) => (earlier ? socket.resetAndDestroy() : server.emit('connection', socket)));
  await expect(open((await oneShot()).entrance, { ca: stranger.cert })).rejects.toThrow();
  await until(async () => (await bypasses()).some(({ reason }) => reason === 'one-connection'));
  expect((await visit((await oneShot()).entrance, { ca: stranger.cert })).isIntercepted).toBe(false);
});

describe('a client that refuses our certificate', () => {
  async function refuse(port, localAddress) {
    await expect(open(port.entrance, { ca: issuer.cert, localAddress })).rejects.toThrow();
    return until(async () => (await bypasses()).find((bypass) => bypass.client === localAddress));
  }

  test('is bypassed alone, and an alarm is raised only while most clients refuse', async () => {
    const port = await listenWith(tlsServer());
    const [second, third, fourth] = [newClient(), newClient(), newClient()];
    await refuse(port, second);
    expect((await visit(port.entrance, { ca: issuer.cert, localAddress: second })).isIntercepted).toBe(false);
    expect(await alarmCodes(pair.branch)).toEqual([]);
    expect((await visit(port.entrance)).isIntercepted).toBe(true);
    await refuse(port, third);
    expect(await alarmCodes(pair.branch)).toEqual(['tls-refused']);
    await visit(port.entrance, { localAddress: fourth });
    await until(async () => !(await alarmCodes(pair.branch)).length);

    await pair.branch.cli('tls', 'retry', name, '--client', second);
    expect(await bypasses()).toMatchObject([{ client: third, reason: 'pinned' }]);
    expect((await visit(port.entrance, { localAddress: second })).isIntercepted).toBe(true);
    await pair.branch.cli('tls', 'retry', name);
    expect(await bypasses()).toEqual([]);
  });

  test('is intercepted again when its bypass has expired', async () => {
    const port = await listenWith(tlsServer());
    await pair.branch.cli('set', 'tls.bypassTimeout', '1s');
    await expect(open(port.entrance, { ca: issuer.cert })).rejects.toThrow();
    await until(async () => (await pair.branch.cli('audit')).includes('End bypasses that have expired'));
    expect(await bypasses()).toEqual([]);
    expect((await visit(port.entrance)).isIntercepted).toBe(true);
    await pair.branch.cli('set', 'tls.bypassTimeout', '1d');
  });
});

test("a server's own certificate, or an intermediate CA, can be trusted without its root", async () => {
  const root = await certificates.authority('Unknown root');
  const middle = await certificates.authority('Intermediate', { issuer: root });
  const [own, sibling] = [
    await certificates.host([name], { issuer: middle }),
    await certificates.host([name], { issuer: middle }),
  ];
  const ports = [];
  for (const { cert, key } of [own, sibling])
    ports.push(await listenWith(tlsServer({ key, cert: cert + middle.cert })));
  const intercepted = () =>
    Promise.all(
      ports.map(async ({ entrance }) => (await visit(entrance, { ca: [ours.pem, root.cert] })).isIntercepted),
    );
  await pair.hq.cli('tls', 'trust', 'add', own.certFile);
  expect(await intercepted()).toEqual([true, false]);
  await pair.hq.cli('tls', 'trust', 'add', middle.certFile);
  expect(await intercepted()).toEqual([true, true]);

  const expired = await certificates.host([name], { issuer: middle, days: -1 });
  expectRefusal(await pair.hq.attempt('tls', 'trust', 'add', expired.certFile), /no effect: it expired/);
  const weak = await certificates.authority('Weak', { keyType: 'weak' });
  expect((await pair.hq.attempt('tls', 'trust', 'add', weak.certFile)).stderr).toMatch(/no effect: its key/);
});

describe('the CRL', () => {
  async function shownCertificate() {
    const { certificate } = await visit((await listenWith(tlsServer())).entrance);
    const file = join(folder.path, `${name}.pem`);
    writeFileSync(file, certificate.toString());
    const { stdout } = await execute(['openssl', 'x509', '-in', file, '-noout', '-ext', 'crlDistributionPoints']);
    return { file, url: /URI:(\S+)/.exec(stdout)?.[1] };
  }

  async function expectNotRevoked(file) {
    const checking = ['-x509_strict', '-crl_check', '-crl_download', '-CAfile', ours.file];
    const env = { PATH: process.env.PATH };
    expect(await execute(['openssl', 'verify', ...checking, file], { env })).toMatchObject({ status: 0, stderr: '' });
  }

  async function importCa(options) {
    const { cert, certFile, keyFile } = await certificates.authority('Imported', {
      permitted: 'example.com',
      ...options,
    });
    ours.pem = cert;
    writeFileSync(ours.file, cert);
    return pair.branch.cli('tls', 'ca', 'import', '--cert', certFile, '--key', keyFile, '--replace');
  }

  test('is fetched from the address in the certificate, directly or by the proxy', async () => {
    const { file, url } = await shownCertificate();
    await expectNotRevoked(file);
    const proxy = await freeAddress();
    await pair.branch.cli('set', 'http.proxy', proxy);
    const fetching = ['curl', '-s', '-o', '/dev/null', '-w', '%{http_code} %{content_type}', '--noproxy', ''];
    for (const way of [
      ['-x', ''],
      ['-x', proxy],
      ['-p', '-x', proxy],
    ])
      expect((await execute([...fetching, ...way, url])).stdout).toBe('200 application/pkix-crl');
    expect((await execute([...fetching, '-x', '', `${url}/more`])).stdout).toBe('404 ');
  });

  test('is served on a free port when another program has the one that is set', async () => {
    await pair.branch.cli('set', 'tls.crlListen', (await owned(serve((socket) => socket.end()))).address);
    await expectNotRevoked((await shownCertificate()).file);
  });

  test('is signed by an imported CA, unless that may not, which is said', async () => {
    await importCa({ keyType: 'rsa', usage: 'keyCertSign,cRLSign' });
    await expectNotRevoked((await shownCertificate()).file);
    expect(await importCa({})).toContain('cannot sign CRLs');
    expect((await shownCertificate()).url).toBeUndefined();
  });
});

test('an error reaches its client, though the server closes unannounced before the request can be repeated', async () => {
  const answer = 'HTTP/1.1 404 Not Found\r\nContent-Length: 4\r\n\r\nnone';
  const port = await listenWith(tlsServer({}, (socket) => socket.once('data', () => socket.end(answer))));
  const { socket, isIntercepted } = await open(port.entrance);
  socket.write(`GET /missing HTTP/1.1\r\nHost: ${name}\r\nAccept-Encoding: gzip\r\n\r\n`);
  expect(isIntercepted).toBe(true);
  expect(String(await readBytes(socket, answer.length))).toBe(answer);
  socket.end().resume();
});
