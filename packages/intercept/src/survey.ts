/** Facts about this host's network, for `wanopt doctor`. Nothing here changes anything. */
import { readFileSync } from 'node:fs';
import { type Cabling } from './links.js';
import { TABLE_NAME } from './ruleset.js';
import { query, run } from './tools.js';

export function sysctl(path: string): string | undefined {
  try {
    return readFileSync(`/proc/sys/${path}`, 'latin1').trim();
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

/** The owner's chains that drop by default what a carried connection needs, as `family table chain`. */
export async function droppingChains(): Promise<string[]> {
  type Chain = { family: string; table: string; name: string; hook?: string; policy?: string };
  const { nftables } = JSON.parse(await run('nft', ['--json', 'list', 'chains'])) as { nftables: { chain?: Chain }[] };
  return nftables.flatMap(({ chain }) =>
    chain?.policy === 'drop' && chain.hook !== 'forward' && chain.table !== TABLE_NAME
      ? `${chain.family} ${chain.table} ${chain.name}`
      : [],
  );
}
