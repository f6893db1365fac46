/** Pairing, and the identities by which peers know each other. */
import { z } from 'zod';
import { durationField, hostPortField } from '../fields.js';
import { operation, revision, revisionField, time, warned } from './operation.js';
import { pairRepository } from './repository.js';
import { linkStatus } from './sharing.js';

const named = z.strictObject({ name: z.string() });

export const peer = z.object({
  name: z.string(),
  state: z.enum(['up', 'down']),
  cause: z.string().optional().describe('Why it is down'),
  node: z.string().optional().describe('The other node of this site that serves it, while it is down here'),
  address: z.string().optional().describe('Where it is dialled, or where it last dialled from'),
  isDialled: z.boolean().describe('This end dials it, so its address can be changed here'),
  fingerprint: z.string().describe('The newest that it has announced'),
  subnets: z.array(z.string()),
  rttMs: z.number().optional(),
  inline: z.boolean().describe('Its bridge takes connections just now'),
  blockedVersions: z
    .array(z.literal([4, 6]))
    .optional()
    .describe('The versions of IP in which it takes none all the same'),
  maxSegmentBytes: z.number().optional().describe('Set when the path drops large packets silently'),
  compression: z.string(),
  congestionControl: z.string().optional(),
  bytes: z.object({ lan: z.number(), wan: z.number() }),
  counters: z.record(z.string(), z.number()).optional(),
  agreed: z.object({ protocol: z.number(), blockSize: z.number() }).optional().describe('What the two ends use'),
  release: z.enum(['older', 'newer']).optional().describe('Set while no version of the protocol is in common'),
  links: z.array(linkStatus),
  repository: pairRepository,
  revision,
});

const invitation = z.object({ token: z.string(), address: z.string(), expiresAt: time });

const identity = z.object({
  fingerprint: z.string(),
  old: z
    .object({ fingerprint: z.string(), retireAt: time, waitingFor: z.array(z.string()) })
    .nullable()
    .describe('During a rollover. It goes at `retireAt`, or later, once no peer is waited for'),
});

export type PeerView = z.infer<typeof peer>;
export type InvitationView = z.infer<typeof invitation>;
export type IdentityView = z.infer<typeof identity>;

export const PEERS = {
  'GET /peers': operation('view', 'List the peers', z.array(peer)),
  'POST /invitations': operation(
    'administer',
    'Invite a peer',
    invitation,
    z.strictObject({
      address: hostPortField.optional().describe('Where the other appliance reaches this one'),
      expiresIn: durationField(1000, 30 * 86_400_000).prefault('24h'),
    }),
  ),
  'POST /peers': operation('administer', 'Join a peer', peer, z.strictObject({ token: z.string() })),
  'PUT /peers/:name': operation(
    'administer',
    'Move a peer',
    z.object({ name: z.string(), address: z.string() }),
    named.extend({
      address: hostPortField,
      force: z.boolean('send true or false, in the body.').optional().describe('Do not try the address first'),
      revision: revisionField,
    }),
  ),
  'DELETE /peers/:name': operation('administer', 'Remove a peer', named, named),

  'GET /identity': operation('view', 'Show the identity', identity),
  'POST /identity': operation(
    'administer',
    'Roll the identity over',
    identity,
    z.strictObject({ retireAfter: durationField(1000, 365 * 86_400_000).prefault('24h') }),
  ),
  'DELETE /identity': operation('administer', 'Retire the old identity', identity.extend(warned)),
};
