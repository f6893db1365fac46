/** What a hub may ask of a site, and what it shares with it. The site enforces this; the GUI reads it to explain. */
import type { SettingKey } from '../settings.js';

/** The adapters' settings, less those that depend on one host's disk or addresses. */
export const SHARED_SETTING_KEYS = [
  'http.cache',
  'http.decode',
  'http.enabled',
  'http.heuristicLimit',
  'nfs.enabled',
  'smb.enabled',
  'smb.readAhead',
  'tls.hosts',
] as const satisfies SettingKey[];

/** By the first word of their paths. An operation elsewhere is refused, so a new one is safe until it is listed. */
const OPEN_AREAS = new Set([
  ...['status', 'doctor', 'counters', 'log', 'support-bundle', 'reports', 'audit'],
  ...['flows', 'bridge', 'one-armed', 'rules', 'subnets', 'forwards', 'socks', 'applications', 'classes', 'links'],
  ...['adapters', 'cache', 'tls', 'peers', 'invitations', 'identity', 'repository', 'keys'],
  ...['settings', 'config', 'certificate', 'drain', 'overrides', 'proposals', 'introductions'],
]);
/** A change to these could outlast the site's consent, or is that consent. */
const READ_ONLY_AREAS = new Set(['users', 'tokens', 'hub', 'nodes', 'node-conflicts']);
/** These are about the caller's sign-in and the hub's own view, wherever the caller is working. */
const HUB_AREAS = new Set(['session', 'setup', 'events', 'sites']);

const areaOf = (key: string): string => key.split('/')[1] ?? '';

export const isRemote = (key: string): boolean =>
  OPEN_AREAS.has(areaOf(key)) || (key.startsWith('GET ') && READ_ONLY_AREAS.has(areaOf(key)));

export const staysAtHub = (key: string): boolean => HUB_AREAS.has(areaOf(key));

export const onlyAt = (site: string): string => `this cannot be done through a hub. Do it at ${site} itself.`;
