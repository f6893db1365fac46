/** The frames by which the two boxes of a pair speak to each other, and to the switches. */
import { addressBytes, macBytes } from '../addresses.js';
import { checksum } from '../packets.js';
import type { Rank } from './plan.js';

/** IEEE 802's second local experimental EtherType. The destination address says what a frame is. */
export const PAIR_TYPE = 0x88b6;

export const TO = {
  /** An advert in another dress, sent on the LAN. Where a broadcast cannot reach the twin, there can be no loop. */
  claim: 'ff:ff:ff:ff:ff:ff',
  /** The same, of the last advert of a master that resigns. */
  release: '03:77:a0:00:00:01',
  /** From wanopt, on both sides. */
  hello: '03:77:a0:00:00:02',
  /** From a standby's own address. It crosses the active box, so that the LAN's switch knows the way. */
  presence: '03:77:a0:00:00:03',
  /** From the address of a station on that side, and sent to the other side, as that station's own frames are. */
  lan: '03:77:a0:00:00:04',
  wan: '03:77:a0:00:00:05',
};

/** A box's own address must be heard by one way only, so what it sends both ways is from this one. */
export const FROM: Record<Rank, string> = { primary: '02:77:a0:00:00:01', backup: '02:77:a0:00:00:02' };

const MIN_FRAME_BYTES = 60;
const ETHERTYPE = { arp: 0x0806, vlan: 0x8100, ipv6: 0x86dd };
const ICMPV6 = 58;

/** After the EtherType, a byte for each, which is 1 or 0. */
export interface Hello {
  /** Its keepalived runs, and both of its ports have a link. */
  isReady: boolean;
  /** Its wanopt can optimize. */
  isFit: boolean;
  isMaster: boolean;
  isPrimary: boolean;
}

const HELLO_FIELDS = ['isReady', 'isFit', 'isMaster', 'isPrimary'] as const;
export const HELLO_IS_FIT = `@ll,${8 * (14 + HELLO_FIELDS.indexOf('isFit'))},8 1`;

function frame(to: string, from: string, type: number, ...parts: Uint8Array[]): Buffer {
  const whole = Buffer.concat([macBytes(to), macBytes(from), Buffer.of(type >> 8, type & 255), ...parts]);
  return Buffer.concat([whole], Math.max(MIN_FRAME_BYTES, whole.length));
}

export const helloFrame = (rank: Rank, hello: Hello): Buffer =>
  frame(TO.hello, FROM[rank], PAIR_TYPE, Buffer.from(HELLO_FIELDS.map((field) => Number(hello[field]))));

export const readHello = (payload: Buffer): Hello =>
  Object.fromEntries(HELLO_FIELDS.map((field, at) => [field, payload[at] === 1])) as unknown as Hello;

export function stationFrame(kind: 'lan' | 'wan' | 'presence', mac: string, vlan?: number): Buffer {
  if (vlan === undefined) return frame(TO[kind], mac, PAIR_TYPE);
  return frame(TO[kind], mac, ETHERTYPE.vlan, Buffer.of(vlan >> 8, vlan & 255, PAIR_TYPE >> 8, PAIR_TYPE & 255));
}

/** Tells all neighbours that `address` is now at `mac`: RFC 5227, section 2.3, or RFC 4861, section 7.2.6. */
export function addressFrame(address: string, mac: string): Buffer {
  const [ip, own] = [addressBytes(address), macBytes(mac)];
  if (ip.length === 4) {
    const request = Buffer.of(0, 1, 8, 0, 6, 4, 0, 1);
    return frame('ff:ff:ff:ff:ff:ff', mac, ETHERTYPE.arp, request, own, ip, Buffer.alloc(6), ip);
  }
  const [allNodes, overriding] = [addressBytes('ff02::1'), Buffer.of(136, 0, 0, 0, 0x20, 0, 0, 0)];
  const advert = Buffer.concat([overriding, ip, Buffer.of(2, 1), own]);
  advert.writeUInt16BE(checksum(ip, allNodes, Buffer.of(0, advert.length, 0, ICMPV6), advert), 2);
  const header = Buffer.of(0x60, 0, 0, 0, 0, advert.length, ICMPV6, 255);
  return frame('33:33:00:00:00:01', mac, ETHERTYPE.ipv6, header, ip, allNodes, advert);
}
