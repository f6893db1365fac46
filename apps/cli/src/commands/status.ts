import type { PendingChangeView, StatusView } from '@wanopt/config';
import { formatDuration, formatSaved, formatSize } from '@wanopt/config/plain';
import type { Command } from 'commander';
import { relay, subcommand } from '../invocation.js';
import { table } from '../table.js';
import { USE_HEADINGS, useCells } from './classes.js';
import { failoverLine } from './failover.js';
import { stateTable } from './links.js';
import { oneArmedLine } from './one-armed.js';
import { peerTable } from './peers.js';

export function addStatusCommand(program: Command): void {
  subcommand(program, 'status', 'show peers, savings, links, classes and alarms').action(function () {
    return relay(this, 'GET /status', {}, statusText);
  });
}

function statusText(status: StatusView): string {
  const { bridge, bytes, counters, failover, repository } = status;
  const isStandby = failover !== null && failover.state !== 'active';
  const refused = [
    `strangers ${counters.refusedStrangers}`,
    `tokens ${counters.refusedTokens}`,
    `targets ${counters.refusedTargets}`,
    `at a limit ${counters.refusedAtLimit}`,
    `handshakes ${counters.refusedHandshakes}`,
  ];
  return [
    `${status.name}: wanopt ${status.version}, running for ${formatDuration(status.uptimeSeconds * 1000)}`,
    '',
    `Listening   tunnel ${status.tunnel}, admin ${status.admin}`,
    ...(bridge
      ? [
          `Bridge      ${bridge.lan} (LAN) to ${bridge.wan} (WAN), ${bridgeState(bridge, isStandby || Boolean(status.isDraining))}`,
        ]
      : []),
    ...(status.isDraining ? [`Drain       new connections pass; ${status.flows} carried are left`] : []),
    ...(failover ? [`Failover    ${failoverLine(failover)}`] : []),
    ...(status.oneArmed ? [oneArmedLine(status.oneArmed)] : []),
    `Traffic     ${formatSize(bytes.lan)} on the LAN, ${formatSize(bytes.wan)} on the WAN${bytes.lan ? `, ${formatSaved(bytes)} saved` : ''}`,
    `Flows       ${status.flows} open, ${counters.flowsCarried} since the start${(bridge ?? status.oneArmed) ? `; ${counters.flowsPassed} passed through` : ''}`,
    `Repository  ${formatSize(repository.usedBytes)} of ${formatSize(repository.limitBytes)}`,
    ...(status.proposals ? [`Proposals   ${status.proposals} to decide on: see \`wanopt proposal list\``] : []),
    ...(status.pendingChanges ?? []).map((pending) => pendingLine(pending, status.at)),
    `Refused     ${refused.join(', ')}`,
    '',
    peerTable(status.peers),
    ...sharingTables(status).map((text) => `\n${text}`),
    ...status.alarms.map(({ code, cause, remedy }) => `\nALARM ${code}: ${cause}.\n  ${remedy}`),
  ].join('\n');
}

function pendingLine({ confirmedBy, actions, revertAt, failure }: PendingChangeView, now: string): string {
  const left = formatDuration(1000 * Math.round((Date.parse(revertAt) - Date.parse(now)) / 1000));
  const condition =
    confirmedBy === 'user' ? 'you run `wanopt config confirm`' : 'the hub is reached by a new connection';
  return `Pending     ${actions.join('; ')}: reverted in ${left} unless ${condition}${failure ? ` (${failure})` : ''}`;
}

function bridgeState({ active, pathFaults = [] }: NonNullable<StatusView['bridge']>, standsAside: boolean): string {
  if (pathFaults.some(({ code }) => code === 'forwarding-blocked')) return 'blocking traffic: see the alarms';
  if (!active || standsAside) return 'not optimizing';
  return pathFaults.length ? 'optimizing in part: see the alarms' : 'optimizing';
}

/** Each is left out while it has nothing to say. */
function sharingTables({ peers, bridge, channels }: StatusView): string[] {
  const states = peers.flatMap(({ name: peer, links }) =>
    links.flatMap((link) => (link.name ? { peer, ...link } : [])),
  );
  const classes = bridge?.shaping?.classes.map((use) => [use.class, use.link || '-', ...useCells(use)]) ?? [];
  const carried = channels.map(({ peer, state, bytes }) => [
    peer,
    state,
    formatSize(bytes.lan),
    formatSize(bytes.wan),
    formatSaved(bytes),
  ]);
  return [
    ...(states.length ? [stateTable(states)] : []),
    ...(classes.length ? [table(['CLASS', 'LINK', ...USE_HEADINGS], classes)] : []),
    ...(carried.length ? [table(['DATAGRAMS TO', 'STATE', '>LAN', '>WAN', '>SAVED'], carried)] : []),
  ];
}
