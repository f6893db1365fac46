import { isIP, isIPv4, SocketAddress } from 'node:net';
import { quoted, Refusal } from './refusal.js';

export interface HostPort {
  /** A DNS name, or an IP address in its canonical form and without brackets. */
  host: string;
  port: number;
}

/** Addresses are 128-bit numbers here, with IPv4 in its IPv6-mapped place, so that one comparison serves both. */
export interface Subnet {
  first: bigint;
  last: bigint;
}

const MAPPED = 0xffffn << 32n;
const DNS_NAME = /^(?=.{1,253}$)([a-z0-9_]([a-z0-9_-]{0,61}[a-z0-9_])?\.)*[a-z]([a-z0-9_-]{0,61}[a-z0-9_])?\.?$/i;

export const isDnsName = (text: string): boolean => DNS_NAME.test(text);
export const isMapped = (ip: bigint): boolean => ip >> 32n === 0xffffn;

/** A connection's two addresses are asked for several times over, by each rule and check. */
const parsed = new Map<string, bigint>();
const MAX_PARSED = 1024;

/** Undefined for anything but an IP address without a zone. */
export function parseIp(text: string): bigint | undefined {
  let ip = parsed.get(text);
  if (ip !== undefined || (ip = parseAnew(text)) === undefined) return ip;
  if (parsed.size === MAX_PARSED) parsed.clear();
  parsed.set(text, ip);
  return ip;
}

function parseAnew(text: string): bigint | undefined {
  if (isIPv4(text)) return MAPPED | BigInt(text.split('.').reduce((sum, part) => sum * 256 + Number(part), 0));
  if (!isIP(text) || text.includes('%')) return undefined;
  const hex = (groups = ''): string =>
    groups
      .split(':')
      .map((group) => (group.includes('.') ? parseIp(group)!.toString(16).slice(4) : group && group.padStart(4, '0')))
      .join('');
  const [head, tail] = text.split('::');
  return BigInt(`0x${hex(head).padEnd(32 - hex(tail).length, '0')}${hex(tail)}`);
}

export function formatIp(ip: bigint): string {
  if (isMapped(ip)) return [24n, 16n, 8n, 0n].map((shift) => (ip >> shift) & 255n).join('.');
  const address = ip.toString(16).padStart(32, '0').match(/..../g)!.join(':');
  return new SocketAddress({ family: 'ipv6', address }).address;
}

/**
 * A host as a client of SOCKS or the proxy gave it: an address in its usual form, or whatever a resolver may know as a name.
 * That is more than DNS allows, such as `3par` or `127.1`.
 */
export function targetHost(text: string): string | undefined {
  const ip = parseIp(text.replace(/^\[(.*)\]$/, '$1'));
  if (ip !== undefined) return formatIp(ip);
  return /^[\w.-]{1,254}$/.test(text) ? text : undefined;
}

export function formatHostPort({ host, port }: HostPort): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

/** `HOST:PORT`, with an IPv6 address in brackets. The host may be a DNS name. */
export function parseHostPort(text: string): HostPort {
  const [, bracketed, plain, digits] = /^(?:\[([^\]]+)\]|([^:[\]]+)):(\d{1,9})$/.exec(text.trim()) ?? [];
  const host = bracketed ?? plain;
  if (!host) throw new Refusal(`${quoted(text)} is not HOST:PORT. Write it like 192.0.2.1:80 or [2001:db8::1]:80.`);
  const port = Number(digits);
  if (port < 1 || port > 65535) throw new Refusal(`${quoted(text)} has no valid port. Use one from 1 to 65535.`);
  const ip = parseIp(host);
  if (ip !== undefined) return { host: formatIp(ip), port };
  if (plain && isDnsName(plain)) return { host: plain.toLowerCase(), port };
  throw new Refusal(`${quoted(host)} is neither an IP address nor a host name. Check it for a typing error.`);
}

/** Where to listen: `IP:PORT`, or a port alone for loopback. */
export function parseListenAddress(text: string): HostPort {
  const { host, port } = parseHostPort(text.trim().replace(/^(localhost:)?(?=\d+$)/i, '127.0.0.1:'));
  if (isIP(host)) return { host, port };
  throw new Refusal(`cannot listen on the name ${quoted(host)}. Give an IP address of this host, or 0.0.0.0 for all.`);
}

/** `ADDRESS/LENGTH`, or an address alone for just that host. */
export function parseSubnet(text: string): Subnet {
  const [, address = '', digits] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(text.trim()) ?? [];
  const ip = parseIp(address);
  const width = isIPv4(address) ? 32 : 128;
  if (ip === undefined || Number(digits) > width) {
    throw new Refusal(`${quoted(text)} is not a subnet. Write it like 10.1.0.0/16 or 2001:db8::/48.`);
  }
  const hostBits = (1n << BigInt(width - Number(digits ?? width))) - 1n;
  const subnet = { first: ip & ~hostBits, last: ip | hostBits };
  if (subnet.first !== ip) {
    throw new Refusal(
      `${quoted(text)} has bits set past its prefix. Use ${formatSubnet(subnet)}, or ${address} alone.`,
    );
  }
  return subnet;
}

export function formatSubnet({ first, last }: Subnet): string {
  const hostBits = (last - first + 1n).toString(2).length - 1;
  return `${formatIp(first)}/${(isMapped(first) ? 32 : 128) - hostBits}`;
}

/** An IPv6 subnet, even `::/0`, holds no IPv4 address. */
export function subnetHolds({ first, last }: Subnet, ip: bigint): boolean {
  return ip >= first && ip <= last && isMapped(ip) === isMapped(first);
}
