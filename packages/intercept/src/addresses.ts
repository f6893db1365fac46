/** Addresses as they are in a packet. */
import { isIPv4 } from 'node:net';

export const macBytes = (mac: string): Buffer => Buffer.from(mac.replaceAll(':', ''), 'hex');

/** Sixteen bytes for IPv6, in the form that has no dotted part, and four for IPv4. */
export function addressBytes(address: string): Buffer {
  if (isIPv4(address)) return Buffer.from(address.split('.').map(Number));
  const [head = '', tail = ''] = address.split('::').map((groups) =>
    groups
      .split(':')
      .map((group) => group && group.padStart(4, '0'))
      .join(''),
  );
  return Buffer.from(head.padEnd(32 - tail.length, '0') + tail, 'hex');
}
