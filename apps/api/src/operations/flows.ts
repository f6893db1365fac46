import type { FlowCommand, FlowRecord, Label, PassReason } from '@wanopt/agent';
import { codeOf, type FlowsView, type FlowView, formatHostPort, Refusal, type Request } from '@wanopt/config';
import type { Act } from '../audit/act.js';
import type { Control } from '../control.js';
import { missing } from '../refusals.js';
import { applicationNames, namesOf, portName } from '../sharing/names.js';

export const REASONS: Record<PassReason, [cause: string, remedy: string]> = {
  'no-peer': ['no peer serves the server', "If it is at a peer's site, run `wanopt subnet add` there."],
  'peer-down': ['the peer was down', 'See `wanopt status`. New connections are optimized once it is back.'],
  'peer-version': [
    'the two releases have no protocol version in common',
    'Upgrade the older. `wanopt status` says which.',
  ],
  'peer-not-inline': [
    "the peer's bridge was off or failed its self-check, its routers did not redirect, or the peer was draining or at its limit",
    'Run `wanopt doctor` there, or raise its flows.limit.',
  ],
  'peer-refused': [
    'the peer would not connect to the server',
    'See `wanopt rule list` there. Its own addresses are never optimized.',
  ],
  rule: ['a rule says to pass it', 'See `wanopt rule list`.'],
  limit: [
    'an appliance was at its limit of connections, or they came faster than it could open them',
    'If `wanopt status` shows the alarm flow-limit at either end, raise flows.limit there.',
  ],
  'open-before-start': ['it was open before the appliance started', 'It is optimized once the client connects again.'],
  'one-way': [
    'one direction goes around an appliance',
    'Route both directions through the appliance at each site; see `wanopt doctor`.',
  ],
  udp: [
    'it is UDP, and is not being carried',
    'To carry it, run `wanopt rule add optimize --protocol udp --port PORT`.',
  ],
  tagged: ['it has a VLAN tag', 'Put the appliance where this traffic is untagged.'],
  'no-answer': [
    'the server did not answer the peer in time',
    'If the server is up and not filtered, run `wanopt doctor` at its site.',
  ],
  'no-route': [
    'the bridge or the arm has no route to the client',
    "Give it an address and a gateway in the client's address family.",
  ],
  'tcp-option': [
    'only its server can answer its SYN: it is signed, carries data, or joins a multipath connection',
    'Turn off TCP Fast Open or Multipath TCP at the client. Signed connections always pass.',
  ],
  blocked: [
    "the self-check failed, or clients' handshakes with this appliance did",
    'Run `wanopt doctor`, which names the likely cause.',
  ],
  'not-redirected': ['the routers were not known to redirect to this appliance', 'See `wanopt one-armed status`.'],
  draining: ['this appliance was draining', 'Restart it, or run `wanopt drain --cancel`.'],
  'other-site': ["the client's site did not optimize it", 'If that has an appliance, `wanopt flows` there says why.'],
};

const ADAPTATIONS: Record<Exclude<Label, 'none'>, string> = {
  http: "HTTP, which the client's site may answer from its cache",
  http2: 'HTTP/2, which is deduplicated and never cached',
  tls: 'TLS that is opened, so what is inside is deduplicated',
  'tls-http': "HTTP in TLS that is opened, which the client's site may answer from its cache",
  'tls-http2': 'HTTP/2 in TLS that is opened, which is deduplicated and never cached',
  'tls-bypassed': "TLS to a listed host that is left alone; `wanopt tls status` at the client's site says why",
  smb: 'unsigned SMB, whose file data is deduplicated',
  'smb-read-ahead': 'unsigned SMB, whose file data is deduplicated and read ahead',
  'smb-signed': 'signed SMB, whose file data is deduplicated, and which is never altered',
  'smb-compressed': 'SMB that its ends compress, which is deduplicated as it comes and not read ahead',
  'smb-encrypted': 'encrypted SMB, which passes as it is and saves nothing',
  nfs: 'NFS, whose file data is deduplicated',
};

const byCode = (names: string[]): Map<number, string> => new Map(names.map((name) => [codeOf(name), name]));

function viewer({ state }: Control): (record: FlowRecord) => FlowView {
  const names = new Map(state.peers().map(({ number, name }) => [number, name]));
  const lists = state.sharing.lists();
  const [applications, classes] = [byCode(applicationNames(lists.applications)), byCode(namesOf(lists.classes))];
  const naming = ({ codes, transport, server }: FlowRecord) => {
    // A flow whose application has been removed goes by the protocol beneath.
    const known = [codes.application, codes.protocol].flatMap((code) => applications.get(code) ?? []);
    const [application = portName(transport, server.port), protocol] = known;
    return { transport, application, protocol, class: classes.get(codes.class) };
  };
  const intercepted = state.oneArmed.get() ? 'redirect' : 'bridge';
  return (record) => {
    const { id, origin, state, action, reason, adapter, trace, peerNumber, client, server, startedAtMs, bytes } =
      record;
    return {
      id,
      client: formatHostPort(client),
      server: formatHostPort(server),
      peer: names.get(peerNumber) ?? '',
      ...naming(record),
      origin: origin === 'bridge' ? intercepted : origin,
      ...{ state, action, trace },
      ...(reason && { reason, cause: REASONS[reason][0], remedy: REASONS[reason][1] }),
      ...(adapter !== 'none' && { adapter, adaptation: ADAPTATIONS[adapter] }),
      startedAt: new Date(startedAtMs).toISOString(),
      bytes: { lan: bytes.lanIn + bytes.lanOut, wan: bytes.wanIn + bytes.wanOut, ...bytes },
    };
  };
}

const ORDERS: Record<Request<'GET /flows'>['sort'], (a: FlowRecord, b: FlowRecord) => number> = {
  oldest: (a, b) => a.startedAtMs - b.startedAtMs,
  newest: (a, b) => b.startedAtMs - a.startedAtMs,
  largest: (a, b) => b.bytes.lanIn + b.bytes.lanOut - a.bytes.lanIn - a.bytes.lanOut,
};

const SEARCHED = [
  'client',
  'server',
  'peer',
  'transport',
  'application',
  'protocol',
  'class',
  'reason',
  'adapter',
] as const;

export function listFlows(control: Control, { limit, action, search = '', sort }: Request<'GET /flows'>): FlowsView {
  const viewOf = viewer(control);
  const words = search.toLowerCase().match(/\S+/g) ?? [];
  const holdsWords = (flow: FlowView): boolean => {
    const text = SEARCHED.map((field) => flow[field])
      .join(' ')
      .toLowerCase();
    return words.every((word) => text.includes(word));
  };
  let records: FlowRecord[] = [];
  let total = 0;
  for (const record of control.plane.flows()) {
    if ((action && record.action !== action) || (words.length && !holdsWords(viewOf(record)))) continue;
    total++;
    if (records.push(record) > 2 * limit) records = records.sort(ORDERS[sort]).slice(0, limit);
  }
  return { total, flows: records.sort(ORDERS[sort]).slice(0, limit).map(viewOf) };
}

const noSuchFlow = (id: number): Refusal =>
  missing(`there is no flow ${id}; it may have ended. \`wanopt flows\` lists them.`);

export function showFlow(control: Control, id: number): FlowView {
  const record = control.plane.flow(id);
  if (!record) throw noSuchFlow(id);
  return viewer(control)(record);
}

export async function commandFlow(control: Control, act: Act, id: number, command: FlowCommand): Promise<FlowView> {
  const before = showFlow(control, id);
  if (before.action === 'pass') {
    throw new Refusal(
      `flow ${id} only passes through, so it cannot be changed or ended here. End it at one of its hosts.`,
    );
  }
  if (before.transport === 'udp')
    throw new Refusal(`flow ${id} is UDP, which has no connection to change or end. Change the rule that carries it.`);
  if (!(await control.plane.command(id, command))) throw noSuchFlow(id);
  const after = { ...before };
  if (typeof command === 'object') after.trace = command.trace === 'off' ? undefined : command.trace;
  else if (command === 'end') after.state = 'closed';
  else after.action = command;
  act.changes = [{ record: `flow ${id}`, before, after }];
  return after;
}
