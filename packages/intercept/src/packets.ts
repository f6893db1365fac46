/** Reading and making the few IP packets that the bridge deals with itself. Nothing here throws on any input. */

export const TCP_FLAG = { fin: 0x01, syn: 0x02, rst: 0x04, ack: 0x10 };
const PROTOCOL = { icmp: 1, tcp: 6, udp: 17, fragment: 44, icmpv6: 58 };
const OPTION = { end: 0, nothing: 1, maxSegment: 2, md5: 19, authentication: 29, multipath: 30 };
const MULTIPATH_JOIN = 1;
const TCP_HEADER_BYTES = 20;
const ICMP_HEADER_BYTES = 8;
const UDP_HEADER_BYTES = 8;
const FRAGMENT_HEADER_BYTES = 8;

export interface PacketEnd {
  /** 16 bytes, with IPv4 in its IPv6-mapped form. */
  ip: Uint8Array;
  port: number;
}

export interface Ends {
  source: PacketEnd;
  destination: PacketEnd;
}

export interface TcpSegment extends Ends {
  sequence: number;
  flags: number;
  /** Where in the packet its data starts. A copy may end before all of `payloadBytes`. */
  payloadAt: number;
  payloadBytes: number;
  /** It carries data in a SYN, is signed, or joins a multipath connection. Only its real server can answer it. */
  needsItsServer: boolean;
}

export interface UdpDatagram extends Ends {
  payloadBytes: number;
  /** A view of the packet: all its data, or that of its first fragment. Undefined if the copy was cut short. */
  payload: Buffer | undefined;
}

interface IpHeader {
  protocol: number;
  headerBytes: number;
  /** Of the whole packet, of which only the start may be at hand. */
  totalBytes: number;
  /** Source, then destination. */
  addresses: Buffer;
}

const isIpv6 = (packet: Buffer): boolean => packet[0]! >> 4 === 6;

function readIp(packet: Buffer): IpHeader | undefined {
  if (isIpv6(packet) && packet.length >= 40) {
    return {
      protocol: packet[6]!,
      headerBytes: 40,
      totalBytes: 40 + packet.readUInt16BE(4),
      addresses: packet.subarray(8, 40),
    };
  }
  if (packet[0]! >> 4 !== 4 || packet.length < 20) return undefined;
  const headerBytes = 4 * (packet[0]! & 15);
  if (headerBytes < 20 || packet.readUInt16BE(6) & 0x1fff) return undefined;
  return { protocol: packet[9]!, headerBytes, totalBytes: packet.readUInt16BE(2), addresses: packet.subarray(12, 20) };
}

function readEnds(
  packet: Buffer,
  { protocol, headerBytes, addresses }: IpHeader,
  wanted = PROTOCOL.tcp,
): Ends | undefined {
  if (protocol !== wanted || packet.length < headerBytes + 4) return undefined;
  const size = addresses.length / 2;
  const [source, destination] = [0, 1].map((i) => {
    const ip = new Uint8Array(16).fill(0xff, 10, 12);
    ip.set(addresses.subarray(i * size, (i + 1) * size), 16 - size);
    return { ip, port: packet.readUInt16BE(headerBytes + 2 * i) };
  }) as [PacketEnd, PacketEnd];
  return { source, destination };
}

export function readTcp(packet: Buffer): TcpSegment | undefined {
  const header = readIp(packet);
  const ends = header && readEnds(packet, header);
  if (!ends || packet.length < header.headerBytes + TCP_HEADER_BYTES) return undefined;
  const tcp = packet.subarray(header.headerBytes);
  const tcpHeaderBytes = 4 * (tcp[12]! >> 4);
  const payloadBytes = header.totalBytes - header.headerBytes - tcpHeaderBytes;
  const isOdd = tcpHeaderBytes < TCP_HEADER_BYTES || payloadBytes !== 0;
  return {
    ...ends,
    sequence: tcp.readUInt32BE(4),
    flags: tcp[13]!,
    payloadAt: header.headerBytes + tcpHeaderBytes,
    payloadBytes: Math.max(0, payloadBytes),
    needsItsServer: isOdd || hasBindingOption(tcp.subarray(TCP_HEADER_BYTES, tcpHeaderBytes)),
  };
}

export function readUdp(packet: Buffer): UdpDatagram | undefined {
  let header = readIp(packet);
  if (header?.protocol === PROTOCOL.fragment && isIpv6(packet)) {
    const { headerBytes: at } = header;
    if (packet.length < at + FRAGMENT_HEADER_BYTES || packet.readUInt16BE(at + 2) >> 3) return undefined;
    header = { ...header, protocol: packet[at]!, headerBytes: at + FRAGMENT_HEADER_BYTES };
  }
  if (!header || packet.length < header.headerBytes + UDP_HEADER_BYTES) return undefined;
  const ends = readEnds(packet, header, PROTOCOL.udp);
  const payloadAt = header.headerBytes + UDP_HEADER_BYTES;
  const payloadBytes = Math.max(0, packet.readUInt16BE(header.headerBytes + 4) - UDP_HEADER_BYTES);
  const end = Math.min(header.totalBytes, payloadAt + payloadBytes);
  return ends && { ...ends, payloadBytes, payload: end > packet.length ? undefined : packet.subarray(payloadAt, end) };
}

function hasBindingOption(options: Buffer): boolean {
  for (let at = 0; at < options.length && options[at] !== OPTION.end;) {
    const kind = options[at];
    if (kind === OPTION.md5 || kind === OPTION.authentication) return true;
    if (kind === OPTION.multipath && options[at + 2]! >> 4 === MULTIPATH_JOIN) return true;
    at += kind === OPTION.nothing ? 1 : Math.max(2, options[at + 1] ?? 0);
  }
  return false;
}

/** The ends of the TCP segment that an ICMP error is about. */
export function readIcmpError(packet: Buffer): Ends | undefined {
  const header = readIp(packet);
  if (header?.protocol !== (isIpv6(packet) ? PROTOCOL.icmpv6 : PROTOCOL.icmp)) return undefined;
  const quoted = packet.subarray(header.headerBytes + ICMP_HEADER_BYTES);
  const inner = readIp(quoted);
  return inner && readEnds(quoted, inner);
}

export function sourceOf(packet: Buffer): Buffer {
  return isIpv6(packet) ? packet.subarray(8, 24) : packet.subarray(12, 16);
}

export function destinationOf(packet: Buffer): Buffer {
  return isIpv6(packet) ? packet.subarray(24, 40) : packet.subarray(16, 20);
}

/** RFC 1071. */
export function checksum(...parts: Buffer[]): number {
  let sum = 0;
  for (const part of parts) for (let at = 0; at < part.length; at += 2) sum += (part[at]! << 8) | (part[at + 1] ?? 0);
  while (sum > 0xffff) sum = (sum & 0xffff) + (sum >>> 16);
  return ~sum & 0xffff;
}

type Addressing = Pick<IpHeader, 'addresses' | 'protocol'>;

function pseudoHeader({ addresses, protocol }: Addressing, bytes: number): Buffer[] {
  return [addresses, Buffer.from([0, protocol, bytes >> 8, bytes & 255])];
}

/**
 * A copy of a whole TCP packet that is fit to send. One from a virtual machine or container on the same host has only
 * the sum of its pseudo-header, and leaves the rest to the card. Any other checksum, right or wrong, stays as it is.
 */
export function finished(packet: Buffer): Buffer {
  const header = readIp(packet);
  const copy = Buffer.from(packet.subarray(0, header?.totalBytes));
  if (!header || copy.length < header.headerBytes + TCP_HEADER_BYTES) return copy;
  const tcp = copy.subarray(header.headerBytes);
  const isPartial = tcp.readUInt16BE(16) === (~checksum(...pseudoHeader(header, tcp.length)) & 0xffff);
  if (isPartial) tcp.writeUInt16BE(checksum(tcp), 16);
  return copy;
}

/** A copy of a segment that `readTcp` could read, with another sequence number and the same checksum. */
export function withSequence(packet: Buffer, sequence: number): Buffer {
  const copy = finished(packet);
  const at = readIp(packet)!.headerBytes + 4;
  if (copy.length >= at + 4) copy.writeUInt32BE(sequence, at);
  return copy;
}

/** Addresses are of 4 or 16 bytes. */
export type TcpEnds = Record<'source' | 'destination', { address: Buffer; port: number }>;

export interface TcpFields {
  flags: number;
  sequence: number;
  acknowledgement?: number;
  maxSegmentBytes?: number;
  data?: Buffer;
}

/** Of a segment that `readTcp` could read. */
export function endsOfTcp(packet: Buffer): TcpEnds {
  const { headerBytes } = readIp(packet)!;
  return {
    source: { address: sourceOf(packet), port: packet.readUInt16BE(headerBytes) },
    destination: { address: destinationOf(packet), port: packet.readUInt16BE(headerBytes + 2) },
  };
}

export function tcpPacket({ source, destination }: TcpEnds, fields: TcpFields): Buffer {
  const { flags, sequence, acknowledgement = 0, maxSegmentBytes, data = Buffer.alloc(0) } = fields;
  const options = Buffer.from(
    maxSegmentBytes ? [OPTION.maxSegment, 4, maxSegmentBytes >> 8, maxSegmentBytes & 255] : [],
  );
  const tcp = Buffer.concat([Buffer.alloc(TCP_HEADER_BYTES), options, data]);
  tcp.writeUInt16BE(source.port, 0);
  tcp.writeUInt16BE(destination.port, 2);
  tcp.writeUInt32BE(sequence >>> 0, 4);
  tcp.writeUInt32BE(acknowledgement >>> 0, 8);
  tcp.set([((TCP_HEADER_BYTES + options.length) / 4) << 4, flags], 12);
  if (!(flags & TCP_FLAG.rst)) tcp.writeUInt16BE(0xffff, 14);
  const header = { addresses: Buffer.concat([source.address, destination.address]), protocol: PROTOCOL.tcp };
  tcp.writeUInt16BE(checksum(...pseudoHeader(header, tcp.length), tcp), 16);
  return ipPacket(header, tcp);
}

/** What a closed port answers to a SYN that `readTcp` could read (RFC 9293, section 3.10.7.1). */
export function refusalOf(syn: Buffer): Buffer {
  const { source, destination } = endsOfTcp(syn);
  const fields = { flags: TCP_FLAG.rst | TCP_FLAG.ack, sequence: 0, acknowledgement: readTcp(syn)!.sequence + 1 };
  return tcpPacket({ source: destination, destination: source }, fields);
}

/** The reset by which the sender of a SYN that `readTcp` could read would take it back. */
export function withdrawalOf(syn: Buffer): Buffer {
  return tcpPacket(endsOfTcp(syn), { flags: TCP_FLAG.rst, sequence: readTcp(syn)!.sequence + 1 });
}

/** A datagram from the destination of one that `readUdp` could read, to its source. */
export function udpAnswerOf(datagram: Buffer, payload: Buffer): Buffer {
  const header = { ...readIp(datagram)!, protocol: PROTOCOL.udp };
  const { source, destination } = readUdp(datagram)!;
  const udp = Buffer.concat([Buffer.alloc(UDP_HEADER_BYTES), payload]);
  [destination.port, source.port, udp.length].forEach((value, i) => udp.writeUInt16BE(value, 2 * i));
  // Zero would say that there is none.
  udp.writeUInt16BE(checksum(...pseudoHeader(header, udp.length), udp) || 0xffff, 6);
  return ipPacket({ ...header, addresses: Buffer.concat([destinationOf(datagram), sourceOf(datagram)]) }, udp);
}

function ipPacket({ addresses, protocol }: Addressing, body: Buffer): Buffer {
  const hopLimit = 64;
  if (addresses.length === 32) {
    const head = Buffer.from([0x60, 0, 0, 0, body.length >> 8, body.length & 255, protocol, hopLimit]);
    return Buffer.concat([head, addresses, body]);
  }
  const ip = Buffer.concat([Buffer.from([0x45, 0, 0, 0, 0, 0, 0x40, 0, hopLimit, protocol, 0, 0]), addresses]);
  ip.writeUInt16BE(ip.length + body.length, 2);
  ip.writeUInt16BE(checksum(ip), 10);
  return Buffer.concat([ip, body]);
}
