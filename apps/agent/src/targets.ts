import { networkInterfaces } from 'node:os';
import { type HostPort, parseIp, parseSubnet, type Subnet, subnetHolds } from '@wanopt/config/plain';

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

/** Whether a connection to `target` would reach one of this appliance's own listeners. */
export function isOwnPort(listeners: HostPort[], target: HostPort): boolean {
  const ip = parseIp(target.host)!;
  const isLocal = (): boolean =>
    LOOPBACK.some((range) => subnetHolds(range, ip)) ||
    Object.values(networkInterfaces()).some((all) => all?.some(({ address }) => parseIp(address) === ip));
  return listeners.some(
    ({ host, port }) =>
      port === target.port && (host === '0.0.0.0' || host === '::' ? isLocal() : parseIp(host) === ip),
  );
}
