/** What a flow can be called: a protocol that is built in, or an application that the owner defines. */
import type { PROTOCOLS } from './rules.js';

export const MAX_APPLICATIONS = 200;

export const BUILT_IN_APPLICATIONS = [
  'BitTorrent',
  'Citrix ICA',
  'DCE RPC',
  'Directory replication',
  'DNS',
  'Exchange',
  'File replication',
  'FTP',
  'Git',
  'HTTP',
  'IMAP',
  'IPsec',
  'iSCSI',
  'Kerberos',
  'LDAP',
  'MongoDB',
  'MySQL',
  'NFS',
  'NTP',
  'OpenVPN',
  'Oracle',
  'POP3',
  'PostgreSQL',
  'Printing',
  'QUIC',
  'RDP',
  'Redis',
  'rsync',
  'RTP',
  'SIP',
  'SMB',
  'SMTP',
  'SNMP',
  'SQL Server',
  'SSH',
  'STUN',
  'syslog',
  'Telnet',
  'TLS',
  'TURN',
  'VNC',
  'WireGuard',
  'XMPP',
] as const;

type BuiltIn = (typeof BUILT_IN_APPLICATIONS)[number];

/**
 * The built-in applications that release 0.1.0 lacks. An owner may have an application with one of these names, which then
 * replaces the built-in one. They are in no default class, since a site on 0.1.0 would refuse such a list from its hub, and
 * a stored list would lack them. Instead each has the class of the application in `like`, until a class lists it.
 */
export const ADDED_APPLICATIONS: ReadonlyMap<string, { like?: BuiltIn }> = new Map<BuiltIn, { like?: BuiltIn }>([
  ['Citrix ICA', { like: 'RDP' }],
  ['IPsec', {}],
  ['OpenVPN', {}],
  ['SNMP', { like: 'DNS' }],
  ['STUN', { like: 'DNS' }],
  ['syslog', {}],
  ['TURN', { like: 'DNS' }],
  ['WireGuard', {}],
]);

/** The built-in names that the owner's applications have, in any case. */
export function replacedBuiltIns(own: Pick<Application, 'name'>[]): Set<string> {
  const names = new Set(own.map(({ name }) => name.normalize().toLowerCase()));
  return new Set([...ADDED_APPLICATIONS.keys()].filter((name) => names.has(name.toLowerCase())));
}

/** A flow is this if it meets all that is given. The first that fits names it, before any built-in name. */
export interface Application {
  name: string;
  protocol: (typeof PROTOCOLS)[number];
  /** The server's subnet and ports. */
  to?: string;
  ports?: string;
  /** Patterns for the host that HTTP, TLS or QUIC asks for. */
  hosts?: string[];
  /** The first bytes from either end, in hex. */
  startsWith?: string;
  /** UUIDs of DCE RPC interfaces. */
  interfaces?: string[];
}

/** The most telling first, such as `Video` and then `TLS`. Empty for a flow that is not known. */
export type Names = readonly string[];

const category = (name: string, domains: string): Application => ({
  name,
  protocol: 'any',
  hosts: domains.split(' ').flatMap((domain) => [domain, `*.${domain}`]),
});

/** What a new appliance starts with. */
export const DEFAULT_APPLICATIONS: Application[] = [
  category(
    'Software updates',
    'windowsupdate.com update.microsoft.com delivery.mp.microsoft.com officecdn.microsoft.com swcdn.apple.com ' +
      'updates.cdn-apple.com dl.google.com gvt1.com deb.debian.org security.debian.org archive.ubuntu.com ' +
      'security.ubuntu.com download.mozilla.org',
  ),
  category('Video', 'youtube.com googlevideo.com netflix.com nflxvideo.net vimeo.com vimeocdn.com twitch.tv ttvnw.net'),
  category(
    'Social',
    'facebook.com fbcdn.net instagram.com cdninstagram.com x.com twitter.com twimg.com linkedin.com licdn.com ' +
      'tiktok.com tiktokcdn.com reddit.com pinterest.com',
  ),
  category(
    'File download',
    'dropbox.com dropboxusercontent.com wetransfer.com mega.nz mediafire.com box.com drive.google.com sourceforge.net',
  ),
];

/** The number that stands for an application or a class in the context table. It is 0 only for no name. */
export function codeOf(name: string | undefined): number {
  if (name === undefined) return 0;
  let hash = 0x811c9dc5;
  for (let at = 0; at < name.length; at++) hash = Math.imul(hash ^ name.charCodeAt(at), 0x01000193);
  return hash >>> 0 || 1;
}
