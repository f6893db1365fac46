import { describe, expect, test } from 'vitest';
import { KiB, MiB, noise, until } from '../harness/index.js';
import { flowAt } from './flows.js';
import { FAMILIES } from './network/addresses.js';
import { expectEcho, passedFor, sharingLab } from './suite.js';
import { sendAcross, sendFrames } from './traffic/frames.js';
import { greeted, GREETINGS } from './traffic/load.js';
import { otherTraffic } from './traffic/other-traffic.js';
import { ethernet, ETHERTYPE, hex, ip, PROTOCOL, summed, tagged, tcp, TCP_FLAG, udp } from './traffic/packets.js';
import { sendDatagram } from './traffic/sockets.js';

const MACS = { source: '020000000001', destination: '020000000002' };
const DSCP = { none: 0, realtime: 46, interactive: 18, bulk: 10, background: 8 };
const ECN = 1;

let lab, branch, box;
sharingLab({}, async (opened) => {
  lab = opened;
  await lab.optimize();
  ({ appliance: branch, box } = lab.branch);
  await branch.cli('rule', 'add', 'pass', '--port', '80,7100-7199');
});

const qdiscs = () => box.run(['tc', 'qdisc', 'show', 'dev', 'wan']);
const shaping = async () => (await branch.status()).bridge.shaping;
const sent = async (name, link = '') =>
  (await shaping()).classes.find((row) => row.class === name && row.link === link).sentBytes;
const across = (...frames) => sendAcross(lab.branch.facing.lan, lab.branch.facing.wan, frames);
const asHex = (...frames) => frames.map((frame) => frame.toString('hex'));

/** From the branch's host to HQ's, with ECN and a flow label. `build` makes what is above IP. */
function frameOf(family, protocol, build, dscp = DSCP.none, macs = MACS) {
  const ends = { source: lab.branch.host.address[family], destination: lab.hq.host.address[family] };
  const packet = ip(ends, protocol, build(ends));
  const trafficClass = (dscp << 2) | ECN;
  if (family === 6) packet.writeUInt32BE(((6 << 28) | (trafficClass << 20) | 0xabcde) >>> 0);
  else summed(packet.fill(trafficClass, 1, 2).fill(0, 10, 12).subarray(0, 20), 10);
  return ethernet(macs, ETHERTYPE[family], packet);
}

const datagram = (family, ports, dscp, { payload = noise(100), macs } = {}) =>
  frameOf(family, PROTOCOL.udp, (ends) => udp(ends, ports, payload), dscp, macs);

/** No host has the address that it is sent to, so its checksum need not cover what is changed here. */
function segment(family, ports, flags, sequence, payload, dscp) {
  const build = (ends) => Buffer.concat([tcp(ends, ports, flags, hex('')), payload]);
  const frame = frameOf(family, PROTOCOL.tcp, build, dscp);
  frame.writeUInt32BE(sequence >>> 0, frame.length - payload.length - 16);
  return frame;
}

describe('while no rate is known', () => {
  test('flows that pass are named, and nothing is shaped or marked', async () => {
    const { client } = await greeted(lab, 7122, GREETINGS.SSH);
    const flow = await flowAt(lab.branch, client.localPort, ({ application }) => application === 'SSH');
    expect(flow).toMatchObject({ ...passedFor('rule'), class: 'interactive' });
    const query = datagram(4, [40_000, 53]);
    expect(await across(query)).toEqual(asHex(query));
    expect(await shaping()).toBeUndefined();
    expect(await qdiscs()).not.toContain('htb');
  });

  test('a UDP flow is listed, with its bytes', async () => {
    await across(...Array(5).fill(datagram(6, [40_001, 7100])));
    const flow = await flowAt(lab.branch, 40_001, ({ bytes }) => bytes.wanOut >= 500);
    expect(flow).toMatchObject({ ...passedFor('udp'), transport: 'udp', class: 'default', bytes: { wan: 500 } });
  });
});

describe('on a shaped port', () => {
  test("a first packet has its port's mark, and is otherwise as it was", async () => {
    await branch.cli('set', 'wan.uploadRate', '50Mbit');
    await branch.cli('rule', 'add', 'pass', '--to', lab.hq.subnet[6], '--port', '9000', '--class', 'bulk');
    const frames = (marks) =>
      FAMILIES.flatMap((family) => [
        datagram(family, [40_002, 53], marks.interactive),
        datagram(family, [123, 40_003], marks.realtime),
        tagged(datagram(family, [40_004, 53], marks.interactive), 100),
        datagram(family, [40_005, 9000], family === 6 ? marks.bulk : DSCP.none),
        // The default class has no mark, and so leaves the host's own.
        datagram(family, [40_006, 9001], 34),
      ]);
    expect(await across(...frames({}))).toEqual(asHex(...frames(DSCP)));
  });

  test.each(FAMILIES)('IPv%i: jumbled segments name a flow, and the next on its ports starts anew', async (family) => {
    const ports = [41_000 + family, 80];
    const [start, handshake] = [2 ** 32 - 8, GREETINGS.BitTorrent[0]];
    const syn = (sequence) => segment(family, ports, TCP_FLAG.syn, sequence, hex(''));
    const part = (from, to) => segment(family, ports, TCP_FLAG.ack, start + 1 + from, handshake.subarray(from, to));
    const ack = (dscp) => segment(family, ports, TCP_FLAG.ack, start + 1, hex(''), dscp);
    await across(syn(start));
    await flowAt(lab.branch, ports[0]);
    await sendFrames(lab.branch.facing.lan, [part(15, 68), part(0, 4), part(0, 4), part(2, 17)]);
    const flow = await flowAt(lab.branch, ports[0], ({ application }) => application === 'BitTorrent');
    expect(flow.class).toBe('background');
    expect(await across(ack())).toEqual(asHex(ack(DSCP.background)));

    // So that what was learnt of that server does not class the next.
    await branch.cli('application', 'add', `Unused ${family}`, '--port', '7199');
    expect(await across(syn(5000))).toEqual(asHex(syn(5000)));
    expect(await across(ack())).toEqual(asHex(ack()));
  });

  test("FTP's data connection is known by what its control connection has said", async () => {
    const lines = [
      '',
      '220 FTP ready',
      'USER ann',
      '230 Welcome',
      'EPSV',
      '229 Entering Extended Passive Mode (|||7150|)',
    ];
    const said = lines.map((line) => Buffer.from(line && `${line}\r\n`));
    const control = await greeted(lab, 7121, said);
    await flowAt(lab.branch, control.client.localPort, ({ application }) => application === 'FTP');
    const { client } = await greeted(lab, 7150);
    expect(await flowAt(lab.branch, client.localPort)).toMatchObject({ application: 'FTP', class: 'bulk' });
  });

  test('an open flow loses nothing while classes come, change and go, and moves with its application', async () => {
    const ends = await greeted(lab, 7123, GREETINGS.SSH, { family: 6 });
    const isIn = (name) => async () => {
      const before = await sent(name);
      await expectEcho(ends, noise(16 * KiB));
      return (await sent(name)) - before > 16 * KiB;
    };
    await until(isIn('interactive'), 'the flow to be in its class');
    const transfer = expectEcho(ends, noise(4 * MiB));
    await branch.cli('class', 'remove', 'realtime');
    await branch.cli('class', 'add', 'shell', '--share', '0%');
    await branch.cli('class', 'remove', 'interactive');
    await branch.cli('class', 'change', 'shell', '--applications', 'SSH');
    await transfer;
    await until(isIn('shell'), 'the flow to move');
    const leaves = (await qdiscs()).match(/tbf/g);
    const managementLeaves = 2;
    expect(leaves).toHaveLength(2 * (await shaping()).classes.length + managementLeaves);
  });

  test.each(FAMILIES)('IPv%i: all the fragments of a 32 KiB datagram cross a slow link', async (family) => {
    await branch.cli('set', 'wan.uploadRate', '1Mbit');
    const send = (bytes) => sendDatagram(lab.branch.host, lab.hq.host, family, bytes);
    // The routers learn their neighbours.
    await send(noise(10));
    const payload = noise(32 * KiB + 200);
    const received = await send(payload);
    await branch.cli('set', 'wan.uploadRate', '50Mbit');
    expect(received?.equals(payload)).toBe(true);
  });

  test('what keeps the cable working is in no queue', async () => {
    const all = otherTraffic(MACS, lab.branch.host.address, lab.hq.host.address);
    const upkeep = ['ARP', 'neighbour solicitation', 'DHCP', 'OSPFv2', 'STP', 'LACP', '802.1X', 'LLDP'];
    const unqueued = async () => Number(/direct_packets_stat (\d+)/.exec(await qdiscs())[1]);
    const frames = upkeep.flatMap((name) => Array(10).fill(all[name]));
    const before = await unqueued();
    expect(await across(...frames)).toEqual(asHex(...frames));
    expect((await unqueued()) - before).toBeGreaterThanOrEqual(frames.length);
  });

  test("a frame counts against its gateway's link, or else the first", async () => {
    const { router } = lab.branch;
    await router.ip(
      'link add second link lan type macvlan',
      'address add 10.1.0.4/32 dev second',
      'link set second up',
    );
    await box.ip(`neighbour replace 10.1.0.4 dev br0 lladdr ${(await router.link('second')).address}`);
    await branch.cli('link', 'add', 'one', '--gateway', router.address[4], '--rate', '50Mbit');
    await branch.cli('link', 'add', 'two', '--gateway', '10.1.0.4', '--rate', '20Mbit');
    const macs = { ...MACS, destination: (await router.link('second')).address };
    const [toSecond, toOther] = [datagram(6, [40_007, 9000], 0, { macs }), datagram(6, [40_008, 9000])];
    await across(toSecond, toSecond, toOther);
    expect([await sent('bulk', 'one'), await sent('bulk', 'two')]).toEqual([toOther.length, 2 * toSecond.length]);
    for (const name of ['two', 'one']) await branch.cli('link', 'remove', name);
  });
});

describe('the port', () => {
  test('is given back when shaping is turned off, and when the bridge is', async () => {
    await branch.cli('set', 'qos.shaping', 'off');
    expect(await qdiscs()).toMatch(/^qdisc noqueue 0: root.*\n$/);
    await branch.cli('set', 'qos.shaping', 'on');
    expect(await qdiscs()).toContain('htb');
    await branch.cli('bridge', 'disable');
    expect(await qdiscs()).toMatch(/^qdisc noqueue 0: root.*\n$/);
    await lab.enable([lab.branch]);
  });

  test('holds nothing back after kill -9, and is given back after the next run', async () => {
    const queuedBytes = async () => {
      const listed = JSON.parse(await box.run('tc -json -statistics qdisc show dev wan'.split(' ')));
      return listed.reduce((sum, { kind, bytes }) => sum + (kind === 'tbf' ? bytes : 0), 0);
    };
    await branch.kill();
    await until(async () => !(await box.run(['nft', 'list', 'tables'])), 'the rules to go');
    const before = await queuedBytes();
    await expectEcho(await greeted(lab, 7100), noise(MiB));
    expect((await queuedBytes()) - before).toBeLessThan(64 * KiB);
    await branch.start();
    expect(await shaping()).toMatchObject({ classes: expect.arrayContaining([expect.anything()]) });
    await branch.stop();
    expect(await qdiscs()).not.toContain('htb');
  });

  test("keeps a qdisc of its owner's, and optimizing goes on", async () => {
    await box.run('tc qdisc add dev wan root handle 1: pfifo'.split(' '));
    const owners = await qdiscs();
    await branch.start();
    await lab.untilInline();
    expect((await shaping()).fault).toMatch(/pfifo.*tc qdisc del/);
    const { findings } = JSON.parse((await branch.attempt('doctor', '--json')).stdout);
    expect(findings.find(({ check }) => check === 'shaping').level).toBe('problem');
    const { client } = await greeted(lab, 7000, GREETINGS.SSH);
    expect((await flowAt(lab.branch, client.localPort)).action).toBe('optimize');
    await branch.stop();
    expect(await qdiscs()).toBe(owners);
  });
});
