import { setTimeout as sleep } from 'node:timers/promises';
import { KiB, MiB, noise, readBytes, until } from '../../harness/index.js';
import { flowAt } from '../flows.js';
import { HOST_FAULTS, raiseNeighboursMtu } from '../host-faults.js';
import { Lab } from '../lab.js';
import { FAMILIES } from '../network/addresses.js';
import { connects } from '../traffic/connects.js';
import { bindUdp, converse } from '../traffic/sockets.js';
import { WebServer } from '../traffic/web.js';
import { linkState } from './link-state.js';

const WAN = { bitsPerSecond: 100e6, rttMs: 20 };
const REACTION_MS = 2000;
const BURST = { perSecond: 6000, seconds: 4 };
const OTHERS = { perSecond: 25, seconds: 5 };
const BURST_RUNS = 5;
const PORT = { optimized: 80, closed: 81, passed: 8080 };
const LIMIT = { optimizedMs: 2000, passedMs: 100, grownMiB: 20 };
/** Connections that passed stay listed for 30 s, and idle threads give memory back within 10 s more. */
const REST_MS = 50_000;

/** A scenario gives each thing its two seconds. A test, which has no stopwatch, waits for as long as it takes. */
export const TIMED = { settle: () => sleep(REACTION_MS), timeoutMs: REACTION_MS };
export const UNTIMED = { settle: (isSettled) => until(isSettled), timeoutMs: 30_000 };

async function carriesData({ client, server }, timeoutMs) {
  const bytes = noise(16 * KiB);
  server.pipe(server);
  client.write(bytes);
  const echo = await Promise.race([readBytes(client, bytes.length), sleep(timeoutMs, undefined, { ref: false })]).catch(
    () => {},
  );
  server.unpipe();
  return Boolean(echo?.equals(bytes));
}

/** Resolves with how the client's site treated a new connection, or with undefined if it did not work. */
async function tryConnection({ from, to, family }, timeoutMs) {
  const ends = await converse(from.host, to.host, family, { timeoutMs }).catch(() => undefined);
  if (!ends) return undefined;
  const works = await carriesData(ends, timeoutMs);
  const action = works ? (await flowAt(from, ends.client.localPort)).action : undefined;
  for (const socket of [ends.client, ends.server]) socket.resetAndDestroy();
  return action;
}

const tryAll = (ways, timeoutMs) => Promise.all(ways.map((way) => tryConnection(way, timeoutMs)));
const areOptimized = async (ways, timeoutMs) =>
  (await tryAll(ways, timeoutMs)).every((action) => action === 'optimize');

/** Has `site` suffer one of `HOST_FAULTS`, and then recover. */
export async function suffer(lab, site, title, report, { settle, timeoutMs }) {
  const { begin, outcome, cause, families, sparesServers } = HOST_FAULTS[title];
  const isAffected = ({ from, family }) => families.includes(family) && (from === site || !sparesServers);
  const affected = lab.ways.filter(isAffected);
  const spared = outcome === 'resumes' ? lab.ways : lab.ways.filter((way) => !isAffected(way));
  const alarms = async () => (await site.appliance.status()).alarms;
  const isNamed = async () => (await alarms()).some((alarm) => cause.test(alarm.cause));
  const isWell = async () => !(await alarms()).length && (await areOptimized(lab.ways, timeoutMs));
  const open = await Promise.all(spared.map(({ from, to, family }) => converse(from.host, to.host, family)));

  report.say(`${title}, at ${site.name}`);
  const undo = await begin(site);
  try {
    await settle(outcome === 'resumes' ? isWell : isNamed);
    if (outcome === 'resumes') report.holds('  there is no alarm', !(await alarms()).length);
    else report.holds('  an alarm names the cause', await isNamed());
    if (outcome === 'pass') {
      const actions = await tryAll(affected, timeoutMs);
      report.holds(
        '  new connections work, and pass',
        actions.every((action) => action === 'pass'),
      );
    }
    if (spared.length) {
      const which = outcome === 'resumes' ? 'new connections' : 'the other connections';
      report.holds(`  ${which} are optimized`, await areOptimized(spared, timeoutMs));
      const results = await Promise.all(open.map((ends) => carriesData(ends, timeoutMs)));
      report.holds('  those that were open go on', results.every(Boolean));
    }
    if (outcome !== 'resumes') {
      const { status, stdout } = await site.appliance.attempt('doctor');
      const check = outcome === 'blocks' ? 'forwarding' : 'self-check';
      const problems = stdout.split('\n').filter((line) => new RegExp(`^PROBLEM +${check} `).test(line));
      report.holds(
        '  the doctor exits with 1, and says why',
        status === 1 && problems.some((line) => cause.test(line)),
      );
    }
  } finally {
    await undo();
    for (const { client, server } of open) [client, server].forEach((socket) => socket.resetAndDestroy());
  }
  if (outcome === 'resumes') return;
  await settle(isWell);
  report.holds('  once it is undone, all is optimized and the alarm is over', await isWell());
}

/** Resolves with whether a frame of 8,000 bytes crosses the bridge from the host to its router, and back. */
async function jumboCrosses(site, family, timeoutMs) {
  const [host, router] = await Promise.all([site.host, site.router].map((space) => bindUdp(space, family)));
  router.on('message', (bytes, { address, port }) => router.send(bytes, port, address));
  const datagram = noise(8000);
  let hasReturned = false;
  host.on('message', (bytes) => (hasReturned ||= bytes.equals(datagram)));
  const send = () => (host.send(datagram, router.address().port, site.router.address[family]), hasReturned);
  await until(send, 'a jumbo frame to come back', { timeoutMs, pollMs: 100 }).catch(() => {});
  for (const socket of [host, router]) socket.close();
  return hasReturned;
}

export async function sufferJumboFrames(lab, report, { timeoutMs }) {
  const { branch } = lab;
  await raiseNeighboursMtu(branch);
  for (const family of FAMILIES)
    report.holds(`IPv${family}: a frame of 8,000 bytes crosses`, await jumboCrosses(branch, family, timeoutMs));
  const { bridge } = await branch.appliance.status();
  report.holds("the bridge's own MTU is as it was", (await branch.box.link(bridge.name)).mtu === 1500);
  report.holds('new connections are optimized', await areOptimized(lab.ways, timeoutMs));
  report.holds('the doctor says to keep the MTU', /WARNING +mtu .*9000/.test(await branch.appliance.cli('doctor')));
}

async function changes(lab, report) {
  for (const title of Object.keys(HOST_FAULTS))
    for (const site of lab.sites) await suffer(lab, site, title, report, TIMED);
}

async function jumboFrames(report) {
  for (const bridge of ['owner', 'none']) {
    report.say(bridge === 'owner' ? "On the owner's bridge" : 'On bare ports');
    await Lab.during({ wan: WAN, bridge }, (lab) => lab.optimize().then(() => sufferJumboFrames(lab, report, TIMED)));
  }
}

/** The far host bursts. Meanwhile both it and the other host open connections that are optimized, and some that pass. */
export async function burst(lab, rate = BURST) {
  const { branch, hq } = lab;
  const server = hq.host.address[4];
  const carried = async () => (await branch.appliance.status()).counters.flowsCarried;
  const carriedBefore = await carried();
  const beside = (from, port) => connects(from, server, port, OTHERS);
  const [flood, optimized, passed, ownOptimized, ownPassed] = await Promise.all([
    sleep(300).then(() => connects(branch.farHost, server, PORT.closed, rate)),
    beside(branch.host, PORT.optimized),
    beside(branch.host, PORT.passed),
    beside(branch.farHost, PORT.optimized),
    beside(branch.farHost, PORT.passed),
  ]);
  return {
    flood,
    optimized: [optimized, ownOptimized],
    passed: [passed, ownPassed],
    carried: (await carried()) - carriedBefore,
  };
}

export async function prepareBurst(lab) {
  await WebServer.start(lab, lab.hq.host);
  const server = `require('net').createServer((socket) => socket.on('error', () => {})).listen(${PORT.passed})`;
  await lab.hq.host.serve([process.execPath, '-e', server], PORT.passed);
  await lab.branch.appliance.cli('rule', 'add', 'pass', '--port', String(PORT.passed));
}

async function overload(lab, report) {
  await prepareBurst(lab);
  await lab.wan.prioritize();
  const residentMiB = () => lab.sites.map(({ appliance }) => appliance.residentBytes / MiB);
  const longest = (results) =>
    Math.max(...results.map((each) => (each.unanswered || each.refused ? NaN : each.longestMs)));
  await sleep(REST_MS / 3);
  const before = residentMiB();
  for (let run = 1; run <= BURST_RUNS; run++) {
    const { flood, optimized, passed, carried } = await burst(lab);
    report.atLeast(
      `run ${run}: connects refused in the burst, which took ${flood.seconds.toFixed(1)} s`,
      flood.refused,
      BURST.perSecond * BURST.seconds,
    );
    report.atMost('  longest wait of another connection', longest(optimized), LIMIT.optimizedMs, 'ms');
    report.atMost('  of one with a pass rule', longest(passed), LIMIT.passedMs, 'ms');
    report.atLeast("  carried, which the other host's all should be", carried, optimized[0].opened);
    await sleep(REACTION_MS);
  }
  const peak = residentMiB();
  await sleep(REST_MS);
  residentMiB().forEach((after, i) => {
    const label = `memory at ${lab.sites[i].name} has grown (from ${before[i].toFixed(0)} MiB, by way of ${peak[i].toFixed(0)})`;
    report.atMost(label, after - before[i], LIMIT.grownMiB, 'MiB');
  });
}

export const host = {
  purpose: 'the host changes under the appliance, a cable is pulled, and one client floods it',
  parts: {
    changes: Lab.part('Two seconds after a change to the host', { wan: WAN }, changes),
    jumbo: { title: 'Neighbours with an MTU of 9,000', show: jumboFrames },
    'link-state': linkState,
    overload: Lab.part(
      `One host makes ${BURST.perSecond} connects a second for ${BURST.seconds} s`,
      { wan: WAN, lanRouters: true },
      overload,
    ),
  },
};
