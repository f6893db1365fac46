import type { StatusView } from '@wanopt/config';
import { formatDuration, formatSaved, formatSize } from '@wanopt/config/plain';
import type { Command } from 'commander';
import { relay, subcommand } from '../invocation.js';
import { peerTable } from './peers.js';

export function addStatusCommand(program: Command): void {
  subcommand(program, 'status', 'show peers, savings and alarms').action(function () {
    return relay(this, 'GET /status', {}, statusText);
  });
}

function statusText(status: StatusView): string {
  const { bridge, bytes, counters, repository } = status;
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
      ? [`Bridge      ${bridge.lan} (LAN) to ${bridge.wan} (WAN), ${bridge.active ? 'optimizing' : 'not optimizing'}`]
      : []),
    `Traffic     ${formatSize(bytes.lan)} on the LAN, ${formatSize(bytes.wan)} on the WAN${bytes.lan ? `, ${formatSaved(bytes)} saved` : ''}`,
    `Flows       ${status.flows} open, ${counters.flowsCarried} since the start${bridge ? `; ${counters.flowsPassed} passed through` : ''}`,
    `Repository  ${formatSize(repository.usedBytes)} of ${formatSize(repository.limitBytes)}`,
    `Refused     ${refused.join(', ')}`,
    '',
    peerTable(status.peers),
    ...status.alarms.map(({ code, cause, remedy }) => `\nALARM ${code}: ${cause}.\n  ${remedy}`),
  ].join('\n');
}
