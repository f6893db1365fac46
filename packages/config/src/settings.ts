import type { z } from 'zod';
import { ownAddressField, peerNamesField, scopeField } from './discovery-fields.js';
import { choiceField, compressionField, countField, durationField, listenField } from './fields.js';
import {
  hashField,
  hostsField,
  optionalListenField,
  parseOrRefuse,
  proxiesField,
  rateField,
  sizeField,
  switchField,
} from './fields.js';
import { formatHostPatterns } from './hosts.js';
import { quoted, Refusal } from './refusal.js';
import { formatScope } from './scopes.js';
import { HASH_FIELDS } from './sharing.js';
import { exactDuration, exactRate, exactSize, GiB, KiB, MiB, TiB } from './units.js';

interface Definition<T> {
  schema: z.ZodType<T>;
  format(value: T): string;
  initial: string;
  purpose: string;
}

const define = <T>(
  schema: z.ZodType<T>,
  format: (value: T) => string,
  initial: string,
  purpose: string,
): Definition<T> => ({ schema, format, initial, purpose });

/** `events` logs what happens now and then, and `detail` each step as well. */
export const TRACE_LEVELS = ['off', 'events', 'detail'] as const;
export type TraceLevel = (typeof TRACE_LEVELS)[number];

const traceOf = (what: string): Definition<TraceLevel> =>
  define(choiceField('a trace level', TRACE_LEVELS), String, 'off', `Log ${what}: off, events or detail`);

const switchOf = (purpose: string): Definition<boolean> =>
  define(switchField, (isOn) => (isOn ? 'on' : 'off'), 'on', purpose);

/** Every setting. Sizes are held in bytes, durations in milliseconds, and rates in bits a second. */
export const SETTINGS = {
  'admin.listen': define(listenField, String, '127.0.0.1:7443', 'Where the GUI and the API are served'),
  'admin.sessionTimeout': define(
    durationField(1000, 30 * 86_400_000),
    exactDuration,
    '12h',
    'How long a sign-in lasts',
  ),
  'bridge.linkState': switchOf('Hold one port of the bridge down while the other has no link'),
  'cluster.proxies': define(
    proxiesField,
    (subnets) => subnets.join() || 'none',
    'none',
    "The addresses of the proxies in front of this site's nodes",
  ),
  compression: define(compressionField, String, 'auto', 'auto, off, lz4, or zstd:1 to zstd:19'),
  'dedup.blockSize': define(sizeField(KiB, 32 * KiB), exactSize, '4KiB', 'Mean size of a block'),
  'discovery.address': define(
    ownAddressField,
    (address) => address ?? 'auto',
    'auto',
    'Where appliances that find this one, or are introduced, dial it',
  ),
  'discovery.answer': define(scopeField, formatScope, 'private', 'Whose probes and requests to pair are heard'),
  'discovery.introducers': define(
    peerNamesField,
    (names) => names.join() || 'none',
    'none',
    'Peers whose introductions are approved unasked',
  ),
  'discovery.probe': define(
    scopeField,
    formatScope,
    'private',
    'Servers on the way to which an appliance is looked for',
  ),
  'discovery.serve': define(scopeField, formatScope, 'off', 'Where subnets seen on the LAN side are served unasked'),
  'discovery.watch': define(scopeField, formatScope, 'private', 'Hosts on the LAN side whose subnets are proposed'),
  'flows.limit': define(countField(1, 200_000), String, '65536', 'Most connections carried at once'),
  'flows.memory': define(sizeField(32 * MiB, 64 * GiB), exactSize, '512MiB', 'Memory for the queues of all flows'),
  'http.cache': switchOf("Answer this site's clients from the cache"),
  'http.cacheSize': define(sizeField(MiB, TiB), exactSize, '2GiB', 'Disk space for the cache'),
  'http.decode': switchOf('Ask servers not to compress, so that changes stay small'),
  'http.enabled': switchOf('Understand HTTP at all'),
  'http.heuristicLimit': define(
    durationField(0, 30 * 86_400_000),
    exactDuration,
    '1m',
    'How long a response that states no lifetime is used unchecked',
  ),
  'http.proxy': define(
    optionalListenField,
    (listen) => listen ?? 'off',
    'off',
    'Where to listen as a proxy, for http_proxy',
  ),
  'hub.revertTimeout': define(
    durationField(2000, 3_600_000),
    exactDuration,
    '90s',
    'How long this site has to reach its hub anew after a change from there, before it reverts',
  ),
  'links.hash': define(hashField, String, HASH_FIELDS.join(), 'The fields by which flows are spread over links'),
  'nfs.enabled': switchOf("Tell NFS's headers from file data"),
  'qos.shaping': switchOf('Hold what leaves the WAN port to the classes, once a rate is known'),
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
  'smb.enabled': switchOf("Tell SMB's headers from file data"),
  'smb.readAhead': switchOf('Read ahead for clients that hold an oplock or lease'),
  'tls.bypassTimeout': define(
    durationField(1000, 365 * 86_400_000),
    exactDuration,
    '1d',
    'How long a host is bypassed for a client that has refused our certificate',
  ),
  'tls.crlListen': define(
    optionalListenField,
    (listen) => listen ?? 'off',
    '[::]:7880',
    "Where clients fetch the CA's certificate revocation list",
  ),
  'tls.hosts': define(hostsField, formatHostPatterns, 'none', 'Hosts whose TLS is opened, such as *.example.com'),
  'trace.api': traceOf('requests to the API'),
  'trace.bridge': traceOf("the bridge's decisions"),
  'trace.flows': traceOf('every connection'),
  'trace.repository': traceOf('what is evicted and stored'),
  'trace.tunnel': traceOf('lanes and their messages'),
  'tunnel.listen': define(listenField, String, '0.0.0.0:7800', 'Where peers connect'),
  'tunnel.outageTimeout': define(durationField(1000, 3_600_000), exactDuration, '2m', 'How long flows wait for a peer'),
  'wan.downloadRate': define(rateField, exactRate, 'unknown', "The link's rate towards this site, for reports"),
  'wan.uploadRate': define(rateField, exactRate, 'unknown', "The link's rate away from this site, for QoS and reports"),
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
