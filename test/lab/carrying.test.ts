import { describe, expect, test } from 'vitest';
import { drain, KiB, MiB, noise, readAll, readBytes, until } from '../harness/index.js';
import { playUrgent, URGENT_TURNS } from '../harness/urgent.js';
import { flowsAt } from './flows.js';
import { FAMILIES, INTERNET } from './network/addresses.js';
import { expectEcho, passedFor, provenFlow, sharingLab } from './suite.js';
import { sendAcross } from './traffic/frames.js';
import { otherTraffic } from './traffic/other-traffic.js';
import { percentOnWire, publishNew, repeatPercent } from './traffic/repeat.js';
import { connect, converse, sendDatagram } from './traffic/sockets.js';
import { WebServer } from './traffic/web.js';

/** Far below what a passed connection costs, and above what keepalives add on a slow machine. */
const OPTIMIZED_PERCENT = 5;

describe.each([
  [
    "on the owner's bridge, with bridge-nf-call at 1 and routers that check reverse paths",
    { bridge: 'owner', bridgeNetfilter: true, strictReversePath: true, tunnelFamily: 4 },
  ],
  [
    'on bare ports, with bridge-nf-call at 0 and the tunnel on IPv6',
    { bridge: 'none', bridgeNetfilter: false, tunnelFamily: 6 },
  ],
])('%s', (_, options) => {
  let lab, web, farWeb;
  sharingLab({ ...options, lanRouters: true, faultyLan: true }, async (opened) => {
    lab = opened;
    await lab.optimize();
    [web, farWeb] = await Promise.all([lab.hq.host, lab.hq.farHost].map((host) => WebServer.start(lab, host)));
  });

  test.for(['host', 'farHost'])(
    "a connection of a %s is optimized, and the server sees the client's address and port",
    async (role) => {
      const [ports, expected] = [[], { branch: [], hq: [] }];
      for (const { from, to, family } of lab.ways) {
        const { client, server } = await converse(from[role], to[role], family);
        await expectEcho({ client, server });
        expect([server.remoteAddress, server.remotePort]).toEqual([from[role].address[family], client.localPort]);
        const carried = {
          client: from[role].endpoint(family, client.localPort),
          server: to[role].endpoint(family, server.localPort),
          action: 'optimize',
          state: 'open',
        };
        ports.push(client.localPort);
        expected[from.name].push({ ...carried, origin: 'bridge', peer: to.name });
        expected[to.name].push({ ...carried, origin: 'peer', peer: from.name });
      }
      expect(await lab.both((site) => flowsAt(site, ports))).toMatchObject([expected.branch, expected.hq]);
    },
  );

  test.for(FAMILIES)('on IPv%i urgent data keeps its place and its mark', async (family) => {
    const server = { host: lab.hq.host.address[family], port: 1521 };
    const listen = { ...server, namespace: lab.hq.host.name };
    const dial = { ...server, namespace: lab.branch.host.name };
    expect(await playUrgent({ listen, dial, turns: URGENT_TURNS, isInline: family === 6 })).toEqual(URGENT_TURNS);
  });

  test.for(FAMILIES)('on IPv%i a repeat is cheap, in small, reordered or fragmented segments too', async (family) => {
    const { hq, branch } = lab;
    const name = publishNew(web, 2 * MiB);
    const fetch = () => percentOnWire(lab, web, branch.host, family, name);
    expect(await fetch()).toBeGreaterThan(100);
    expect(await fetch()).toBeLessThan(OPTIMIZED_PERCENT);

    const restore = await hq.shrinkSegments(200);
    expect(await fetch().finally(restore)).toBeLessThan(OPTIMIZED_PERCENT);
    for (const faults of [{ reorder: 0.1 }, { fragmentBytes: 512 }]) {
      await lab.both((site) => site.lanCable.impair(faults));
      const percent = await fetch().finally(() => lab.both((site) => site.lanCable.impair()));
      expect(percent, JSON.stringify(faults)).toBeLessThan(OPTIMIZED_PERCENT);
    }
  });

  test.for(FAMILIES)('on IPv%i a LAN-side router with a small MTU stalls nothing', async (family) => {
    await lab.both((site) => site.narrowLanRouter(1280));
    expect(await repeatPercent(lab, farWeb, lab.branch.farHost, family)).toBeLessThan(OPTIMIZED_PERCENT);
    await expectEcho(await converse(lab.branch.farHost, lab.hq.farHost, family), noise(256 * KiB));
  });

  test('a server may speak first, and either side may half-close', async () => {
    for (const { from, to, family } of lab.ways) {
      for (const first of ['server', 'client']) {
        const ends = await converse(from.host, to.host, family);
        const [closer, other] = first === 'server' ? [ends.server, ends.client] : [ends.client, ends.server];
        closer.write('220 ready');
        expect(String(await readBytes(other, 9))).toBe('220 ready');
        closer.end('last words');
        expect(String(await readAll(other))).toBe('last words');
        const answer = noise(100 * KiB);
        other.end(answer);
        expect((await readAll(closer)).equals(answer)).toBe(true);
      }
    }
  });

  test('a reset by either side arrives as a reset', async () => {
    for (const { from, to, family } of lab.ways) {
      for (const [resetter, other] of [
        ['client', 'server'],
        ['server', 'client'],
      ]) {
        const ends = await converse(from.host, to.host, family);
        await expectEcho(ends);
        ends[resetter].resetAndDestroy();
        expect((await drain(ends[other])).ending).toBe('ECONNRESET');
      }
    }
  });

  test('a client may use the same ports again', async () => {
    for (const family of FAMILIES) {
      for (let round = 0; round < 3; round++) {
        const ends = await converse(lab.branch.host, lab.hq.host, family, { port: 7001, localPort: 7002 });
        await expectEcho(ends);
        ends.server.end();
        await readAll(ends.client);
        ends.client.end();
        await readAll(ends.server);
        const isHeld = async () => (await lab.branch.host.run(['ss', '-Htan', 'sport = :7002'])).trim();
        await until(async () => !(await isHeld()), "the client's kernel to let go of the port");
      }
    }
  });

  test('a closed port is refused, and a filtered one times out', async () => {
    await lab.both((site) => site.filterPort(82));
    const outcomes = (port, options) =>
      Promise.all(
        lab.ways.map(({ from, to, family }) =>
          connect(from.host, to.host.address[family], port, options).then(
            () => 'connected',
            ({ code }) => code,
          ),
        ),
      );
    expect(await outcomes(81)).toEqual(Array(4).fill('ECONNREFUSED'));
    expect(await outcomes(82, { timeoutMs: 4000 })).toEqual(Array(4).fill('ETIMEDOUT'));
  });

  /** Sends every kind of frame through the branch, in each direction. */
  async function expectUntouched() {
    const { branch, hq } = lab;
    // A station on each side, so that the bridge does not see one move.
    for (const [entry, exit, from, to, source, nextHop] of [
      ['lan', 'wan', branch, hq, '02aa00000001', await branch.router.link('lan')],
      ['wan', 'lan', hq, branch, '02aa00000002', await branch.host.link('eth0')],
    ]) {
      const all = otherTraffic({ source, destination: nextHop.address }, from.host.address, to.host.address);
      const chosen = Object.keys(all);
      const frames = chosen.map((name) => all[name]);
      const nameOf = (hex) => chosen.find((name) => all[name].toString('hex') === hex) ?? hex;
      const arrived = await sendAcross(branch.facing[entry], branch.facing[exit], frames);
      expect(arrived.map(nameOf).sort(), `from ${entry}`).toEqual(chosen.sort());
    }
  }

  test('all else crosses byte for byte', () => expectUntouched());

  test('a fragmented datagram arrives whole', async () => {
    const datagram = noise(20 * KiB);
    for (const { from, to, family, label } of lab.ways) {
      expect((await sendDatagram(from.host, to.host, family, datagram))?.equals(datagram), label).toBe(true);
    }
  });

  test.for(FAMILIES)('on IPv%i the internet is reached directly', async (family) => {
    const { flow } = await provenFlow(lab.branch, { host: lab.hq.router }, family, { address: INTERNET[family] });
    expect(flow).toMatchObject(passedFor('no-peer'));
  });

  test("the appliances' own addresses are still reached, from near and far", async () => {
    for (const { from, to, family } of lab.ways) {
      for (const site of [from, to]) await expectEcho(await converse(from.host, site.box, family));
    }
  });
});
