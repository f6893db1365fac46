import type { z } from 'zod';
import { compressionField, countField, durationField, listenField, parseOrRefuse, sizeField } from './fields.js';
import { quoted, Refusal } from './refusal.js';
import { exactDuration, exactSize, GiB, KiB, MiB, TiB } from './units.js';

interface Definition<T> {
  schema: z.ZodType<T, string>;
  format(value: T): string;
  initial: string;
  purpose: string;
}

const define = <T>(
  schema: z.ZodType<T, string>,
  format: (value: T) => string,
  initial: string,
  purpose: string,
): Definition<T> => ({ schema, format, initial, purpose });

/** Every setting. Sizes are held in bytes, and durations in milliseconds. */
export const SETTINGS = {
  'admin.listen': define(listenField, String, '127.0.0.1:7443', 'Where the HTTPS health check is served'),
  compression: define(compressionField, String, 'auto', 'auto, off, lz4, or zstd:1 to zstd:19'),
  'dedup.blockSize': define(sizeField(KiB, 32 * KiB), exactSize, '4KiB', 'Mean size of a block'),
  'flows.limit': define(countField(1, 200_000), String, '65536', 'Most connections carried at once'),
  'flows.memory': define(sizeField(32 * MiB, 64 * GiB), exactSize, '512MiB', 'Memory for the queues of all flows'),
  'repository.scrubInterval': define(
    durationField(10_000, 365 * 86_400_000),
    exactDuration,
    '7d',
    'Time between background checks',
  ),
  'repository.scrubRate': define(
    sizeField(64 * KiB, GiB),
    exactSize,
    '16MiB',
    'What a background check reads in a second',
  ),
  'repository.size': define(sizeField(16 * MiB, 32 * TiB), exactSize, '10GiB', 'Disk space for the repository'),
  'tunnel.listen': define(listenField, String, '0.0.0.0:7800', 'Where peers connect'),
  'tunnel.outageTimeout': define(durationField(1000, 3_600_000), exactDuration, '2m', 'How long flows wait for a peer'),
};

export type SettingKey = keyof typeof SETTINGS;
export type Settings = { readonly [Key in SettingKey]: z.output<(typeof SETTINGS)[Key]['schema']> };

export const SETTING_KEYS = Object.keys(SETTINGS) as SettingKey[];

export function parseSettingKey(text: string): SettingKey {
  const key = SETTING_KEYS.find((known) => known === text);
  if (!key) throw new Refusal(`there is no setting ${quoted(text)}. Use one of ${SETTING_KEYS.join(', ')}.`);
  return key;
}

/** The text that is stored and shown for what a user typed. Throws a `Refusal` if it is no value of this setting. */
export function canonicalSetting(key: SettingKey, text: string): string {
  const definition: Definition<unknown> = SETTINGS[key];
  return definition.format(parseOrRefuse(definition.schema, text));
}

/** Settings from their stored texts, with defaults for the rest. */
export function readSettings(stored: Partial<Record<SettingKey, string>>): Settings {
  const entries = SETTING_KEYS.map((key) => {
    const definition: Definition<unknown> = SETTINGS[key];
    return [key, parseOrRefuse(definition.schema, stored[key] ?? definition.initial)];
  });
  return Object.fromEntries(entries) as Settings;
}
