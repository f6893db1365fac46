import type { FlowsView, FlowView } from '@wanopt/api/client';
import { formatDuration, formatSize } from '@wanopt/config/plain';
import type { Command } from 'commander';
import { relay, subcommand } from '../invocation.js';
import { saved, table } from '../table.js';

export function addFlowCommands(program: Command): void {
  subcommand(program, 'flows', 'show the connections, and why any is not optimized')
    .option('--action <action>', 'only those to optimize, compress or pass')
    .option('--limit <count>', 'show at most this many', '1000')
    .action(function ({ limit, action }: { limit: string; action?: string }) {
      const query = new URLSearchParams({ limit, ...(action !== undefined && { action }) });
      return relay(this, ['GET', `/flows?${query.toString()}`], flowsText);
    });

  const flow = program.command('flow').description('show, change or end one connection');
  const pathOf = (id: string): string => `/flows/${encodeURIComponent(id.slice(0, 20) || ' ')}`;
  const one = (shown: FlowView): string => flowsText({ total: 1, flows: [shown] });
  subcommand(flow, 'show <id>', 'show it').action(function (id: string) {
    return relay(this, ['GET', pathOf(id)], one);
  });
  subcommand(flow, 'set <id> <action>', 'from now on, optimize it or only compress it').action(function (
    id: string,
    action: string,
  ) {
    return relay(this, ['PUT', pathOf(id), { action }], one);
  });
  subcommand(flow, 'end <id>', 'reset it at both ends').action(function (id: string) {
    return relay(this, ['DELETE', pathOf(id)], () => `Ended flow ${id}.`);
  });
}

function flowsText({ total, flows }: FlowsView): string {
  if (!flows.length) return 'No connections are being carried.';
  const shown = table(
    ['>ID', 'CLIENT', 'SERVER', 'PEER', 'FROM', 'STATE', 'ACTION', '>AGE', '>LAN', '>WAN', '>SAVED'],
    flows.map(({ id, client, server, peer, origin, state, action, reason, startedAt, bytes }) => [
      ...[String(id), client, server, peer || '-', origin, state, reason ? `${action}: ${reason}` : action],
      formatDuration(Date.now() - Date.parse(startedAt)),
      ...[formatSize(bytes.lan), formatSize(bytes.wan), reason ? '-' : saved(bytes)],
    ]),
  );
  const reasons = new Set(
    flows.flatMap(({ reason, cause, remedy }) => (reason ? `${reason}: ${cause}. ${remedy}` : [])),
  );
  return [
    shown,
    ...(total > flows.length ? [`${flows.length} of ${total}; --limit shows more.`] : []),
    ...(reasons.size ? ['', ...reasons] : []),
  ].join('\n');
}
