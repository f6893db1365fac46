/** The address of the self-check's simulated host on the LAN, and its entry in the neighbour table. */
import { IP_VERSIONS, type IpVersion } from '../ip-version.js';
import type { Route } from '../routing.js';
import { ip, query } from '../tools.js';
import { CHECK_MAC } from './rules.js';

/** For a bridge with no subnet that will do: IPv4's dummy address (RFC 7600), and one of IPv6's discard prefix (RFC 6666). */
export const FALLBACK_LAN_HOST = { 4: '192.0.0.8', 6: '100::77a0:c4ec' };

/** Only for the families in which the bridge has a route. */
export type LanHosts = Partial<Record<IpVersion, string>>;

interface Neighbour {
  dst: string;
  lladdr?: string;
  state?: string[];
}

/** An address that the firewall treats as one of the LAN's, and that no real host has: in IPv4, the subnet's own. */
function unusedAddressIn({ family, dst, gateway, protocol }: Route): string | undefined {
  const [network = '', length] = dst.split('/');
  if (gateway || !/^(kernel|ra)$/.test(protocol ?? '')) return undefined;
  if (family === '-4') return Number(length) <= 30 ? network : undefined;
  return Number(length) <= 80 && network.endsWith('::') ? `${network}77a0:c4ec` : undefined;
}

const neighboursOn = (device: string): Promise<Neighbour[]> => query('ip', 'neighbour', 'show', 'dev', device);

/** Chooses the addresses by `routes`, which are those over `device`, and enters them in the neighbour table. */
export async function ensureLanHosts(device: string, routes: Route[]): Promise<LanHosts> {
  const neighbours = await neighboursOn(device);
  const taken = new Set([
    ...routes.flatMap(({ gateway, prefsrc }) => [gateway, prefsrc]),
    ...neighbours.flatMap(({ dst, lladdr }) => (lladdr && lladdr !== CHECK_MAC.lan ? dst : [])),
  ]);
  const hosts: LanHosts = {};
  for (const version of IP_VERSIONS) {
    const usable = routes.filter(({ family, dst }) => family === `-${version}` && !/^(fe80:|169\.254\.)/.test(dst));
    if (!usable.length) continue;
    const unused = usable.map(unusedAddressIn).find((address) => address && !taken.has(address));
    hosts[version] = unused ?? FALLBACK_LAN_HOST[version];
  }
  const wanted = Object.values(hosts);
  await removeOthers(device, neighbours, wanted);
  for (const address of wanted) {
    if (neighbours.some(({ dst, state }) => dst === address && state?.includes('PERMANENT'))) continue;
    await ip('neighbour', 'replace', address, 'lladdr', CHECK_MAC.lan, 'nud', 'permanent', 'dev', device);
  }
  return hosts;
}

export async function removeLanHosts(device: string): Promise<void> {
  await removeOthers(device, await neighboursOn(device), []);
}

async function removeOthers(device: string, neighbours: Neighbour[], kept: string[]): Promise<void> {
  for (const { dst, lladdr } of neighbours) {
    if (lladdr === CHECK_MAC.lan && !kept.includes(dst)) await ip('neighbour', 'delete', dst, 'dev', device);
  }
}
