/**
 * The tree of HTB classes, as lines for `tc -batch`. Does no I/O.
 *
 *     link > class > a leaf for its lanes, and one for what passes > a queue
 *
 * A class has two leaves because TCP keeps only a few of a local socket's packets in a queue. In one queue with a host
 * that fills it, a lane would get next to nothing.
 *
 * Each link also has two leaves for management, whose rates no setting can lower.
 */
import { SHAPER_HANDLE, shaperClass } from './marks.js';

/** Its rates are in bits a second of one link. */
export interface ShapedClass {
  /** From 1 to 8. */
  priority: number;
  share: number;
  ceiling: number;
}

export interface ShapedLink {
  rate: number;
  classes: ShapedClass[];
}

export interface HtbNode {
  id: number;
  /** The same lines make it, and change it in place. */
  lines: string[];
  /** Only a leaf has a queue. */
  hasQueue?: boolean;
}

/** A little under the link's rate, so that the queue forms here and not in the router. */
const HEADROOM = 0.97;
/** Ethernet's preamble, checksum and gap, which the kernel does not count. */
const OVERHEAD_BYTES = 24;
/** An Ethernet header with two tags. */
const HEADER_BYTES = 22;
/** HTB takes no rate of zero. */
const LEAST_RATE = 1000;
/** Makes up for a timer that fires late. */
const BURST_MS = 5;
const QUEUE = { ms: 50, leastFrames: 10 };
/** A datagram's fragments come all at once, and one that is dropped loses it. These are of 32 KiB, as NFS sends. */
const FRAGMENTS_BYTES = 36 * 1024;
/** An offloaded packet that would hold the link for longer is split into frames. */
const LONGEST_PACKET_MS = 1;
/** A queue is a tbf only because that splits such packets. At this rate it never holds one back. */
const UNLIMITED = '4000gbit';
/** The turn, in frames, of a class that has the whole link as its share. */
const LONGEST_TURN = 10;
const MAX_BYTES = 2 ** 30;

/** `tunnel` is for handshakes and reserved base lanes, and `host` for this host's own GUI, API and SSH. */
export type ManagementLeaf = 'tunnel' | 'host';
/** Each is guaranteed this rate, or this part of the link if that is more. Both parts together fit in the headroom. */
const MANAGEMENT: Record<ManagementLeaf, { place: number; leastRate: number; part: number }> = {
  tunnel: { place: 0x30, leastRate: 1_000_000, part: 0.02 },
  host: { place: 0x31, leastRate: 512_000, part: 0.01 },
};
/**
 * On a slower link, management is not counted against the link's rate. HTB remembers up to a minute of debt, so a few
 * calls over a rate that was mistyped would keep the link from lending long after the rate had been corrected.
 */
const LEAST_COUNTED_RATE = 256_000;
const LAST_PRIORITY = 8;

/** The leaf beside `shaperClass`, for what passes. */
export const passingClass = (link: number, trafficClass: number): number => shaperClass(link, trafficClass) + 0x40;
const wholeClass = (link: number, trafficClass: number): number => shaperClass(link, trafficClass) + 0x80;
const linkClass = (link: number): number => shaperClass(link, 0) - 1;

/** HTB cannot give a class another parent, so a leaf has one number below its link and another beside it. */
export const managementClass = (link: number, statedRate: number, leaf: ManagementLeaf): number =>
  shaperClass(link, MANAGEMENT[leaf].place + (statedRate < LEAST_COUNTED_RATE ? 2 : 0));

export const ROOT = `${SHAPER_HANDLE.toString(16)}:`;
export const classId = (id: number): string => `${(id >>> 16).toString(16)}:${(id & 0xffff).toString(16)}`;

/** With no default class, a packet that has no class is not held back. So the tree is harmless without the rules. */
export const rootLine = (port: string): string =>
  `qdisc add dev ${port} root handle ${ROOT} htb default 0 direct_qlen 1000`;

/** Parents come before their children. `fragmentsClass` is the place of the class that passing fragments are in. */
export function htbNodes(port: string, mtu: number, links: ShapedLink[], fragmentsClass: number): HtbNode[] {
  const frameBytes = mtu + HEADER_BYTES;
  const bytesIn = (ms: number, rate: number, leastFrames: number): number =>
    Math.min(MAX_BYTES, Math.max(leastFrames * frameBytes, Math.round((rate * ms) / 8000)));
  const node = (id: number, parent: string, rates: [number, number], turn: number, priority = 1): HtbNode => {
    const [rate, ceiling] = rates.map((each) => Math.max(LEAST_RATE, Math.round(each))) as [number, number];
    const line =
      `class replace dev ${port} parent ${parent} classid ${classId(id)} htb rate ${rate}bit ceil ${ceiling}bit ` +
      `burst ${bytesIn(BURST_MS, rate, 1)} cburst ${bytesIn(BURST_MS, ceiling, 1)} overhead ${OVERHEAD_BYTES} ` +
      `quantum ${Math.round(Math.max(1, turn) * frameBytes)} prio ${priority - 1}`;
    return { id, lines: [line] };
  };

  return links.flatMap(({ rate: statedRate, classes }, link) => {
    const rate = statedRate * HEADROOM;
    // A class within its share asks no one, so the shares must fit in the link.
    const promised = classes.reduce((sum, { share, ceiling }) => sum + Math.min(share, ceiling), 0);
    const scale = rate / Math.max(statedRate, promised);
    const withQueue = ({ id, lines }: HtbNode, ceiling: number, leastBytes = 0): HtbNode => {
      const limitBytes = Math.max(leastBytes, bytesIn(QUEUE.ms, ceiling, QUEUE.leastFrames));
      const queue =
        `qdisc replace dev ${port} parent ${classId(id)} handle ${(id & 0xffff).toString(16)}: tbf rate ${UNLIMITED} ` +
        `burst ${bytesIn(LONGEST_PACKET_MS, rate, 1)} limit ${limitBytes}`;
      return { id, lines: [...lines, queue], hasQueue: true };
    };
    const management = (['tunnel', 'host'] as const).map((leaf) => {
      const guaranteed = Math.max(MANAGEMENT[leaf].leastRate, MANAGEMENT[leaf].part * statedRate);
      const ceiling = Math.max(guaranteed, rate);
      const parent = statedRate < LEAST_COUNTED_RATE ? ROOT : classId(linkClass(link));
      const id = managementClass(link, statedRate, leaf);
      return withQueue(node(id, parent, [guaranteed, ceiling], 1, LAST_PRIORITY), ceiling);
    });
    const branches = classes.flatMap((each, index) => {
      const ceiling = Math.min(each.ceiling, rate);
      const share = Math.min(each.share, each.ceiling) * scale;
      const turn = (LONGEST_TURN * share) / rate;
      const whole = node(wholeClass(link, index), classId(linkClass(link)), [share, ceiling], turn);
      const leaves = [shaperClass(link, index), passingClass(link, index)].map((id) => {
        const leaf = node(id, classId(whole.id), [share / 2, ceiling], turn, each.priority);
        return withQueue(leaf, ceiling, id === passingClass(link, fragmentsClass) ? FRAGMENTS_BYTES : 0);
      });
      return [whole, ...leaves];
    });
    return [node(linkClass(link), ROOT, [rate, rate], 1), ...branches, ...management];
  });
}
