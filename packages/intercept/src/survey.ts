/** Facts about this host's network. Nothing here changes anything. */
import { existsSync, readFileSync } from 'node:fs';
import { type Cabling } from './links.js';
import { IP_VERSIONS, type IpVersion } from './ip-version.js';
import { TABLE_NAME } from './ruleset.js';
import { query, run } from './tools.js';

export const sysctl = (path: string): string | undefined => procFile(`sys/${path}`);

function procFile(path: string): string | undefined {
  try {
    return readFileSync(`/proc/${path}`, 'latin1').trim();
  } catch {
    return undefined;
  }
}

export interface WayOut {
  dev: string;
  /** The gateway, or the host itself if it is on the link. */
  hop: string;
  /** The bridge's port behind which that was last heard, if the way is over the bridge. */
  port: string | undefined;
  /** Set when an ICMP error has lowered it for this destination. */
  mtu: number | undefined;
}

export async function wayOut(host: string, bridge: Cabling['bridge']): Promise<WayOut | undefined> {
  type Found = { dev: string; gateway?: string; metrics?: { mtu?: number }[] };
  const [route] = await query<Found>('ip', 'route', 'get', host).catch(() => []);
  if (!route) return undefined;
  const way = { dev: route.dev, hop: route.gateway ?? host, port: undefined, mtu: route.metrics?.[0]?.mtu };
  if (route.dev !== bridge?.ifname) return way;
  const [neighbour] = await query<{ lladdr?: string }>('ip', 'neighbour', 'show', 'to', way.hop, 'dev', way.dev);
  const stations = await query<{ mac: string; ifname: string }>('bridge', 'fdb', 'show', 'br', way.dev);
  return { ...way, port: stations.find(({ mac }) => mac === neighbour?.lladdr)?.ifname };
}

type Chain = { family: string; table: string; name: string; hook?: string; policy?: string };

async function ownersChains(): Promise<Chain[]> {
  const { nftables } = JSON.parse(await run('nft', ['--json', 'list', 'chains'])) as { nftables: { chain?: Chain }[] };
  return nftables.flatMap(({ chain }) => (chain && chain.table !== TABLE_NAME ? chain : []));
}

/** The owner's chains that drop by default what a carried connection needs, as `family table chain`. */
export async function droppingChains(): Promise<string[]> {
  const dropping = (await ownersChains()).filter(({ policy, hook }) => policy === 'drop' && hook !== 'forward');
  return dropping.map(({ family, table, name }) => `${family} ${table} ${name}`);
}

/** Whether the owner has IP rules, in nftables or in legacy iptables, that bridge-nf-call shows bridged frames to. */
export async function ownerFiltersForwarding(): Promise<boolean> {
  const seesForwarded = ({ family, hook = '' }: Chain): boolean =>
    /^(ip6?|inet)$/.test(family) && /routing|forward/.test(hook);
  return IP_VERSIONS.some(legacyTables) || (await ownersChains()).some(seesForwarded);
}

/** Whether legacy iptables has a table for this family. Only root may read that, and anyone else must assume so. */
export function legacyTables(version: IpVersion): boolean {
  const file = `self/net/ip${version === 6 ? '6' : ''}_tables_names`;
  return Boolean(procFile(file) ?? existsSync(`/proc/${file}`));
}
