/** Builds frames by hand, with right lengths and checksums. `ends` is `{ source, destination }`, as text. */
export const ETHERTYPE = { 4: 0x0800, 6: 0x86dd, arp: 0x0806, vlan: 0x8100, outerVlan: 0x88a8 };
export const PROTOCOL = { icmp: 1, igmp: 2, tcp: 6, udp: 17, fragment: 44, esp: 50, ah: 51, icmpv6: 58, ospf: 89 };
export const TCP_FLAG = { syn: 0x02, ack: 0x10 };

export const hex = (text) => Buffer.from(text.replace(/[\s:]/g, ''), 'hex');
const words = (...values) => Buffer.from(values.flatMap((value) => [value >> 8, value & 0xff]));

export function addressBytes(text) {
  if (!text.includes(':')) return Buffer.from(text.split('.').map(Number));
  const [head, tail] = text.split('::').map((part) => part.match(/\w+/g) ?? []);
  const groups = [...head, ...Array(8 - head.length - tail.length).fill('0'), ...tail];
  return words(...groups.map((group) => parseInt(group, 16)));
}

/** Fills in the internet checksum at `offset`. It also covers `pseudoHeader`. */
export function summed(bytes, offset, pseudoHeader = Buffer.alloc(0)) {
  let sum = Buffer.concat([pseudoHeader, bytes]).reduce((total, byte, at) => total + (at % 2 ? byte : byte << 8), 0);
  while (sum >> 16) sum = (sum & 0xffff) + (sum >> 16);
  bytes.writeUInt16BE(~sum & 0xffff, offset);
  return bytes;
}

const addressPair = (ends) => Buffer.concat([addressBytes(ends.source), addressBytes(ends.destination)]);

const summedBetween = (ends, protocol, bytes, offset) =>
  summed(bytes, offset, Buffer.concat([addressPair(ends), words(protocol, bytes.length)]));

export const ethernet = (ends, type, payload) =>
  Buffer.concat([hex(ends.destination), hex(ends.source), words(type), payload]);

export const tagged = (frame, tag, type = ETHERTYPE.vlan) =>
  Buffer.concat([frame.subarray(0, 12), words(type, tag), frame.subarray(12)]);

/** IPv4 or IPv6, as the addresses are. `fragment` is `{ offset, isLast }`. */
export function ip(ends, protocol, payload, { hops = 64, fragment } = {}) {
  const id = 0x1234;
  if (!ends.source.includes(':')) {
    const place = fragment ? fragment.offset / 8 + (fragment.isLast ? 0 : 0x2000) : 0;
    const fixed = words(0x4500, 20 + payload.length, id, place, (hops << 8) | protocol, 0);
    return Buffer.concat([summed(Buffer.concat([fixed, addressPair(ends)]), 10), payload]);
  }
  if (fragment) {
    const header = words(protocol << 8, fragment.offset + (fragment.isLast ? 0 : 1), 0, id);
    return ip(ends, PROTOCOL.fragment, Buffer.concat([header, payload]), { hops });
  }
  return Buffer.concat([words(0x6000, 0, payload.length, (protocol << 8) | hops), addressPair(ends), payload]);
}

export const udp = (ends, [from, to], payload) =>
  summedBetween(ends, PROTOCOL.udp, Buffer.concat([words(from, to, 8 + payload.length, 0), payload]), 6);

/** With no data. `options` fill whole words. */
export function tcp(ends, [from, to], flags, options = hex('020405b4 01010402')) {
  const header = words(from, to, 0, 1, 0, 0, ((5 + options.length / 4) << 12) | flags, 0xffff, 0, 0);
  return summedBetween(ends, PROTOCOL.tcp, Buffer.concat([header, options]), 16);
}

export const icmpv6 = (ends, message) => summedBetween(ends, PROTOCOL.icmpv6, message, 2);
