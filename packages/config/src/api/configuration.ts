/** Settings, the configuration as a whole, and the record of how it came to be. */
import { z } from 'zod';
import { choiceField, countField, durationField } from '../fields.js';
import { operation, revision, revisionField, time, warned } from './operation.js';

const settingKey = z.strictObject({ key: z.string() });
const versionNumber = countField(1, Number.MAX_SAFE_INTEGER);
const applying = {
  dryRun: z
    .boolean('send true or false, in the body.')
    .default(false)
    .describe('Only check it, and show the difference'),
  revision: revisionField
    .optional()
    .describe('As it came with an export or a dry run, or `*`. Only a dry run needs none'),
};

const setting = z.object({ key: z.string(), value: z.string(), default: z.string(), purpose: z.string(), revision });

const record = z.record(z.string(), z.unknown()).nullable();
const change = z.object({
  record: z.string().describe('Its kind and name, like `setting compression` or `rule 2`'),
  before: record.describe('Null if it was added. Secrets are masked'),
  after: record.describe('Null if it was removed'),
});

const author = z.object({
  who: z.string(),
  via: z.enum(['session', 'token', 'command line', 'hub', 'peer', 'appliance', 'stranger']),
  from: z.string().describe('The address that it came from, or `local`'),
});

const auditEntry = author.extend({
  id: z.number(),
  at: time,
  action: z.string(),
  refusal: z.string().optional().describe('Why it was refused, if it was'),
  changes: z.array(change),
});

const version = author.extend({ version: z.number(), at: time, action: z.string() });
const difference = z.object({
  changes: z.array(change),
  isApplied: z.boolean(),
  revision: revision.describe('Of the configuration as it is now. Send it back to apply just what a dry run showed'),
  ...warned,
});

export const pendingChange = z.object({
  confirmedBy: z
    .enum(['user', 'hub'])
    .describe('`user`: by `POST /config/confirm`. `hub`: by itself, once the site has reached its hub anew'),
  actions: z.array(z.string()).describe('The latest ten, as the audit calls them'),
  revertAt: time,
  failure: z.string().optional().describe('Why the last attempt to reach the hub failed'),
});

/** What the operations of `isConfirmable` take beside their own fields. */
export const confirming = z.object({
  confirmWithin: durationField(2000, 86_400_000)
    .optional()
    .describe('Like `5m`. The change is reverted unless `POST /config/confirm` comes in that time. For administrators'),
});

const settled = z.object({ actions: z.array(z.string()) });

export type PendingChangeView = z.infer<typeof pendingChange>;
export type SettingView = z.infer<typeof setting>;
export type Change = z.infer<typeof change>;
export type Author = z.infer<typeof author>;
export type AuditEntry = z.infer<typeof auditEntry>;
export type VersionView = z.infer<typeof version>;
export type DifferenceView = z.infer<typeof difference>;

export const CONFIGURATION = {
  'GET /settings': operation('view', 'List the settings', z.array(setting)),
  'GET /settings/:key': operation('view', 'Show a setting', setting, settingKey),
  'PUT /settings/:key': operation(
    'administer',
    'Change a setting',
    setting.extend({ was: z.string() }),
    settingKey.extend({ value: z.string(), revision: revisionField }),
  ),

  'GET /config': operation(
    'view',
    'Export the configuration',
    z.object({ text: z.string(), revision }),
    z.strictObject({
      format: choiceField('a format', ['yaml', 'json']).prefault('yaml'),
      version: versionNumber.optional().describe('An earlier one'),
    }),
  ),
  'PUT /config': operation(
    'administer',
    'Import a configuration',
    difference,
    z.strictObject({ text: z.string().describe('YAML or JSON. What it leaves out stays as it is'), ...applying }),
  ),
  'GET /config/versions': operation('audit', 'List the versions of the configuration, latest first', z.array(version)),
  'POST /config/rollback': operation(
    'administer',
    'Roll the configuration back',
    difference,
    z.strictObject({ version: versionNumber, ...applying }),
  ),
  'POST /config/confirm': operation('administer', 'Confirm the pending changes', settled),
  'POST /config/revert': operation('administer', 'Revert the pending changes', settled),

  'GET /audit': operation(
    'audit',
    'List who changed what, latest first',
    z.object({ entries: z.array(auditEntry), hasMore: z.boolean() }),
    z.strictObject({
      limit: countField(1, 1000).prefault('50'),
      before: countField(1, Number.MAX_SAFE_INTEGER).optional().describe('Only entries with a lower id'),
      search: z.string().max(300).optional().describe('Text that its author, action or records must hold'),
    }),
  ),
};
