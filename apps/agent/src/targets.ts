import { networkInterfaces } from 'node:os';
import { type HostPort, isMapped, parseIp, parseSubnet, type Subnet, subnetHolds } from '@wanopt/config/plain';

const LOOPBACK = ['127.0.0.0/8', '::1/128'].map(parseSubnet);
/** Served only by a subnet that lies within one of these, never by a wider one. */
const BY_NAME_ONLY = [...LOOPBACK, ...['169.254.0.0/16', 'fe80::/10'].map(parseSubnet)];
/** "This host", multicast and broadcast. */
const NEVER = ['0.0.0.0/8', '::/128', '224.0.0.0/4', 'ff00::/8', '255.255.255.255/32'].map(parseSubnet);

/** The size of the narrowest of `subnets` that serves `host`; undefined if none does. */
export function servingSize(subnets: Subnet[], host: string): bigint | undefined {
  const ip = parseIp(host);
  if (ip === undefined || NEVER.some((range) => subnetHolds(range, ip))) return undefined;
  const special = BY_NAME_ONLY.find((range) => subnetHolds(range, ip));
  let narrowest: bigint | undefined;
  for (const subnet of subnets) {
    if (!subnetHolds(subnet, ip) || (special && (subnet.first < special.first || subnet.last > special.last))) continue;
    const size = subnet.last - subnet.first;
    if (narrowest === undefined || size < narrowest) narrowest = size;
  }
  return narrowest;
}

const OWN_ADDRESSES_MS = 1000;
let own = { addresses: new Set<bigint | undefined>(), atMs: -Infinity };

function isLocal(ip: bigint): boolean {
  if (performance.now() - own.atMs > OWN_ADDRESSES_MS) {
    try {
      const all = Object.values(networkInterfaces()).flatMap((some) => some ?? []);
      own = { addresses: new Set(all.map(({ address }) => parseIp(address))), atMs: performance.now() };
    } catch {
      // Out of descriptors: the last list will do, and connecting is about to fail anyway.
    }
  }
  return own.addresses.has(ip) || LOOPBACK.some((range) => subnetHolds(range, ip));
}

/** Whether a connection to `target` would reach one of this appliance's own listeners. */
export function isOwnPort(listeners: HostPort[], target: HostPort): boolean {
  const ip = parseIp(target.host)!;
  const takes = (host: string): boolean => {
    if (host === '0.0.0.0') return isMapped(ip) && isLocal(ip);
    return host === '::' ? isLocal(ip) : parseIp(host) === ip;
  };
  return listeners.some(({ host, port }) => port === target.port && takes(host));
}

/**
 * Whether the peer at `peerAddress` would come back to one of `listeners`, if it connected to `target`. A loopback target
 * means the peer's own host, so the same port may well be forwarded to a peer on another.
 */
export function leadsBack(listeners: HostPort[], target: HostPort, peerAddress: HostPort | undefined): boolean {
  if (!isOwnPort(listeners, target)) return false;
  if (!LOOPBACK.some((range) => subnetHolds(range, parseIp(target.host)!))) return true;
  const peerIp = parseIp(peerAddress?.host ?? '');
  return peerIp !== undefined && isLocal(peerIp);
}

/** Only between two ordinary hosts of one family, neither of them this one. */
export function mayImpersonate(client: HostPort, server: HostPort): boolean {
  const ips = [client, server].map(({ host }) => parseIp(host)!);
  const isOrdinary = (ip: bigint): boolean =>
    !isLocal(ip) && ![...NEVER, ...BY_NAME_ONLY].some((range) => subnetHolds(range, ip));
  return client.port > 0 && isMapped(ips[0]!) === isMapped(ips[1]!) && ips.every(isOrdinary);
}
