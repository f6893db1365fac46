/** How the WAN is shared: classes of traffic, and the links that carry them. */
import { ADDED_APPLICATIONS, type Application, type Names, replacedBuiltIns } from './applications.js';
import { quoted, Refusal } from './refusal.js';
import { exactRate, parseRate } from './units.js';

export const MAX_CLASSES = 16;
export const MAX_LINKS = 8;
/** The class of all that no other takes. It cannot be removed. */
export const DEFAULT_CLASS = 'default';

export type Share = { percent: number } | { bitsPerSecond: number };

export interface TrafficClass {
  name: string;
  /** From 1 to 8. Idle bandwidth is lent to the lowest number first. */
  priority: number;
  /** Of each link: what it is guaranteed, and the most that it may take. */
  share: Share;
  ceiling: Share;
  /** Without one, its lanes are unmarked and what passes keeps its own mark. */
  dscp?: number;
  /** Its flows take this link while that works. */
  link?: string;
  applications: string[];
}

export interface Link {
  name: string;
  /** This host's address on it, and its router. It has at least one of the two. */
  source?: string;
  gateway?: string;
  /** Where peers reach this link, as HOST:PORT, if not at `source` and the tunnel's port. */
  address?: string;
  /** Away from this site, in bits a second. */
  rate: number;
  /** Its part of the flows; by default, its rate in Mbit/s. */
  weight?: number;
  /** It carries flows only while no other link works. */
  backup: boolean;
}

/** Returns what gives a flow's class: that of its first name that a class lists, or else of an application like it. */
export function compileClasses(
  classes: Pick<TrafficClass, 'name' | 'applications'>[],
  own: Application[],
): (names: Names) => string {
  const listed = new Map(classes.flatMap(({ name, applications }) => applications.map((each) => [each, name])));
  const replaced = replacedBuiltIns(own);
  const likeOf = (name: string): string => (replaced.has(name) ? name : (ADDED_APPLICATIONS.get(name)?.like ?? name));
  const isListed = (name: string): boolean => listed.has(name);
  return (names) => listed.get(names.find(isListed) ?? names.map(likeOf).find(isListed) ?? '') ?? DEFAULT_CLASS;
}

export const HASH_FIELDS = ['client', 'client-port', 'server', 'server-port'] as const;

export const bitsPerSecondOf = (share: Share, linkRate: number): number =>
  'percent' in share ? Math.round((share.percent * linkRate) / 100) : share.bitsPerSecond;

/** Bits a second. */
export function parseLinkRate(text: string): number {
  const bps = parseRate(text);
  if (bps >= 8000 && bps <= 1e12) return bps;
  throw new Refusal(`${quoted(text)} is out of range. Use 8kbit to 1000Gbit.`);
}

export function parseShare(text: string): Share {
  if (/bit|bps/i.test(text)) return { bitsPerSecond: parseLinkRate(text) };
  const percent = Number(/^(\d{1,3}(?:\.\d{1,2})?) ?%$/.exec(text.trim())?.[1]);
  if (percent <= 100) return { percent };
  throw new Refusal(`${quoted(text)} is no part of a link. Write one from 0% to 100%, or a rate like 2Mbit.`);
}

export const formatShare = (share: Share): string =>
  'percent' in share ? `${share.percent}%` : exactRate(share.bitsPerSecond);

/** By RFC 2474, 2597, 3246, 5865 and 8622. */
const DSCP_NAMES = new Map<number, string>([
  ...[0, 1, 2, 3, 4, 5, 6, 7].map((n) => [8 * n, `CS${n}`] as const),
  ...[1, 2, 3, 4].flatMap((n) => [1, 2, 3].map((drop) => [8 * n + 2 * drop, `AF${n}${drop}`] as const)),
  [46, 'EF'],
  [44, 'VA'],
  [1, 'LE'],
]);

export function parseDscp(text: string): number {
  const word = text.trim().toUpperCase();
  const dscp = /^\d+$/.test(word) ? Number(word) : [...DSCP_NAMES].find(([, name]) => name === word)?.[0];
  if (dscp !== undefined && dscp < 64) return dscp;
  throw new Refusal(`${quoted(text)} is not a DSCP. Use a name like EF, AF21 or CS1, a number from 0 to 63, or none.`);
}

export const formatDscp = (dscp: number): string => DSCP_NAMES.get(dscp) ?? String(dscp);

/** For reading: a round trip, and a share of packets lost. */
export const formatDelay = (ms: number | undefined): string =>
  ms === undefined ? '-' : `${ms.toFixed(ms < 10 ? 1 : 0)} ms`;
export const formatLoss = (loss: number | undefined): string =>
  loss === undefined ? '-' : `${(100 * loss).toFixed(1)}%`;

/** For reading: `Video (TLS)`, `DNS (UDP)` or `TCP 1234`. */
export function formatApplication(flow: { application: string; protocol?: string; transport: string }): string {
  const { application, protocol, transport } = flow;
  const beneath = [protocol, transport === 'udp' && !application.startsWith('UDP ') && 'UDP'].filter(Boolean);
  return beneath.length ? `${application} (${beneath.join(', ')})` : application;
}

const preset = (name: string, priority: number, percent: number, dscp: number | undefined, applications: string[]) => ({
  ...{ name, priority, share: { percent }, ceiling: { percent: 100 }, applications },
  ...(dscp !== undefined && { dscp }),
});

/** What a new appliance starts with. The marks are RFC 4594's EF, AF21, AF11 and CS1. */
export const DEFAULT_CLASSES: TrafficClass[] = [
  preset('realtime', 1, 20, 46, ['RTP', 'SIP', 'NTP']),
  preset('interactive', 2, 20, 18, ['SSH', 'RDP', 'VNC', 'Telnet', 'DNS', 'XMPP', 'Kerberos']),
  preset(DEFAULT_CLASS, 3, 40, undefined, []),
  preset('bulk', 4, 15, 10, ['FTP', 'rsync', 'File replication', 'File download', 'Software updates']),
  preset('background', 5, 5, 8, ['BitTorrent']),
];
