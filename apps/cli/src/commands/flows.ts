import type { FlowsView, FlowView } from '@wanopt/config';
import { formatApplication, formatDuration, formatSaved, formatSize } from '@wanopt/config/plain';
import type { Command } from 'commander';
import { relay, subcommand } from '../invocation.js';
import { table } from '../table.js';

export function addFlowCommands(program: Command): void {
  subcommand(program, 'flows', 'show the connections, and why any is not optimized')
    .option('--action <action>', 'only those to optimize, compress or pass')
    .option(
      '--search <words>',
      'only those whose addresses, peer, application, class, adapter or reason hold these words',
    )
    .option('--sort <order>', 'oldest, newest or largest first (default: oldest)')
    .option('--limit <count>', 'show at most this many', '1000')
    .action(function ({ limit, action, search, sort }: Record<string, string | undefined>) {
      return relay(this, 'GET /flows', { limit, action, search, sort }, (view) =>
        view.total || !(action || search) ? flowsText(view) : 'No connection matches.',
      );
    });

  const flow = program.command('flow').description('show, change, trace or end one connection');
  const one = (shown: FlowView): string => flowsText({ total: 1, flows: [shown] });
  subcommand(flow, 'show <id>', 'show it').action(function (id: string) {
    return relay(this, 'GET /flows/:id', { id }, one);
  });
  subcommand(flow, 'set <id> <action>', 'from now on, optimize it or only compress it').action(function (
    id: string,
    action: string,
  ) {
    return relay(this, 'PUT /flows/:id', { id, action }, one);
  });
  subcommand(flow, 'trace <id> <level>', 'log it: off, events or detail').action(function (id: string, level: string) {
    return relay(this, 'PUT /flows/:id/trace', { id, level }, ({ trace }) =>
      trace ? `Tracing flow ${id}. \`wanopt log --follow\` shows it.` : `Flow ${id} is not traced.`,
    );
  });
  subcommand(flow, 'end <id>', 'reset it at both ends').action(function (id: string) {
    return relay(this, 'DELETE /flows/:id', { id }, () => `Ended flow ${id}.`);
  });
}

function flowsText({ total, flows }: FlowsView): string {
  if (!flows.length) return 'No connections are being carried.';
  const shown = table(
    [
      '>ID',
      'CLIENT',
      'SERVER',
      'PEER',
      'FROM',
      'STATE',
      'ACTION',
      'ADAPTER',
      'APPLICATION',
      'CLASS',
      '>AGE',
      '>LAN',
      '>WAN',
      '>SAVED',
    ],
    flows.map(({ id, client, server, peer, origin, state, action, reason, adapter, startedAt, bytes, ...naming }) => [
      ...[String(id), client, server, peer || '-', origin, state, reason ? `${action}: ${reason}` : action],
      ...[adapter ?? '-', formatApplication(naming), naming.class ?? '-'],
      formatDuration(Math.max(0, Date.now() - Date.parse(startedAt))),
      ...[formatSize(bytes.lan), formatSize(bytes.wan), reason ? '-' : formatSaved(bytes)],
    ]),
  );
  const reasons = new Set(
    flows.flatMap(({ reason, cause, remedy, adapter, adaptation }) =>
      reason ? `${reason}: ${cause}. ${remedy}` : adapter ? `${adapter}: ${adaptation}.` : [],
    ),
  );
  return [
    shown,
    ...(total > flows.length ? [`${flows.length} of ${total}; --limit shows more.`] : []),
    ...(reasons.size ? ['', ...reasons] : []),
  ].join('\n');
}
