/** The body, or else the query, of each request to the control plane. */
import { z } from 'zod';
import { choiceField, countField, durationField, hostPortField, interfaceField, listenField } from './fields.js';
import { nameField, portsField, subnetField } from './fields.js';
import { ACTIONS, MAX_RULES, PROTOCOLS } from './rules.js';

const position = countField(1, MAX_RULES);
const flowId = countField(1, Number.MAX_SAFE_INTEGER);

export const REQUESTS = {
  init: z.strictObject({ name: nameField, tunnel: listenField.optional(), admin: listenField.optional() }),
  setting: z.strictObject({ key: z.string() }),
  set: z.strictObject({ key: z.string(), value: z.string() }),
  invite: z.strictObject({
    address: hostPortField.optional(),
    expiresIn: durationField(1000, 30 * 86_400_000).prefault('24h'),
  }),
  join: z.strictObject({ token: z.string() }),
  subnet: z.strictObject({ cidr: subnetField }),
  forward: z.strictObject({ listen: listenField, target: hostPortField }),
  peer: z.strictObject({ name: z.string() }),
  peerAddress: z.strictObject({ name: z.string(), address: hostPortField }),
  roll: z.strictObject({ retireAfter: durationField(1000, 365 * 86_400_000).prefault('24h') }),
  kmip: z.strictObject({ server: hostPortField, ca: z.string(), certificate: z.string(), key: z.string() }),
  flows: z.strictObject({
    limit: countField(1, 1_000_000).prefault('1000'),
    action: choiceField('an action', ACTIONS).optional(),
  }),
  flow: z.strictObject({ id: flowId }),
  flowChange: z.strictObject({
    id: flowId,
    action: choiceField('an action for an open flow', ['optimize', 'compress']),
  }),
  bridge: z.strictObject({ lan: interfaceField, wan: interfaceField }),
  rule: z.strictObject({
    action: choiceField('an action', ACTIONS),
    from: subnetField.optional(),
    to: subnetField.optional(),
    ports: portsField.optional(),
    protocol: choiceField('a protocol', PROTOCOLS).prefault('any'),
    position: position.optional(),
  }),
  rulePosition: z.strictObject({ position }),
  ruleMove: z.strictObject({ position, to: position }),
  listener: z.strictObject({ listen: listenField }),
};

export type Request<Name extends keyof typeof REQUESTS> = z.output<(typeof REQUESTS)[Name]>;
