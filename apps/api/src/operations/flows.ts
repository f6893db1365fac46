import type { FlowCommand, FlowRecord, PassReason } from '@wanopt/agent';
import { formatHostPort, Refusal, type Request } from '@wanopt/config';
import type { Control } from '../control.js';
import type { FlowsView, FlowView } from '../views.js';

const REASONS: Record<PassReason, [cause: string, remedy: string]> = {
  'no-peer': ['no peer serves the server', "If it is at a peer's site, run `wanopt subnet add` there."],
  'peer-down': ['the peer was down', 'See `wanopt status`. New connections are optimized once it is back.'],
  'peer-not-inline': [
    "the peer's bridge was off, or the peer was at its limit",
    'Run `wanopt bridge enable` there, or raise its flows.limit.',
  ],
  'peer-refused': [
    'the peer would not connect to the server',
    'See `wanopt rule list` there. Its own addresses are never optimized.',
  ],
  rule: ['a rule says to pass it', 'See `wanopt rule list`.'],
  limit: ['an appliance was at its limit of connections', 'Raise flows.limit at both ends.'],
  'open-before-start': ['it was open before the bridge started', 'It is optimized once the client connects again.'],
  'one-way': [
    'one direction goes around an appliance',
    'Route both directions through the appliance at each site; see `wanopt doctor`.',
  ],
  tagged: ['it has a VLAN tag', 'Put the appliance where this traffic is untagged.'],
  'no-answer': [
    'the server did not answer the peer in time',
    'If the server is up and not filtered, run `wanopt doctor` at its site.',
  ],
  'no-route': [
    'the bridge has no route to the client',
    "Give the bridge an address and a gateway in the client's address family.",
  ],
  'tcp-option': [
    'only its server can answer its SYN: it is signed, carries data, or joins a multipath connection',
    'Turn off TCP Fast Open or Multipath TCP at the client. Signed connections always pass.',
  ],
  blocked: ["clients did not hear this appliance's answers", 'Check its firewall with `wanopt doctor`.'],
  'other-site': ["the client's site did not optimize it", 'If that has an appliance, `wanopt flows` there says why.'],
};

function viewer({ state }: Control): (record: FlowRecord) => FlowView {
  const names = new Map(state.peers().map(({ number, name }) => [number, name]));
  return ({ id, origin, state, action, reason, peerNumber, client, server, startedAtMs, bytes }) => ({
    id,
    client: formatHostPort(client),
    server: formatHostPort(server),
    peer: names.get(peerNumber) ?? '',
    ...{ origin, state, action },
    ...(reason && { reason, cause: REASONS[reason][0], remedy: REASONS[reason][1] }),
    startedAt: new Date(startedAtMs).toISOString(),
    bytes: { lan: bytes.lanIn + bytes.lanOut, wan: bytes.wanIn + bytes.wanOut, ...bytes },
  });
}

/** `total` counts all contexts if the list was cut, whatever their action. */
export function listFlows(control: Control, { limit, action }: Request<'flows'>): FlowsView {
  const viewOf = viewer(control);
  const flows: FlowView[] = [];
  for (const record of control.plane.flows()) {
    if (flows.length === limit) break;
    if (!action || record.action === action) flows.push(viewOf(record));
  }
  flows.sort((a, b) => a.startedAt.localeCompare(b.startedAt));
  return { total: flows.length < limit ? flows.length : Math.max(limit, control.plane.contextCount), flows };
}

const noSuchFlow = (id: number): Refusal =>
  new Refusal(`there is no flow ${id}; it may have ended. \`wanopt flows\` lists them.`);

export function showFlow(control: Control, id: number): FlowView {
  const record = control.plane.flow(id);
  if (!record) throw noSuchFlow(id);
  return viewer(control)(record);
}

export async function commandFlow(control: Control, id: number, command: FlowCommand): Promise<FlowView> {
  const flow = showFlow(control, id);
  if (flow.action === 'pass') {
    throw new Refusal(
      `flow ${id} only passes through, so it cannot be changed or ended here. End it at one of its hosts.`,
    );
  }
  if (!(await control.plane.command(id, command))) throw noSuchFlow(id);
  return command === 'end' ? { ...flow, state: 'closed' } : { ...flow, action: command };
}
