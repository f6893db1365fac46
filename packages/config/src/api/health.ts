/** How the appliance is doing, and the means to find out why. */
import { z } from 'zod';
import { countField } from '../fields.js';
import { pendingChange } from './configuration.js';
import { oneArmed } from './one-armed.js';
import { failover } from './failover.js';
import { operation, time } from './operation.js';
import { peer } from './peers.js';
import { channel } from './sharing.js';
import { bridge } from './traffic.js';

const alarm = z.object({ code: z.string(), cause: z.string(), remedy: z.string() });

const status = z.object({
  name: z.string(),
  version: z.string(),
  fingerprint: z.string(),
  tunnel: z.string(),
  admin: z.string(),
  at: time.describe('When this was read'),
  uptimeSeconds: z.number(),
  peers: z.array(peer),
  bytes: z
    .object({ lan: z.number(), wan: z.number() })
    .describe("Both directions, since the start. `wan` is all that the lanes' sockets carried"),
  bridge: bridge.nullable(),
  oneArmed: oneArmed.nullable(),
  failover: failover.nullable().describe('Null unless this box is one of a pair'),
  channels: z.array(channel).describe('For datagrams. Empty unless a rule has UDP carried'),
  flows: z.number(),
  isDraining: z.boolean().optional().describe('New connections pass. A site on 0.1.0 leaves it out'),
  repository: z.object({ usedBytes: z.number(), limitBytes: z.number() }),
  counters: z.object({
    flowsCarried: z.number(),
    flowsPassed: z.number(),
    flowsOneWay: z.number(),
    refusedStrangers: z.number(),
    refusedTokens: z.number(),
    refusedTargets: z.number(),
    refusedAtLimit: z.number(),
    refusedHandshakes: z.number(),
    threadRestarts: z.number(),
  }),
  alarms: z.array(alarm),
  pendingChanges: z.array(pendingChange).optional().describe('Those that are reverted unless they are confirmed'),
  proposals: z.number().describe('That wait for a decision'),
});

const doctor = z.object({
  findings: z.array(
    z.object({
      check: z.string(),
      level: z.enum(['ok', 'warning', 'problem']),
      detail: z.string(),
      remedy: z.string().optional(),
    }),
  ),
});

const counter = z.object({
  module: z.string(),
  peer: z.string().optional(),
  name: z.string(),
  value: z.number(),
});

const logLine = z.object({
  number: z.number().describe('Counts from the start'),
  at: time,
  level: z.enum(['trace', 'info', 'warn', 'error']),
  message: z.string(),
  fields: z.record(z.string(), z.union([z.string(), z.number()])),
});

export type Alarm = z.infer<typeof alarm>;
export type StatusView = z.infer<typeof status>;
export type DoctorView = z.infer<typeof doctor>;
export type CounterView = z.infer<typeof counter>;
export type LogLine = z.infer<typeof logLine>;

export const HEALTH = {
  'GET /status': operation('view', 'Show peers, bytes and alarms', status),
  'GET /events': {
    ...operation(
      'view',
      'Follow the appliance',
      z.string().describe('Server-sent events: `status` each second, as `GET /status`, and `change` after each change'),
    ),
    produces: 'text/event-stream',
  },
  'GET /doctor': operation('view', 'Check the host, the cables, the routes and the peers', doctor),
  'GET /counters': operation('view', 'List the debug counters', z.array(counter)),
  'GET /log': operation(
    'diagnose',
    'Show the latest lines of the log, oldest first',
    z.array(logLine),
    z.strictObject({
      after: countField(0, Number.MAX_SAFE_INTEGER).optional().describe('Only lines with a higher number'),
      limit: countField(1, 5000).prefault('200'),
    }),
  ),
  'GET /support-bundle': {
    ...operation('diagnose', 'Gather a support bundle', z.string().describe('Gzipped JSON, with no secrets')),
    produces: 'application/gzip',
  },
};
