import type { FlowsView, StatusView } from '@wanopt/api/client';
import { formatDuration, formatSize } from '@wanopt/config/plain';
import type { Command } from 'commander';
import { relay, subcommand } from '../invocation.js';
import { saved, table } from '../table.js';
import { peerTable } from './peers.js';

export function addReportCommands(program: Command): void {
  subcommand(program, 'status', 'show peers, savings and alarms').action(function () {
    return relay(this, ['GET', '/status'], statusText);
  });
  subcommand(program, 'flows', 'show the connections being carried')
    .option('--limit <count>', 'show at most this many', '1000')
    .action(function ({ limit }: { limit: string }) {
      return relay(this, ['GET', `/flows?limit=${encodeURIComponent(limit)}`], flowsText);
    });
}

function statusText(status: StatusView): string {
  const { bytes, counters, repository } = status;
  const refused = [
    `strangers ${counters.refusedStrangers}`,
    `tokens ${counters.refusedTokens}`,
    `targets ${counters.refusedTargets}`,
    `at a limit ${counters.refusedAtLimit}`,
  ];
  return [
    `${status.name}: wanopt ${status.version}, running for ${formatDuration(status.uptimeSeconds * 1000)}`,
    '',
    `Listening   tunnel ${status.tunnel}, admin ${status.admin}`,
    `Traffic     ${formatSize(bytes.lan)} on the LAN, ${formatSize(bytes.wan)} on the WAN${bytes.lan ? `, ${saved(bytes)} saved` : ''}`,
    `Flows       ${status.flows} open, ${counters.flowsCarried} since the start`,
    `Repository  ${formatSize(repository.usedBytes)} of ${formatSize(repository.limitBytes)}`,
    `Refused     ${refused.join(', ')}`,
    '',
    peerTable(status.peers),
    ...status.alarms.map(({ code, cause, remedy }) => `\nALARM ${code}: ${cause}.\n  ${remedy}`),
  ].join('\n');
}

function flowsText({ total, flows }: FlowsView): string {
  if (!flows.length) return 'No connections are being carried.';
  const shown = table(
    ['>ID', 'CLIENT', 'SERVER', 'PEER', 'FROM', 'STATE', '>AGE', '>LAN', '>WAN', '>SAVED'],
    flows.map(({ id, client, server, peer, origin, state, startedAt, bytes }) => [
      ...[String(id), client, server, peer, origin, state],
      formatDuration(Date.now() - Date.parse(startedAt)),
      ...[formatSize(bytes.lan), formatSize(bytes.wan), saved(bytes)],
    ]),
  );
  return total > flows.length ? `${shown}\n${flows.length} of ${total}; --limit shows more.` : shown;
}
