import { KiB, MiB, noise } from '../../harness/index.js';
import { Lab } from '../lab.js';
import { FAMILIES } from '../network/addresses.js';
import { FAULTS, outage } from '../traffic/outage.js';
import { percentOnWire, publishNew, repeatPercent } from '../traffic/repeat.js';
import { sendDatagram } from '../traffic/sockets.js';
import { CURL, WebServer } from '../traffic/web.js';

const WAN = { bitsPerSecond: 100e6, rttMs: 20 };
const FILE_BYTES = 16 * MiB;
const LIMIT = { repeatPercent: 0.5, driftPoints: 0.5, connectMs: 2000 };
const FAR_RTT_MS = 80;
const TIMED_FETCHES = 7;
const CLOSED_PORT = 81;

async function repeats(report) {
  await Lab.during({ wan: WAN, faultyLan: true }, async (lab) => {
    await lab.optimize();
    const webs = new Map(await lab.both(async (site) => [site, await WebServer.start(lab, site.host)]));
    for (const { from, to, family, label } of lab.ways) {
      const web = webs.get(to);
      const name = publishNew(web, FILE_BYTES);
      const fetch = () => percentOnWire(lab, web, from.host, family, name);
      report.holds(`${label}: the first fetch is intact`, (await fetch()) > 0);
      const plainPercent = await fetch();
      report.atMost(`${label}: a repeat`, plainPercent, LIMIT.repeatPercent, '%');
      const drift = async (how) =>
        report.atMost(`  ${how}, differs by`, Math.abs((await fetch()) - plainPercent), LIMIT.driftPoints, 'points');

      const restore = await to.shrinkSegments(200);
      await drift('in segments of 200 bytes');
      await restore();
      await to.lanCable.impair({ reorder: 0.1 });
      await drift('with a tenth of them reordered');
      await to.lanCable.impair({ fragmentBytes: 512 });
      await drift('with each cut into IP fragments');
      await to.lanCable.impair();

      const datagram = noise(20 * KiB);
      const received = await sendDatagram(from.host, to.host, family, datagram);
      report.holds('  a UDP datagram of 20 KiB arrives whole', received?.equals(datagram));
    }
  });
}

async function narrowWan(report) {
  for (const tunnelFamily of FAMILIES) {
    for (const icmp of ['delivered', 'dropped']) {
      await Lab.during({ wan: { ...WAN, mtu: 1280 }, tunnelFamily }, async (lab) => {
        if (icmp === 'dropped') await lab.wan.dropIcmpErrors();
        await lab.optimize();
        const webs = new Map(await lab.both(async (site) => [site, await WebServer.start(lab, site.host)]));
        let unfinished = 0;
        for (const { from, to, family } of lab.ways) {
          const web = webs.get(to);
          const { isIntact } = await web.fetch(from.host, family, publishNew(web, 2 * MiB), { timeoutMs: 30_000 });
          if (!isIntact) unfinished++;
        }
        report.atMost(`ICMP errors ${icmp}, tunnel on IPv${tunnelFamily}: unfinished of 4 transfers`, unfinished, 0);
      });
    }
  }
}

async function asymmetry(report) {
  await Lab.during({ wan: WAN, bypass: true }, async (lab) => {
    await lab.optimize();
    const web = await WebServer.start(lab, lab.hq.host);
    for (const [site, direction] of [
      [lab.hq, 'outbound'],
      [lab.branch, 'inbound'],
    ]) {
      const restore = await site.routeAround(direction);
      for (const family of FAMILIES) {
        const { isIntact } = await web.fetch(lab.branch.host, family, publishNew(web, MiB), { timeoutMs: 20_000 });
        report.holds(`IPv${family}, around ${site.name}: a transfer is intact`, isIntact);
      }
      await restore();
    }
  });
}

async function firstByte(report) {
  await Lab.during({ wan: { ...WAN, rttMs: FAR_RTT_MS } }, async (lab) => {
    const web = await WebServer.start(lab, lab.hq.host);
    // A busy machine slows some fetches, but one more exchange would slow them all. One that fails spoils the figure.
    const fastest = async (family, port, timeOf) => {
      const times = [];
      while (times.length < TIMED_FETCHES) {
        times.push(timeOf(await web.fetch(lab.branch.host, family, publishNew(web, KiB), { port })));
      }
      return Math.min(...times);
    };
    const measure = async () => {
      const times = new Map();
      for (const family of FAMILIES) {
        const answered = ({ isIntact, firstByteMs }) => (isIntact ? firstByteMs : NaN);
        const refused = ({ status, totalMs }) => (status === CURL.refused ? totalMs : NaN);
        times.set(`IPv${family}: first byte`, await fastest(family, 80, answered));
        times.set(`IPv${family}: refusal at a closed port`, await fastest(family, CLOSED_PORT, refused));
      }
      return times;
    };

    const direct = await measure();
    await lab.optimize();
    for (const [label, ms] of await measure()) {
      // Half a round trip is more than the noise, and less than one more exchange.
      report.atMost(
        `${label} (direct: ${direct.get(label).toFixed(0)} ms)`,
        ms,
        direct.get(label) + FAR_RTT_MS / 2,
        'ms',
      );
    }
    const { counters } = await lab.branch.appliance.status();
    report.holds('those connections were optimized', counters.flowsCarried >= FAMILIES.length * TIMED_FETCHES);
    const percent = await repeatPercent(lab, web, lab.branch.host, 4, 4 * MiB);
    report.atMost('a repeat over this WAN', percent, LIMIT.repeatPercent, '%');
  });
}

async function failingOpen(report) {
  await Lab.during({ wan: WAN }, async (lab) => {
    await lab.optimize();
    const web = await WebServer.start(lab, lab.hq.host);
    for (const [name, fault] of Object.entries(FAULTS)) {
      for (const site of lab.sites) {
        const seen = await outage(lab, web, site, fault);
        report.atMost(`${name} at ${site.name}: refused of ${seen.connections} connections`, seen.refused, 0);
        report.atMost('  longest connect', seen.longestConnectMs, LIMIT.connectMs, 'ms');
        report.atMost('  begun after the fault, and not completed', seen.incomplete, 0);
        report.atMost(`  looked complete, of ${seen.cut} cut downloads`, seen.cutButLookedComplete, 0);
        report.atMost('  a repeat, once it is back', seen.repeatPercent, LIMIT.repeatPercent, '%');
      }
    }
  });
}

export const inline = {
  purpose: 'the transparent bridge, with curl and nginx, and bytes counted at the routers',
  parts: {
    repeat: { title: 'Bytes on the wire for a file of 16 MiB', show: repeats },
    mtu: { title: 'A WAN with an MTU of 1,280', show: narrowWan },
    asymmetry: { title: 'Replies routed around one appliance', show: asymmetry },
    latency: {
      title: `Time to an answer at a round trip of ${FAR_RTT_MS} ms, best of ${TIMED_FETCHES}`,
      show: firstByte,
    },
    'fail-open': { title: 'An end fails during a stream of new connections', show: failingOpen },
  },
};
