/** The lab's own promises, with no appliance. A fault that it failed to cause would let other tests pass for nothing. */
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { KiB, launch, until } from '../harness/index.js';
import { Lab } from './lab.js';
import { FAMILIES } from './network/addresses.js';
import { NAMESPACE_FILES } from './network/footprint.js';
import { needingLab, sharingLab } from './suite.js';
import { publishNew } from './traffic/repeat.js';
import { WebServer } from './traffic/web.js';

describe('the network', () => {
  const FILE_BYTES = 256 * KiB;
  let lab, web;
  sharingLab({ faultyLan: true, bypass: true }, async (opened) => {
    lab = opened;
    web = await WebServer.start(lab, lab.hq.host);
  });

  async function fetch(family = 4, options = {}) {
    return lab.wan.cost(() => web.fetch(lab.branch.host, family, publishNew(web, FILE_BYTES), options));
  }

  /** By how much `read` grows over a fetch. */
  async function growth(read, family) {
    const before = await read();
    expect((await fetch(family)).isIntact).toBe(true);
    return (await read()) - before;
  }

  test('is no faster than its rate and delay, and counts all that crosses', async () => {
    await lab.wan.shape({ bitsPerSecond: 8e6, rttMs: 40 });
    const { connectMs, totalMs, wanBytes } = await fetch();
    await lab.wan.shape({ bitsPerSecond: 100e6, rttMs: 0 });
    expect(connectMs).toBeGreaterThan(40);
    expect(totalMs).toBeGreaterThan(FILE_BYTES / 1000);
    expect(wanBytes).toBeGreaterThan(FILE_BYTES);
  });

  test('loses frames', async () => {
    await lab.wan.shape({ loss: 0.05 });
    expect(await growth(() => lab.hq.host.counter('TcpRetransSegs'))).toBeGreaterThan(0);
    await lab.wan.shape({ loss: 0 });
  });

  test.for(FAMILIES)('shrinks, reorders and fragments segments on IPv%i', async (family) => {
    const { branch, hq } = lab;
    const restore = await hq.shrinkSegments(200);
    const frames = async () => (await hq.box.link('lan')).stats64.rx.packets;
    expect(await growth(frames, family)).toBeGreaterThan(FILE_BYTES / 200);
    await restore();
    await hq.lanCable.impair({ reorder: 0.2 });
    expect(await growth(() => branch.host.counter('TcpExtTCPOFOQueue'), family)).toBeGreaterThan(0);
    await hq.lanCable.impair({ fragmentBytes: 512 });
    const reassembled = () => branch.host.counter(family === 4 ? 'IpReasmOKs' : 'Ip6ReasmOKs');
    expect(await growth(reassembled, family)).toBeGreaterThan(100);
    await hq.lanCable.impair();
  });

  test.for(FAMILIES)('takes replies around a box on IPv%i', async (family) => {
    for (const [site, direction, counter] of [
      [lab.hq, 'outbound', 'tx'],
      [lab.branch, 'inbound', 'rx'],
    ]) {
      const restore = await site.routeAround(direction);
      const bypassed = async () => (await site.host.link('bypass')).stats64[counter].bytes;
      expect(await growth(bypassed, family)).toBeGreaterThan(FILE_BYTES);
      await restore();
    }
  });

  test('is a black hole with a small MTU and no ICMP errors', async () => {
    await lab.wan.dropIcmpErrors();
    await lab.wan.shape({ mtu: 1280 });
    const fetches = await Promise.all(FAMILIES.map((family) => fetch(family, { timeoutMs: 1000 })));
    expect(fetches).toMatchObject(Array(2).fill({ isIntact: false }));
  });
});

describe('a run leaves no namespace, process or folder', () => {
  needingLab();

  const RUN = `
    import { Lab } from ${JSON.stringify(new URL('lab.js', import.meta.url).href)};
    const lab = await Lab.open();
    const pid = await lab.hq.host.run(['sh', '-c', 'setsid sleep 120 >/dev/null 2>&1 & echo $!']);
    process.on('SIGUSR2', () => { throw new Error('a failure'); });
    console.log(JSON.stringify({ folder: lab.folder, pid: Number(pid) }));`;

  function isRunning(pid) {
    try {
      return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
    } catch {
      return false;
    }
  }

  test.for([
    ['after SIGINT', 'SIGINT'],
    ['after SIGTERM', 'SIGTERM'],
    ['after a failure', 'SIGUSR2'],
    ['after kill -9, once the next has begun', 'SIGKILL'],
  ])('%s', async ([, signal]) => {
    const run = launch([process.execPath, '--input-type=module', '-e', RUN]);
    const { folder, pid } = JSON.parse(await until(() => run.output.stdout, 'the lab to open'));
    const namespaces = () => readdirSync(NAMESPACE_FILES).filter((name) => name.includes(`-lab-${run.child.pid}-`));
    expect(namespaces()).toHaveLength(6);
    await run.stop(signal);
    if (signal === 'SIGKILL') await Lab.during({}, () => {});
    expect(namespaces()).toEqual([]);
    expect(existsSync(folder)).toBe(false);
    await until(() => !isRunning(pid), 'its process to end');
  });
});
