import { noise } from '../../harness/index.js';
import { FAMILIES, INTERNET } from '../network/addresses.js';
import { addressBytes, ethernet, ETHERTYPE, hex, icmpv6, ip, PROTOCOL, summed } from './packets.js';
import { tagged, tcp, TCP_FLAG, udp } from './packets.js';

const BROADCAST = 'ffffffffffff';
const FILLER = noise(48);

/**
 * A frame of each kind that an appliance must leave alone, by name. `macs` is `{ source, destination }`; `from` and
 * `to` are addresses in each family.
 */
export function otherTraffic(macs, from, to) {
  const frameTo = (destination, type, ...parts) => ethernet({ ...macs, destination }, type, Buffer.concat(parts));
  const filled = (head) => Buffer.concat([hex(head), FILLER]);
  const ends = (family, destination = to[family]) => ({ source: from[family], destination });
  const unicast = (family, protocol, payload, { destination, ...options } = {}) =>
    frameTo(macs.destination, ETHERTYPE[family], ip(ends(family, destination), protocol, payload, options));
  const multicast = (family, mac, group, protocol, build, hops = 1) =>
    frameTo(mac, ETHERTYPE[family], ip(ends(family, group), protocol, build(ends(family, group)), { hops }));
  const udpOn = (ports) => (between) => udp(between, ports, FILLER);
  const ndp = (message) => (between) => icmpv6(between, hex(message));
  const dhcp = { source: '0.0.0.0', destination: '255.255.255.255' };
  const arp = [hex(`0001 0800 0604 0001 ${macs.source}`), addressBytes('10.9.9.1'), hex('000000000000 0a090902')];
  const solicitation = `87000000 00000000 ${addressBytes('2001:db8:9::9').toString('hex')}`;

  const frames = {
    ARP: frameTo(BROADCAST, ETHERTYPE.arp, ...arp, Buffer.alloc(18)),
    'neighbour solicitation': multicast(6, '3333ff000009', 'ff02::1:ff00:9', PROTOCOL.icmpv6, ndp(solicitation), 255),
    'router solicitation': multicast(6, '333300000002', 'ff02::2', PROTOCOL.icmpv6, ndp('85000000 00000000'), 255),
    'ICMP echo': unicast(4, PROTOCOL.icmp, summed(filled('08000000 00010001'), 2)),
    'ICMPv6 echo': unicast(6, PROTOCOL.icmpv6, icmpv6(ends(6), filled('80000000 00010001'))),
    DHCP: frameTo(BROADCAST, ETHERTYPE[4], ip(dhcp, PROTOCOL.udp, udp(dhcp, [68, 67], FILLER))),
    DHCPv6: multicast(6, '333300010002', 'ff02::1:2', PROTOCOL.udp, udpOn([546, 547])),
    'IPv4 multicast': multicast(4, '01005e010203', '239.1.2.3', PROTOCOL.udp, udpOn([5000, 5000]), 8),
    'IPv6 multicast': multicast(6, '333300001234', 'ff05::1234', PROTOCOL.udp, udpOn([5000, 5000]), 8),
    IGMP: multicast(4, '01005e010204', '239.1.2.4', PROTOCOL.igmp, () => summed(hex('16000000 ef010204'), 2)),
    OSPFv2: multicast(4, '01005e000005', '224.0.0.5', PROTOCOL.ospf, () => filled('02010034')),
    OSPFv3: multicast(6, '333300000005', 'ff02::5', PROTOCOL.ospf, () => filled('03010034')),
    STP: frameTo('0180c2000000', 0x0026, hex('424203'), Buffer.alloc(43)),
    LACP: frameTo('0180c2000002', 0x8809, filled('0101')),
    '802.1X': frameTo('0180c2000003', 0x888e, filled('02010000')),
    LLDP: frameTo('0180c200000e', 0x88cc, filled(`020704 ${macs.source} 04020731 06020078 0000`)),
  };

  for (const family of FAMILIES) {
    const syn = (port, destination) => tcp(ends(family, destination), [port, 80], TCP_FLAG.syn);
    const synFrame = (port) => unicast(family, PROTOCOL.tcp, syn(port));
    const datagram = udp(ends(family), [5000, 5000], noise(1500));
    const piece = (offset, end) =>
      unicast(family, PROTOCOL.udp, datagram.subarray(offset, end), { fragment: { offset, isLast: !end } });
    // What went the other way, as an ICMP error quotes it.
    const back = { source: to[family], destination: from[family] };
    const quoted = ip(back, PROTOCOL.tcp, tcp(back, [80, 4009], TCP_FLAG.ack));
    const ofFamily = {
      UDP: unicast(family, PROTOCOL.udp, udp(ends(family), [5000, 5000], FILLER)),
      'first fragment': piece(0, 1000),
      'last fragment': piece(1000),
      ESP: unicast(family, PROTOCOL.esp, filled('00001000 00000001')),
      'a SYN under AH': unicast(
        family,
        PROTOCOL.ah,
        Buffer.concat([hex('06040000 00001000 00000001'), noise(12), syn(4000)]),
      ),
      'a SYN to the internet': unicast(family, PROTOCOL.tcp, syn(4001, INTERNET[family]), {
        destination: INTERNET[family],
      }),
      'a tagged SYN': tagged(synFrame(4002), 0xa064),
      'a priority-tagged SYN': tagged(synFrame(4003), 0x6000),
      'a twice tagged SYN': tagged(tagged(synFrame(4004), 100), 200, ETHERTYPE.outerVlan),
      'an ACK of an unknown connection': unicast(family, PROTOCOL.tcp, tcp(ends(family), [4005, 80], TCP_FLAG.ack)),
      'too big, for an unknown connection':
        family === 4
          ? unicast(4, PROTOCOL.icmp, summed(Buffer.concat([hex('03040000 00000578'), quoted]), 2))
          : unicast(6, PROTOCOL.icmpv6, icmpv6(ends(6), Buffer.concat([hex('02000000 00000578'), quoted]))),
    };
    for (const [name, frame] of Object.entries(ofFamily)) frames[`IPv${family}: ${name}`] = frame;
  }
  return frames;
}
