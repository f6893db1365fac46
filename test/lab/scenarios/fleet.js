import { setTimeout as sleep } from 'node:timers/promises';
import { MiB, until } from '../../harness/index.js';
import { Star } from '../star.js';
import { repeatPercent } from '../traffic/repeat.js';
import { WebServer } from '../traffic/web.js';
import { direct, discovery } from './reachability.js';

const WAN = { bitsPerSecond: 10e6, rttMs: 40 };
const LIMIT_MS = 5000;
const CHANGES = 5;
/** Long enough for the branch to have backed off from dialling. */
const OUTAGE_MS = 45_000;
const IDLE_MS = 60_000;
const MANAGED_AGAIN_S = 180;
/** No packet of a keepalive is longer. */
const KEEPALIVE_BYTES = 128;

/** At the appliance's socket, so that no figure has a command's start in it. */
async function at({ appliance }, key, input) {
  const { ask, Folder } = await import('@wanopt/api/client');
  return ask(new Folder(appliance.dir), key, input);
}

const hasRule = async (site, port) => (await at(site, 'GET /rules')).rules.some(({ ports }) => ports === String(port));
const addRule = (site, port) => at(site, 'POST /rules', { action: 'pass', ports: String(port) });
const viewOf = async (lab, { name }) => (await at(lab.hq, 'GET /sites')).sites.find((site) => site.name === name);
const agree = (lab) => Promise.all(lab.branches.map(({ appliance }) => appliance.cli('hub', 'agree', 'hq')));

/** From the start of `cause` until each of `sites` has the rule for `port`. */
async function msUntilRule(sites, port, cause) {
  const startMs = performance.now();
  await cause();
  await Promise.all(sites.map((site) => until(() => hasRule(site, port), `${site.name} to have the rule`)));
  return performance.now() - startMs;
}

async function sharing(lab, report) {
  const [east, west, north] = lab.branches;
  await addRule(east, 25);
  await agree(lab);
  let slowestMs = 0;
  for (let port = 9001; port <= 9000 + CHANGES; port++)
    slowestMs = Math.max(slowestMs, await msUntilRule(lab.branches, port, () => addRule(lab.hq, port)));
  report.atMost(`a change reaches all three, the slowest of ${CHANGES}`, slowestMs, LIMIT_MS, 'ms');

  await lab.hq.appliance.cli('rule', 'add', 'pass', '--port', '23', '--site', 'west');
  const holders = await Promise.all(lab.sites.map(async (site) => ((await hasRule(site, 23)) ? site.name : [])));
  report.holds('an edit of west through the hub changes west alone', holders.flat().join() === 'west');

  await lab.wanOf(north).cut('silence');
  const othersMs = await msUntilRule([east, west], 9100, () => addRule(lab.hq, 9100));
  report.atMost('with north cut off, a change reaches the others', othersMs, LIMIT_MS, 'ms');
  await sleep(OUTAGE_MS);
  const { state, report: last } = await viewOf(lab, north);
  report.holds('the hub shows north down, with the version it had', state === 'down' && last.version === CHANGES + 1);
  const returnMs = await msUntilRule([north], 9100, () => lab.wanOf(north).mend());
  report.atMost(`north has it, once its link is back after ${OUTAGE_MS / 1000} s`, returnMs, LIMIT_MS, 'ms');

  await west.appliance.stop();
  await addRule(lab.hq, 9200);
  await west.appliance.start();
  report.atMost(
    'west has one that it missed, once it has started',
    await msUntilRule([west], 9200, () => {}),
    LIMIT_MS,
    'ms',
  );
  report.holds(
    "east's and west's own rules have outlasted all that",
    (await hasRule(east, 25)) && (await hasRule(west, 23)),
  );
}

/** The keepalives' cost swings by far more than a report's, so they are told apart by their size. */
async function idleBytes(lab, site) {
  await site.router.nft(`table inet idle { counter calls {}; chain forward {
    type filter hook forward priority 0
    meta length > ${KEEPALIVE_BYTES} counter name calls
  }; }`);
  const { wanBytes } = await lab.wanOf(site).cost(() => sleep(IDLE_MS));
  const counted = await site.router.run(['nft', 'list', 'counter', 'inet', 'idle', 'calls']);
  return { wanBytes, callBytes: Number(/bytes (\d+)/.exec(counted)[1]) };
}

async function watching(lab, report) {
  await agree(lab);
  const web = await WebServer.start(lab, lab.hq.host);
  await repeatPercent(lab, web, lab.branches[1].host, 4, 2 * MiB);
  await sleep(1000);
  const { wanBytes, callBytes } = await idleBytes(lab, lab.branch);
  report.say(`an idle branch's link carries ${wanBytes} bytes a minute`);
  report.atMost('of those, all that is no keepalive', callBytes || NaN, 2048, 'bytes');
  const { bytes } = await viewOf(lab, lab.branches[1]);
  report.atLeast('the hub shows what west saved on a file fetched twice', 100 * (1 - bytes.wan / bytes.lan), 45, '%');
}

/** Makes a mistake at `site` through the hub, and gives the seconds until `isRepaired` holds, as seen through the hub. */
async function secondsUntilManaged({ hq }, { name }, words, isRepaired) {
  const startMs = performance.now();
  const show = async (...command) => {
    const { status, stdout } = await hq.appliance.attempt(...command, '--site', name, '--json');
    return status === 0 ? JSON.parse(stdout) : undefined;
  };
  // The answer may be lost with the tunnel.
  await show(...words);
  const isManaged = async () => (await show('status'))?.pendingChanges.length === 0 && isRepaired(show);
  await until(isManaged, `${name} to be managed again`, { timeoutMs: 2000 * MANAGED_AGAIN_S, pollMs: 2000 });
  return (performance.now() - startMs) / 1000;
}

/** Whether both the site's audit and the hub's have a revert of this record. */
async function isRevertAudited(lab, site, record) {
  const has = async (where) =>
    (await at(where, 'GET /audit', { search: 'Revert' })).entries.some(({ changes }) => changes[0]?.record === record);
  const hasBoth = async () => (await has(site)) && has(lab.hq);
  return until(hasBoth, 'both audits', { timeoutMs: 10_000 }).catch(() => false);
}

async function stranding(lab, report) {
  const [east, west, north] = lab.branches;
  await agree(lab);
  const throttle = ['set', 'wan.uploadRate', '8kbit'];
  const rateIs = (rate) => async (show) => (await show('get', 'wan.uploadRate'))?.value === rate;
  const deadAddress = lab.hq.host.endpoint(4, 7800);
  await lab.hq.host.nft('table inet dead { chain input { type filter hook input priority 0; tcp dport 7800 drop; }; }');
  const isMovedBack = async (show) => (await show('peer', 'list'))?.[0].address === lab.hq.appliance.tunnel;

  // Management has queues of its own in the shaper. To strand north, its link is made as slow as its setting says.
  const throttleLink = async () => {
    const hasRate = (value) => async () =>
      (await at(north, 'GET /settings/:key', { key: 'wan.uploadRate' })).value === value;
    await lab.wanOf(north).shape({ bitsPerSecond: 8000 });
    await until(hasRate('8kbit'), 'north to have the rate');
    await until(hasRate('unknown'), 'north to revert', { timeoutMs: 2000 * MANAGED_AGAIN_S, pollMs: 500 });
    await lab.wanOf(north).shape(WAN);
  };
  const [eastS, westS, northS] = await Promise.all([
    secondsUntilManaged(lab, east, throttle, rateIs('8kbit')),
    secondsUntilManaged(lab, west, ['peer', 'move', 'hq', deadAddress, '--force'], isMovedBack),
    secondsUntilManaged(lab, north, throttle, rateIs('unknown')),
    throttleLink(),
  ]);
  report.atMost('east, shaped to 8kbit, has proved that it is still managed', eastS, MANAGED_AGAIN_S, 's');
  await lab.hq.appliance.cli('set', 'wan.uploadRate', '10Mbit', '--site', 'east');
  report.holds('a correction reaches east', (await east.appliance.cli('get', 'wan.uploadRate')) === '10Mbit\n');
  report.atMost('west, moved to a dead address, has reverted and is managed', westS, MANAGED_AGAIN_S, 's');
  report.holds("both audits have west's revert", await isRevertAudited(lab, west, 'peer hq'));
  report.atMost('north, held to 8kbit with its management, has reverted and is managed', northS, MANAGED_AGAIN_S, 's');
  report.holds("both audits have north's revert", await isRevertAudited(lab, north, 'setting wan.uploadRate'));
}

export const fleet = {
  purpose: 'a hub and three branches',
  parts: {
    sharing: Star.part('Shared settings, each site with 10 Mbit/s and 40 ms to the core', { wan: WAN }, sharing),
    watching: Star.part('What the hub sees, and what that costs', { wan: WAN }, watching),
    stranding: Star.part('Changes through the hub that cut a site off', { wan: WAN }, stranding),
    direct,
    discovery,
  },
};
