/** Who may do what, and the records of those who may. */
import { z } from 'zod';
import { choiceField, durationField, nameField } from '../fields.js';
import { operation, revision, revisionField, time } from './operation.js';
import { ROLES } from './roles.js';

const PASSWORD_LENGTH = { min: 12, max: 256 };

const roleField = choiceField('a role', ROLES);
const role = z.enum(ROLES);
const passwordField = z
  .string()
  .refine(
    (text) => [...text].length >= PASSWORD_LENGTH.min,
    `a password needs ${PASSWORD_LENGTH.min} characters or more.`,
  )
  .refine((text) => text.length <= PASSWORD_LENGTH.max, `a password has at most ${PASSWORD_LENGTH.max} characters.`);
const typedSecret = z.string().max(1024);
const named = z.strictObject({ name: z.string() });

const session = z.object({
  user: z
    .object({
      name: z.string(),
      role,
      may: z.array(z.string()).describe('The operations that it may call, like `PUT /settings/:key`'),
      csrfToken: z.string().optional().describe('For the header X-CSRF-Token, which a session sends with every change'),
      expiresAt: time.optional(),
    })
    .nullable()
    .describe('Null for a caller that is not signed in'),
  needsSetup: z.boolean().describe('There is no administrator yet'),
});
const user = z.object({ name: z.string(), role, createdAt: time, lastSignInAt: time.nullable(), revision });
const token = z.object({
  name: z.string(),
  role,
  createdAt: time,
  createdBy: z.string(),
  expiresAt: time.nullable(),
});
const certificate = z.object({
  source: z.enum(['own', 'imported']),
  subject: z.string(),
  issuer: z.string(),
  names: z.array(z.string()),
  expiresAt: time,
  fingerprint: z.string().describe('SHA-256, as a browser shows it'),
  pem: z.string(),
});

export type SessionView = z.infer<typeof session>;
export type UserView = z.infer<typeof user>;
export type TokenView = z.infer<typeof token>;
export type CertificateView = z.infer<typeof certificate>;

export const ACCESS = {
  'GET /session': operation('open', 'Say who the caller is', session),
  'POST /session': operation('open', 'Sign in', session, z.strictObject({ name: typedSecret, password: typedSecret })),
  'DELETE /session': operation('self', 'Sign out', z.object({})),
  'PUT /session/password': operation(
    'self',
    'Change own password',
    z.object({}),
    z.strictObject({ current: typedSecret, password: passwordField }),
  ),
  'POST /setup-link': operation(
    'administer',
    'Make a link for the first administrator',
    z.object({ url: z.string().describe('Ends in `/#/setup?token=TOKEN`'), expiresAt: time }),
  ),
  'POST /setup': operation(
    'open',
    'Make the first administrator',
    session,
    z.strictObject({ token: typedSecret, name: nameField, password: passwordField }),
  ),

  'GET /users': operation('audit', 'List the users', z.array(user)),
  'POST /users': operation(
    'administer',
    'Add a user',
    user,
    z.strictObject({ name: nameField, role: roleField, password: passwordField }),
  ),
  'PUT /users/:name': operation(
    'administer',
    'Change a user',
    user,
    named.extend({ role: roleField.optional(), password: passwordField.optional(), revision: revisionField }),
  ),
  'DELETE /users/:name': operation('administer', 'Remove a user', named, named),

  'GET /tokens': operation('audit', 'List the API tokens', z.array(token)),
  'POST /tokens': operation(
    'administer',
    'Add an API token',
    token.extend({ token: z.string().describe('Shown only this once') }),
    z.strictObject({ name: nameField, role: roleField, expiresIn: durationField(1000, 3650 * 86_400_000).optional() }),
  ),
  'DELETE /tokens/:name': operation('administer', 'Revoke an API token', named, named),

  'GET /certificate': operation('view', 'Show the HTTPS certificate', certificate),
  'PUT /certificate': operation(
    'administer',
    'Import an HTTPS certificate',
    certificate,
    z.strictObject({ certificate: z.string().describe('PEM, with any chain after it'), key: z.string() }),
  ),
  'DELETE /certificate': operation('administer', 'Make a new HTTPS certificate', certificate),
};
