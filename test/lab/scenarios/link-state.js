import { Lab } from '../lab.js';
import { otherSide, rememberNeighbours, setCable, untilCarrier } from '../network/carrier.js';
import { converse } from '../traffic/sockets.js';

const ROUNDS = 5;
const LIMIT_MS = 1000;
/** The watchdog waits 3 s for a sign of life. */
const HANG_LIMIT_MS = 4000;

async function msUntilCarrier(site, side, isWanted, cause) {
  const startMs = performance.now();
  await cause();
  await untilCarrier(site, side, isWanted);
  return performance.now() - startMs;
}

export const linkState = Lab.part('Link state crosses the bridge', {}, async (lab, report) => {
  const site = lab.branch;
  const { appliance } = site;
  const restoreNeighbours = await rememberNeighbours(site);
  for (const side of ['lan', 'wan']) {
    const other = otherSide(side);
    const dropsMs = [];
    const returnsMs = [];
    for (let round = 0; round < ROUNDS; round++) {
      dropsMs.push(await msUntilCarrier(site, other, false, () => setCable(site, side, false)));
      returnsMs.push(await msUntilCarrier(site, other, true, () => setCable(site, side, true)));
    }
    const slowest = `the slowest of ${ROUNDS}`;
    report.atMost(`the ${side} cable is pulled: ${other} drops, ${slowest}`, Math.max(...dropsMs), LIMIT_MS, 'ms');
    report.atMost(`it is put back: ${other} returns, ${slowest}`, Math.max(...returnsMs), LIMIT_MS, 'ms');
  }

  const signal = (name) => () => process.kill(-appliance.pid, name);
  const endings = [
    { what: 'hangs', limitMs: HANG_LIMIT_MS, harm: signal('SIGSTOP'), repair: signal('SIGCONT') },
    { what: 'is killed', limitMs: LIMIT_MS, harm: () => appliance.kill(), repair: () => appliance.start() },
    { what: 'is stopped', limitMs: LIMIT_MS, harm: () => appliance.stop(), repair: () => appliance.start() },
  ];
  await setCable(site, 'lan', false);
  for (const { what, limitMs, harm, repair } of endings) {
    await untilCarrier(site, 'wan', false);
    const tookMs = await msUntilCarrier(site, 'wan', true, harm);
    report.atMost(`wanopt ${what} while it holds a port: the port is up`, tookMs, limitMs, 'ms');
    await repair();
  }

  await setCable(site, 'lan', true);
  await untilCarrier(site, 'wan', true);
  await restoreNeighbours();
  await lab.untilInline();
  report.holds('afterwards a connection works', await converse(site.host, lab.hq.host, 4));
});
