import { createHash, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect as connectHttp2, createSecureServer } from 'node:http2';
import { createServer, request } from 'node:https';
import { join } from 'node:path';
import { Duplex } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, createServer as createTlsServer } from 'node:tls';
import { afterAll, beforeEach, expect, test } from 'vitest';
import { launchBrowser } from '../gui/browser.js';
import { Certificates, dial, execute, hasTool, MiB, noise, prerequisite, readBytes } from '../harness/index.js';
import { serve, splitAddress, temporaryFolder, until } from '../harness/index.js';
import { alarmCodes, expectRefusal, filesHolding, owned, sharePair, untilStoring } from './fixtures.js';
import { Origin } from './web.js';

const [NAME, UNLISTED] = ['files.example.com', 'files.example.org'];
const folder = temporaryFolder();
const certificates = new Certificates(folder.path);
const ours = { file: join(folder.path, 'ours.pem'), pem: '' };

let pair, issuer, identity, origin;
beforeEach((context) => {
  for (const tool of ['openssl', 'curl', 'python3']) prerequisite(context, tool, hasTool(tool));
});
sharePair(async (started) => {
  pair = started;
  if (!hasTool('openssl')) return;
  issuer = await certificates.authority("The servers' authority");
  identity = await certificates.host(['*.example.com', UNLISTED], { issuer });
  origin = await Origin.behind(pair, (listener) => createSecureServer({ ...identity, allowHTTP1: true }, listener));
  await untilStoring(pair);
  await pair.hq.cli('tls', 'trust', 'add', issuer.certFile);
  await pair.branch.cli('set', 'tls.hosts', '*.example.com');
  expect(await alarmCodes(pair.branch)).toEqual(['tls-authority']);
  await pair.branch.cli('tls', 'ca', 'create');
  writeFileSync(ours.file, (ours.pem = await pair.branch.cli('tls', 'ca', 'export')));
});
afterAll(async () => (await origin?.close(), folder.remove()));

const serving = (options, create = createServer) =>
  owned(Origin.behind(pair, (listener) => create({ ...identity, ...options }, listener)));
const secure = (servername = NAME, options = {}) => ({
  via: request,
  servername,
  ca: [ours.pem, issuer.cert],
  ...options,
});
const bypassOf = async (name) => (await pair.branch.json('tls', 'status')).bypassed.find(({ host }) => host === name);

async function session(options = {}, { entrance } = origin) {
  const socket = connect({ ...splitAddress(entrance), ...secure(), ...options });
  await once(socket, 'secureConnect');
  return socket.on('error', () => {});
}

/** The certificate that a client is shown, and the protocol that it agrees. */
async function meet(options = {}, server = origin) {
  const socket = await session(options, server);
  const met = { certificate: socket.getPeerX509Certificate(), protocol: socket.alpnProtocol };
  socket.end('bye').resume();
  return { ...met, isOpened: met.certificate.subject.includes('O=wanopt') };
}

test('what is inside is cached, and only for the name that was proven', async () => {
  const file = origin.file('inside');
  const asking = (name) => file.fetch(secure(name, { headers: { host: NAME } }));
  expect([(await asking(NAME)).isHit, (await asking(NAME)).isHit]).toEqual([false, true]);
  expect((await asking('other.example.com')).isHit).toBe(false);
});

test('HTTP/2 is carried, and a repeat over it costs under 1%', async () => {
  const body = noise(4 * MiB, 'http2');
  const file = origin.file(body, {});
  const client = connectHttp2(`https://${origin.entrance}`, secure());
  const cost = async () => {
    const before = await pair.link.settled();
    expect((await buffer(client.request({ ':path': file.path }))).equals(body)).toBe(true);
    return (await pair.link.settled()) - before;
  };
  await cost();
  expect(await cost()).toBeLessThan(body.length / 100);
  expect((await pair.branch.json('flows')).flows.map(({ adapter }) => adapter)).toContain('tls-http2');
  client.close();
});

test("the protocol that is agreed is the server's choice", async () => {
  const older = await serving({});
  const ALPNProtocols = ['h2', 'http/1.1'];
  expect(await meet({ ALPNProtocols })).toMatchObject({ isOpened: true, protocol: 'h2' });
  expect(await meet({ ALPNProtocols }, older)).toMatchObject({ isOpened: true, protocol: 'http/1.1' });
  expect(await meet({ maxVersion: 'TLSv1.2' })).toMatchObject({ isOpened: true, protocol: false });
});

test('a server that speaks first inside TLS is heard', async () => {
  const mail = await serving({}, (options) =>
    createTlsServer(options, (socket) => socket.on('error', () => {}).write('220 ready')),
  );
  const socket = await session({}, mail);
  expect(String(await readBytes(socket, 9))).toBe('220 ready');
  socket.end('QUIT');
});

test('an unlisted name, and a client that gives none, meet the server itself', async () => {
  const own = new X509Certificate(identity.cert).fingerprint256;
  expect((await meet({ servername: UNLISTED })).certificate.fingerprint256).toBe(own);
  expect((await meet({ servername: '', checkServerIdentity: () => {} })).certificate.fingerprint256).toBe(own);
});

test('a ClientHello that comes in pieces, or is large, gets the same choice', async () => {
  const inPieces = () => {
    const socket = dial(origin.entrance);
    const write = async (bytes, _, done) => {
      for (const [from, to] of [[0, 1], [1, 4], [4, 60], [60, 200], [200]])
        await sleep(5, socket.write(bytes.subarray(from, to)));
      done();
    };
    const wire = new Duplex({ read() {}, write, final: (done) => socket.end(done) });
    socket.on('data', (bytes) => wire.push(bytes)).on('end', () => wire.push(null));
    return wire;
  };
  expect((await meet({ socket: inPieces() })).isOpened).toBe(true);
  expect((await meet({ socket: inPieces(), servername: UNLISTED })).isOpened).toBe(false);
  const ALPNProtocols = [...Array.from({ length: 80 }, (_, i) => String(i).padEnd(250, '-')), 'http/1.1'];
  expect(await meet({ ALPNProtocols })).toMatchObject({ isOpened: true, protocol: 'http/1.1' });
});

test.each([
  ['has expired', () => certificates.host([NAME], { issuer, days: -1 }), 'CERT_HAS_EXPIRED'],
  ['has another name', () => certificates.host([UNLISTED], { issuer }), 'ERR_TLS_CERT_ALTNAME_INVALID'],
  ['signs itself', () => certificates.host([NAME], {}), 'DEPTH_ZERO_SELF_SIGNED_CERT'],
])('a certificate that %s fails at the client as it would without us', async (_, make, code) => {
  await expect(session({}, await serving(await make()))).rejects.toMatchObject({ code });
  expect(await bypassOf(NAME)).toMatchObject({ reason: 'unverified' });
  expect((await meet()).isOpened).toBe(true);
});

test.each([
  ['a short key', () => certificates.host([NAME], { issuer, keyType: 'weak' })],
  ['a wildcard within a label', () => certificates.host(['f*.example.com'], { issuer })],
])('a certificate with %s, which only some clients take, is left to the client', async (_, make) => {
  expect((await meet({}, await serving(await make()))).isOpened).toBe(false);
});

test('a server that resets our own hello still meets its client', async () => {
  let calls = 0;
  const fussy = await owned(
    serve((socket) =>
      calls++ ? origin.server.emit('connection', socket) : socket.once('data', () => socket.resetAndDestroy()),
    ),
  );
  expect((await meet({}, { entrance: await pair.branch.forward(fussy.address) })).isOpened).toBe(false);
  expect(await bypassOf(NAME)).toMatchObject({ reason: 'unverified' });
});

test("a compress rule at the server's site keeps its TLS closed", async () => {
  await pair.hq.cli('rule', 'add', 'compress');
  expect((await meet()).isOpened).toBe(false);
  await pair.hq.cli('rule', 'remove', '1');
});

test('curl with a pinned key gets through on its second try, while a look at the certificate changes nothing', async () => {
  const [name, { port }] = ['key.example.com', splitAddress(origin.entrance)];
  const untilIdle = () =>
    until(async () => !(await pair.branch.json('flows', '--search', origin.address)).flows.length);
  await execute(['openssl', 's_client', '-connect', origin.entrance, '-servername', name]);
  await untilIdle();
  expect(await bypassOf(name)).toBeUndefined();
  const key = new X509Certificate(identity.cert).publicKey.export({ type: 'spki', format: 'der' });
  const pin = ['--insecure', '--pinnedpubkey', `sha256//${createHash('sha256').update(key).digest('base64')}`];
  const url = `https://${name}:${port}${origin.file('pinned').path}`;
  const fetch = () => execute(['curl', '-s', '--noproxy', '*', ...pin, '--resolve', `${name}:${port}:127.0.0.1`, url]);
  expect((await fetch()).stdout).toBe('');
  await until(() => bypassOf(name));
  expect((await fetch()).stdout).toBe('pinned');
});

test('a host is bypassed for a client that pins, until it is tried again', async () => {
  const pinning = { servername: 'pinned.example.com', ca: issuer.cert };
  await expect(session(pinning)).rejects.toThrow();
  expect(await until(() => bypassOf(pinning.servername))).toMatchObject({
    reason: 'pinned',
    cause: expect.stringContaining('127.0.0.1'),
  });
  expect((await meet(pinning)).isOpened).toBe(false);
  await pair.branch.cli('tls', 'retry', pinning.servername);
  expect((await meet({ servername: pinning.servername })).isOpened).toBe(true);
});

test.each(['TLSv1.2', 'TLSv1.3'])(
  'a server that asks for a client certificate gets it, the first time too: %s',
  async (maxVersion) => {
    const name = `mutual-${maxVersion.at(-1)}.example.com`;
    const server = await serving({ requestCert: true, ca: issuer.cert, maxVersion });
    const page = server.route(({ socket }, response) => response.end(socket.getPeerCertificate().subject.CN));
    const { cert, key } = await certificates.host(['client'], { issuer });
    for (let i = 0; i < 2; i++) expect((await page.fetch(secure(name, { cert, key }))).text).toBe('client');
    expect(await until(() => bypassOf(name))).toMatchObject({ reason: 'client-certificate' });
  },
);

/** Python tells a close_notify from a bare end of the connection. */
const PYTHON = `
import socket, ssl, sys
host, port, name, path, authority = sys.argv[1:]
context = ssl.create_default_context(cafile=authority)
context.verify_flags |= ssl.VERIFY_X509_STRICT
context.options &= ~getattr(ssl, 'OP_IGNORE_UNEXPECTED_EOF', 0)
tls = context.wrap_socket(socket.create_connection((host, port)), server_hostname=name, suppress_ragged_eofs=False)
tls.sendall(f'GET {path} HTTP/1.0\\r\\n\\r\\n'.encode())
print(tls.makefile().read().split()[-1])`;

const python = ({ entrance }, path) =>
  execute(['python3', '-c', PYTHON, ...entrance.split(':'), NAME, path, ours.file]);

test('a stream that the server ends without close_notify does not look whole', async () => {
  const sockets = [];
  const cutting = await serving({}, (options) => {
    const cut = (socket) =>
      socket
        .on('error', () => {})
        .once('data', () => socket.write('HTTP/1.0 200 OK\r\n\r\npart', () => sockets[0].end()));
    return createTlsServer(options, cut).on('connection', (socket) => sockets.push(socket));
  });
  expect((await python(cutting, '/')).stderr).toMatch(/EOF/);
});

async function expectAccepted() {
  const page = origin.file('accepted', {});
  const { port } = splitAddress(origin.entrance);
  const shown = await execute(['openssl', 's_client', '-connect', origin.entrance, '-servername', NAME, '-showcerts'], {
    input: 'bye\n',
  });
  const chain = join(folder.path, 'chain.pem');
  writeFileSync(chain, shown.stdout);
  const strictly = [
    '-x509_strict',
    '-purpose',
    'sslserver',
    '-verify_hostname',
    NAME,
    '-CAfile',
    ours.file,
    '-untrusted',
    chain,
  ];
  expect(await execute(['openssl', 'verify', ...strictly, chain])).toMatchObject({ status: 0, stderr: '' });
  const curl = ['curl', '-sS', '--noproxy', '*', '--cacert', ours.file, '--resolve', `${NAME}:${port}:127.0.0.1`];
  expect((await execute([...curl, `https://${NAME}:${port}${page.path}`])).stdout).toBe('accepted');
  expect(await python(origin, page.path)).toMatchObject({ stdout: 'accepted\n', stderr: '' });
  expect((await page.fetch(secure(NAME, { ca: ours.pem }))).text).toBe('accepted');
}

test('our certificates pass openssl verify -x509_strict, and curl, Python and Node accept them', expectAccepted);

test('Chromium accepts them once the authority is installed', async (context) => {
  for (const tool of ['chromium', 'certutil']) prerequisite(context, tool, hasTool(tool));
  const store = join(folder.path, '.pki/nssdb');
  await execute(['mkdir', '-p', store]);
  await execute(['certutil', '-d', `sql:${store}`, '-A', '-t', 'C,,', '-n', 'wanopt', '-i', ours.file]);
  const args = [`--host-resolver-rules=MAP ${NAME} ${origin.entrance}, MAP * ~NOTFOUND`, '--no-proxy-server'];
  const browser = await owned(launchBrowser({ args, env: { ...process.env, HOME: folder.path } }));
  const response = await (
    await browser.newPage()
  ).goto(`https://${NAME}${origin.file('in a browser', { 'content-type': 'text/plain' }).path}`);
  expect(await response.text()).toBe('in a browser');
});

test('an authority of our own can vouch for the listed domains alone', async () => {
  const { stdout } = await execute(['openssl', 'x509', '-in', ours.file, '-noout', '-ext', 'nameConstraints']);
  expect(stdout).toMatch(/critical\s+Permitted:\s+DNS:example\.com\s+Excluded:\s+IP:0\.0\.0\.0/);
  await pair.branch.cli('set', 'tls.hosts', `*.example.com,${UNLISTED}`);
  expect((await meet({ servername: UNLISTED })).isOpened).toBe(false);
  expect(await alarmCodes(pair.branch)).toEqual(['tls-authority']);
  await pair.branch.cli('set', 'tls.hosts', '*.example.com');
});

test('an imported authority is used, and its key is on no disk but comes back with the peer', async () => {
  const root = await certificates.authority('Root');
  const imported = await certificates.authority('Branch', { issuer: root, permitted: 'example.com', keyType: 'rsa' });
  const importing = ({ certFile }, { keyFile }, ...more) =>
    pair.branch.attempt('tls', 'ca', 'import', '--cert', certFile, '--key', keyFile, ...more);
  expectRefusal(await importing(imported, imported), /--replace/);
  expectRefusal(await importing(imported, root, '--replace'), /key/);
  expectRefusal(await importing(identity, identity, '--replace'), /no authority/);
  expect(await importing(imported, imported, '--replace')).toMatchObject({ status: 0, stderr: '' });
  writeFileSync(ours.file, (ours.pem = root.cert));
  await expectAccepted();

  await pair.both((appliance) => appliance.stop());
  const line = imported.key.split('\n')[10];
  for (const appliance of [pair.branch, pair.hq]) {
    for (const secret of [line, Buffer.from(line, 'base64')]) expect(filesHolding(appliance, secret)).toEqual([]);
  }
  const hasKey = async () => (await pair.branch.json('tls', 'status')).authority.hasKey;
  await pair.branch.start();
  expect(await hasKey()).toBe(false);
  await pair.hq.start();
  await until(hasKey);
  expect((await meet()).isOpened).toBe(true);
});

test('without an authority, all TLS is left alone', async () => {
  await pair.branch.cli('tls', 'ca', 'remove');
  expect((await meet()).isOpened).toBe(false);
});
