/** The ways in, what is done with a connection, and the connections themselves. */
import { z } from 'zod';
import { choiceField, countField, hostPortField, interfaceField, listenField } from '../fields.js';
import { nameField, portsField, subnetField } from '../fields.js';
import { ACTIONS, MAX_RULES, PROTOCOLS } from '../rules.js';
import { TRACE_LEVELS } from '../settings.js';
import { operation, pathFaults, revision, revisionField, time, warned } from './operation.js';
import { shaping } from './sharing.js';

const position = countField(1, MAX_RULES);
const flowId = z.strictObject({ id: countField(1, Number.MAX_SAFE_INTEGER) });
const listener = z.strictObject({ listen: listenField });
const subnetRequest = z.strictObject({ cidr: subnetField });

export const bridgeRequest = z.strictObject({ lan: interfaceField, wan: interfaceField });
export const forwardRequest = z.strictObject({ listen: listenField, target: hostPortField });
export const ruleRequest = z.strictObject({
  action: choiceField('an action', ACTIONS),
  from: subnetField.optional(),
  to: subnetField.optional(),
  ports: portsField.optional(),
  protocol: choiceField('a protocol', PROTOCOLS).prefault('any'),
  application: nameField.optional(),
  class: nameField.optional(),
});

export const bridge = z.object({
  lan: z.string(),
  wan: z.string(),
  name: z.string().optional().describe('Of the bridge device, once there is one'),
  active: z.boolean().describe('Connections are being taken for optimizing'),
  fault: z.string().optional().describe('Why not: the cause, then the remedy'),
  pathFaults,
  shaping: shaping.optional().describe('While shaping is on, and a rate is known'),
  linkState: z
    .object({
      held: z
        .object({ port: z.string(), because: z.string() })
        .optional()
        .describe('The port that is held down, and the port whose lack of a link is the reason'),
      exemption: z.string().optional().describe('Why link state is not meant to cross this bridge'),
      fault: z.string().optional().describe('What is wrong: the cause, then the remedy'),
    })
    .optional()
    .describe('While `bridge.linkState` is on'),
});

const bridgeChoices = z.object({
  bridge: bridge.nullable(),
  interfaces: z.array(z.string()).describe("This host's, less loopback"),
  revision,
});

const rule = z.object({
  position: z.number().describe('From 1'),
  action: z.enum(ACTIONS),
  from: z.string().optional(),
  to: z.string().optional(),
  ports: z.string().optional(),
  protocol: z.enum(PROTOCOLS),
  application: z.string().optional(),
  class: z.string().optional().describe("In place of the class that has the flow's application"),
});
const rules = z.object({ rules: z.array(rule), revision });

const flow = z.object({
  id: z.number(),
  client: z.string(),
  server: z.string(),
  peer: z.string(),
  transport: z.enum(['tcp', 'udp']),
  application: z.string().describe('Like `TCP 1234` if it is not known'),
  protocol: z.string().optional().describe('Beneath the application, as TLS may be beneath Video'),
  class: z.string().optional(),
  origin: z.enum(['forward', 'socks', 'peer', 'bridge', 'redirect', 'proxy']),
  state: z.enum(['connecting', 'open', 'closed']),
  action: z.enum(ACTIONS),
  reason: z.string().optional().describe('Why it passes'),
  cause: z.string().optional().describe('The reason in words'),
  remedy: z.string().optional().describe('What would have such a connection optimized'),
  adapter: z.string().optional().describe('What it is understood as'),
  adaptation: z.string().optional().describe('What is therefore done with it'),
  trace: z.enum(TRACE_LEVELS).optional().describe('Its own trace level, unless that is off'),
  startedAt: time,
  bytes: z.object({
    lan: z.number(),
    wan: z.number(),
    lanIn: z.number(),
    lanOut: z.number(),
    wanIn: z.number(),
    wanOut: z.number(),
  }),
});
const flows = z.object({ total: z.number().describe('That match, listed or not'), flows: z.array(flow) });

const subnet = z.object({
  cidr: z.string(),
  servedBy: z.string().describe('The name of this appliance, or of the peer'),
  local: z.boolean(),
  overlap: z.string().optional().describe("How it overlaps another site's, and which wins"),
});
const forward = z.object({ listen: z.string(), target: z.string() });
const socks = z.object({ listen: z.string() });

export type RuleView = z.infer<typeof rule>;
export type RulesView = z.infer<typeof rules>;
export type FlowView = z.infer<typeof flow>;
export type FlowsView = z.infer<typeof flows>;
export type SubnetView = z.infer<typeof subnet>;
export type ForwardView = z.infer<typeof forward>;
export type SocksView = z.infer<typeof socks>;

export const TRAFFIC = {
  'GET /flows': operation(
    'view',
    'List the connections',
    flows,
    z.strictObject({
      limit: countField(1, 1_000_000).prefault('1000'),
      action: choiceField('an action', ACTIONS).optional(),
      search: z
        .string()
        .max(300)
        .optional()
        .describe(
          'Words that its addresses, peer, transport, application, protocol, class, adapter or reason must all hold',
        ),
      sort: choiceField('an order', ['oldest', 'newest', 'largest']).prefault('oldest'),
    }),
  ),
  'GET /flows/:id': operation('view', 'Show a connection', flow, flowId),
  'PUT /flows/:id': operation(
    'operate',
    'Change a connection',
    flow,
    flowId.extend({ action: choiceField('an action for an open flow', ['optimize', 'compress']) }),
  ),
  'PUT /flows/:id/trace': operation(
    'operate',
    'Trace a connection',
    flow,
    flowId.extend({ level: choiceField('a trace level', TRACE_LEVELS) }),
  ),
  'DELETE /flows/:id': operation('operate', 'End a connection', flow, flowId),

  'GET /bridge': operation('view', 'Show the bridge', bridgeChoices),
  'PUT /bridge': operation(
    'administer',
    'Enable the bridge',
    bridge.extend(warned),
    bridgeRequest.extend({ revision: revisionField }),
  ),
  'DELETE /bridge': operation('administer', 'Disable the bridge', z.object({ disabled: bridge.nullable() })),

  'GET /rules': operation('view', 'List the rules', rules),
  'POST /rules': operation(
    'operate',
    'Add a rule',
    rules,
    ruleRequest.extend({ position: position.optional(), revision: revisionField.optional() }),
  ),
  'PUT /rules/:position': operation(
    'operate',
    'Replace a rule',
    rules,
    ruleRequest.extend({ position, revision: revisionField }),
  ),
  'POST /rules/:position/move': operation(
    'operate',
    'Move a rule',
    rules,
    z.strictObject({ position, to: position, revision: revisionField }),
  ),
  'DELETE /rules/:position': operation(
    'operate',
    'Remove a rule',
    rules,
    z.strictObject({ position, revision: revisionField }),
  ),

  'GET /subnets': operation('view', 'List what this site and its peers serve', z.array(subnet)),
  'POST /subnets': operation('operate', 'Serve a subnet', z.object({ cidr: z.string() }), subnetRequest),
  'DELETE /subnets/:cidr': operation('operate', 'Stop serving a subnet', z.object({ cidr: z.string() }), subnetRequest),

  'GET /forwards': operation('view', 'List the forwards', z.array(forward)),
  'POST /forwards': operation('operate', 'Add a forward', forward.extend(warned), forwardRequest),
  'DELETE /forwards/:listen': operation('operate', 'Remove a forward', socks, listener),

  'GET /socks': operation('view', 'List the SOCKS listeners', z.array(socks)),
  'POST /socks': operation('operate', 'Add a SOCKS listener', socks.extend(warned), listener),
  'DELETE /socks/:listen': operation('operate', 'Remove a SOCKS listener', socks, listener),
};
