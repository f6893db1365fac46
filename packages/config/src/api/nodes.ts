/** The appliances that are one site to their peers. */
import { z } from 'zod';
import { countField, durationField, hostPortField, nameField } from '../fields.js';
import { operation, time, warned } from './operation.js';

export const MAX_NODES = 16;

const named = z.strictObject({ name: z.string() });
const own = {
  address: hostPortField.optional().describe("This appliance's tunnel port, at an address that is its alone"),
  name: nameField.optional().describe('What this node is called. Without it, the name that it was made with'),
};

const node = z.object({
  name: z.string(),
  address: z.string().describe('Where the other nodes reach it'),
  fingerprint: z.string().describe('Of the key by which the other nodes know it'),
  isSelf: z.boolean(),
  state: z.enum(['in-step', 'catching-up', 'unheard']),
  cause: z.string().optional().describe('Why it is not in step'),
  isStandby: z.boolean(),
  peers: z.array(z.string()).describe('Those that it serves just now'),
});

const nameConflict = z.object({
  id: z.number(),
  kind: z.enum(['user', 'token', 'peer']),
  name: z.string(),
  madeBy: z.string(),
  node: z.string().describe('Where it was made'),
  madeAt: time,
});
const numbered = z.strictObject({ id: countField(1, Number.MAX_SAFE_INTEGER) });

export type NameConflictView = z.infer<typeof nameConflict>;
export type NodeView = z.infer<typeof node>;

export const NODES = {
  'GET /nodes': operation('view', "List the site's nodes", z.array(node)),
  'POST /node-invitations': operation(
    'administer',
    'Invite a node',
    z.object({ token: z.string(), address: z.string(), expiresAt: time }),
    z.strictObject({ ...own, expiresIn: durationField(1000, 86_400_000).prefault('1h') }),
  ),
  'POST /nodes': operation(
    'administer',
    'Become a node of a site',
    z.array(node),
    z.strictObject({ token: z.string(), ...own }),
  ),
  'PUT /nodes/:name': operation(
    'administer',
    'Move a node',
    z.object({ name: z.string(), address: z.string() }),
    named.extend({ address: hostPortField }),
  ),
  'DELETE /nodes/:name': operation('administer', 'Remove a node', z.object({ name: z.string(), ...warned }), named),
  'GET /node-conflicts': operation(
    'view',
    'List what lost its name to one made at another node',
    z.array(nameConflict),
  ),
  'POST /node-conflicts/:id': operation(
    'administer',
    'Restore what lost its name',
    nameConflict,
    numbered.extend({ name: nameField.optional().describe('Without it, the name that it had') }),
  ),
  'DELETE /node-conflicts/:id': operation('administer', 'Discard what lost its name', nameConflict, numbered),
};
