/** The body, or else the query, of each request to the control plane. */
import { z } from 'zod';
import { countField, durationField, hostPortField, listenField, nameField, subnetField } from './fields.js';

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
  flows: z.strictObject({ limit: countField(1, 1_000_000).prefault('1000') }),
  listener: z.strictObject({ listen: listenField }),
};

export type Request<Name extends keyof typeof REQUESTS> = z.output<(typeof REQUESTS)[Name]>;
