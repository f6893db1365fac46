/**
 * Random clients and servers talk once directly and once through a pair, and must see the same both times, apart from the
 * differences that docs/adapters.md lists. `WANOPT_SEEDS=100-599` runs other seeds for each protocol, and `WANOPT_SEEDS=7` one.
 */
import { once } from 'node:events';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { connect, createServer, type TLSSocket } from 'node:tls';
import { afterAll, expect, test } from 'vitest';
import { sharePair, untilStoring } from '../e2e/fixtures.js';
import { Certificates, dial, freeAddress, hasTool, type Pair, prerequisite } from '../harness/index.js';
import { serve, temporaryFolder, until } from '../harness/index.js';
import { Endpoint } from './endpoint.js';
import { http2, nfs, plainTcp, smbFrames } from './framed.js';
import { http } from './http.js';
import { joined, Random } from './random.js';
import { type Script, scriptOf } from './script.js';
import { Signal } from './signal.js';
import { smbFile } from './smb.js';

const [FIRST_SEED = 1, LAST_SEED = FIRST_SEED] = (process.env.WANOPT_SEEDS ?? '1-24').split('-').map(Number);
const SEEDS = Array.from({ length: LAST_SEED - FIRST_SEED + 1 }, (_, at) => FIRST_SEED + at);
/** Each takes one connection at a time, so this many seeds run at once. */
const SERVERS = 8;
/** It only ends a hang, and measures nothing. */
const TIMEOUT_MS = 40_000;

interface Protocol {
  name: string;
  script: (random: Random, serverAddress: string) => Script;
  /** How the client reaches the pair, if not by a forward. */
  via?: 'proxy' | 'CONNECT';
  hasTls?: boolean;
  /** The figure of `wanopt adapters` that shows that its adapter was at work. */
  figure?: string;
}

const scripted =
  (...conversations: (typeof http)[]): Protocol['script'] =>
  (random, address) =>
    scriptOf(random.pick(...conversations)(random, address), random);

const PROTOCOLS: Protocol[] = [
  { name: 'plain TCP', script: scripted(plainTcp) },
  { name: 'HTTP/1 by a forward', script: scripted(http), figure: 'http.requests' },
  {
    name: 'HTTP/1 by the proxy',
    script: scripted((random, address) => http(random, address, true)),
    via: 'proxy',
    figure: 'http.requests',
  },
  { name: 'any protocol by CONNECT', script: scripted(plainTcp, http, http2), via: 'CONNECT' },
  { name: 'HTTP/2', script: scripted(http2) },
  { name: 'intercepted TLS', script: scripted(plainTcp, http, http2), hasTls: true, figure: 'tls.opened' },
  { name: 'SMB frames', script: scripted(smbFrames), figure: 'smb.flows' },
  { name: 'SMB with read-ahead', script: smbFile, figure: 'smb.readsAnswered' },
  { name: 'NFS', script: scripted(nfs), figure: 'nfs.dataBytes' },
];

interface Server {
  address: string;
  forward: string;
  accept: (socket: Socket) => void;
  close: () => Promise<void>;
}

const folder = temporaryFolder();
const servers: Server[] = [];
let pair: Pair;
let proxy: string;
let identity: { key: string; cert: string };
let trusted: string[];

sharePair(async (started) => {
  pair = started;
  proxy = await freeAddress();
  await pair.branch.cli('set', 'http.proxy', proxy);
  while (servers.length < SERVERS) {
    const server = {} as Server;
    servers.push(Object.assign(server, await serve((socket) => server.accept(socket))));
    server.forward = await pair.branch.forward(server.address);
  }
  await untilStoring(pair);
  if (!hasTool('openssl')) return;
  const certificates = new Certificates(folder.path);
  const issuer = await certificates.authority("The servers' CA");
  identity = await certificates.host(['*.example.com'], { issuer });
  await pair.hq.cli('tls', 'trust', 'add', issuer.certFile);
  await pair.branch.cli('set', 'tls.hosts', '*.example.com');
  await pair.branch.cli('tls', 'ca', 'create');
  trusted = [issuer.cert, await pair.branch.cli('tls', 'ca', 'export')];
});
afterAll(async () => {
  await Promise.all(servers.map((server) => server.close()));
  folder.remove();
});

/** Each seed has its own name, since a client that leaves without a word ends the interception of its host. */
function tlsEnds(random: Random, seed: number) {
  const maxVersion = random.pick('TLSv1.2' as const, 'TLSv1.3' as const);
  return {
    async client(socket: Duplex): Promise<TLSSocket> {
      const secure = connect({ socket, servername: `host${seed}.example.com`, ca: trusted, maxVersion });
      await once(secure, 'secureConnect');
      return secure;
    },
    async server(socket: Duplex): Promise<TLSSocket> {
      const server = createServer(identity);
      server.emit('connection', socket);
      return (await once(server, 'secureConnection'))[0];
    },
  };
}

async function openTunnel(client: Endpoint, address: string): Promise<void> {
  await client.send(joined(`CONNECT ${address} HTTP/1.1\r\nHost: ${address}\r\n\r\n`));
  await client.until(() => client.received.includes('\r\n\r\n'));
  expect(String(await client.take(client.received.indexOf('\r\n\r\n') + 4))).toMatch(/^HTTP\/1.1 200 /);
}

/** Resolves with what each end saw. */
async function run(protocol: Protocol, seed: number, server: Server, isDirect: boolean) {
  const randomFor = (purpose: string) => new Random(`${protocol.name} ${seed} ${purpose}`);
  const script = protocol.script(randomFor('script'), server.address);
  const tls = protocol.hasTls ? tlsEnds(randomFor('TLS'), seed) : undefined;
  const via = isDirect ? undefined : protocol.via;
  const accepted = new Promise<Endpoint>((resolve) => {
    server.accept = (socket) => resolve(new Endpoint(socket, randomFor('server')));
  });
  const client = new Endpoint(dial(isDirect ? server.address : via ? proxy : server.forward), randomFor('client'));
  const serverIsReady = accepted.then(async (endpoint) => {
    if (tls) await endpoint.startTls(tls.server);
    return endpoint;
  });
  const playClient = async () => {
    if (via === 'CONNECT') await openTunnel(client, server.address);
    if (tls) await Promise.all([client.startTls(tls.client), serverIsReady]);
    return script.client(client, via === 'proxy');
  };

  const seen: Record<string, unknown> = {};
  const timeout = new Signal();
  const timer = setTimeout(timeout.resolve, TIMEOUT_MS);
  const ends = Object.entries({ client: playClient(), server: serverIsReady.then((end) => script.server(end, false)) });
  await Promise.race([Promise.all(ends.map(async ([side, view]) => (seen[side] = await view))), timeout.promise]);
  clearTimeout(timer);
  const result = { seen: { client: 'it hangs', server: 'it hangs', ...seen }, summary: script.summary };
  client.close();
  void accepted.then((endpoint) => endpoint.close());
  return result;
}

async function figureOf(path: string): Promise<number> {
  const [adapter, name] = path.split('.');
  return (await pair.branch.json('adapters'))[adapter][name];
}

test.for(PROTOCOLS)(
  'both ends see the same as on a direct connection: $name',
  { timeout: 120_000 + 2000 * SEEDS.length },
  async (protocol, context) => {
    if (protocol.hasTls) prerequisite(context, 'openssl', hasTool('openssl'));
    const figureBefore = protocol.figure && (await figureOf(protocol.figure));
    const seeds = SEEDS.values();
    await Promise.all(
      servers.map(async (server) => {
        for (const seed of seeds) {
          const direct = await run(protocol, seed, server, true);
          const carried = await run(protocol, seed, server, false);
          expect.soft(Object.values(direct.seen), `seed ${seed}: ${direct.summary}\n`).not.toContain('it hangs');
          expect.soft(carried.seen, `seed ${seed}: ${direct.summary}\n`).toEqual(direct.seen);
        }
      }),
    );

    const hasNoFlows = async (appliance) => !(await appliance.json('flows')).flows.length;
    await pair.both((appliance) => until(() => hasNoFlows(appliance), `the flows at ${appliance.name} to end`));
    await pair.link.settled();
    if (protocol.figure && SEEDS.length > 1) expect(await figureOf(protocol.figure)).toBeGreaterThan(figureBefore);
  },
);
