/** The appliance beside the path, which routers redirect to. */
import { z } from 'zod';
import { formatIp, parseIp } from '../addresses.js';
import { durationField, field, interfaceField } from '../fields.js';
import { quoted, Refusal } from '../refusal.js';
import { exactDuration } from '../units.js';
import { operation, pathFaults, revision, revisionField, warned } from './operation.js';

const MAX_ROUTERS = 32;
const USUAL_TRACK_PORT = '7801';

const routerField = field((text) => {
  const ip = parseIp(text.trim());
  if (ip !== undefined) return formatIp(ip);
  throw new Refusal(`${quoted(text)} is not an IP address. Give the router's, on the appliance's link.`);
});

const groupsField = field((text) => {
  const groups = /^(\d{1,3}) ?, ?(\d{1,3})$/.exec(text.trim())?.slice(1).map(Number);
  if (groups && groups[0] !== groups[1] && groups.every((id) => id <= 254)) return groups.join();
  throw new Refusal(`${quoted(text)} is not two service groups. Give two numbers up to 254 that differ, like 61,62.`);
});

const trackPortField = z
  .union([z.number(), z.string()], 'give a port, or off.')
  .transform(String)
  .pipe(
    field((text) => {
      const word = text.trim().toLowerCase();
      if (word === 'off') return word;
      if (/^\d+$/.test(word) && Number(word) >= 1 && Number(word) <= 65_535) return String(Number(word));
      throw new Refusal(`${quoted(text)} is not a port. Use one from 1 to 65535, or off.`);
    }),
  );

export const oneArmedRequest = z.strictObject({
  interface: interfaceField,
  trackPort: trackPortField
    .optional()
    .describe(`The TCP port that routers probe, or \`off\`. By default ${USUAL_TRACK_PORT}, and off with WCCP`),
  wccpRouters: z
    .array(routerField)
    .max(MAX_ROUTERS, `there can be at most ${MAX_ROUTERS}.`)
    .prefault([])
    .describe('With none, WCCP is off'),
  wccpGroups: groupsField.prefault('61,62').describe('For what comes from the LAN, and from the WAN'),
  wccpInterval: durationField(500, 60_000).transform(exactDuration).prefault('2s'),
});

/** As it is stored and exported. */
export type OneArmed = Required<z.output<typeof oneArmedRequest>>;

export function completedOneArmed(given: z.output<typeof oneArmedRequest>): OneArmed {
  const { wccpGroups, wccpInterval } = given;
  const wccpRouters = [...new Set(given.wccpRouters)];
  const trackPort = given.trackPort ?? (wccpRouters.length ? 'off' : USUAL_TRACK_PORT);
  return { interface: given.interface, trackPort, wccpRouters, wccpGroups, wccpInterval };
}

export const oneArmed = z.object({
  pathFaults,
  interface: z.string(),
  active: z.boolean().describe('Connections are being taken for optimizing'),
  fault: z.string().optional().describe('Why not: the cause, then the remedy. A standby node has none'),
  warning: z.string().optional().describe('What is amiss at some of the routers'),
  trackPort: z.number().optional(),
  trackers: z.array(z.string()).describe('Who has probed that port lately'),
  wccp: z
    .object({
      memberships: z.array(
        z.object({
          router: z.string(),
          group: z.number(),
          state: z.enum(['silent', 'unfit', 'outranked', 'joining', 'redirecting']),
          assignment: z.enum(['mask', 'hash']).optional(),
          intervalMs: z.number().optional(),
        }),
      ),
      refused: z.object({ malformed: z.number(), unauthentic: z.number(), strangers: z.number() }),
    })
    .optional(),
});

const choices = z.object({
  settings: z
    .object({
      ...{ interface: z.string(), trackPort: z.string() },
      ...{ wccpRouters: z.array(z.string()), wccpGroups: z.string(), wccpInterval: z.string() },
    })
    .nullable(),
  hasPassword: z.boolean(),
  status: oneArmed.nullable(),
  interfaces: z.array(z.string()).describe("This host's, less loopback"),
  revision,
});

export type OneArmedView = z.infer<typeof oneArmed>;

export const ONE_ARMED = {
  'GET /one-armed': operation('view', 'Show the one-armed mode, and its routers', choices),
  'PUT /one-armed': operation(
    'administer',
    'Enable the one-armed mode',
    choices.extend(warned),
    oneArmedRequest.extend({
      password: z
        .string()
        .regex(/^[ -~]{0,8}$/, 'WCCP takes up to 8 ASCII characters.')
        .optional()
        .describe("WCCP's. Left out, it stays as it is; empty, there is none"),
      revision: revisionField,
    }),
  ),
  'DELETE /one-armed': operation('administer', 'Disable the one-armed mode', z.object({ wasEnabled: z.boolean() })),
};
