/** RDP on TCP and UDP, and Citrix's ICA. */
import { type Head, within } from '../head.js';

const RDP_UDP = { syn: 1, ack: 4, leastMtu: 1132, mostMtu: 1232 };

/** X.224's connection request or confirm in a TPKT. Others use those too, so what follows must be RDP's. */
export function isRdp(head: Head, code: number): boolean {
  if (!head.has('\x03\0') || head.u16(2) !== head.u8(4) + 5 || head.u8(5) !== code) return false;
  return head.u16(2) === 11 || head.has('Cookie: ', 11) || (within(head.u8(11), 1, 3) && head.has('\x08\0', 13));
}

/** A SYN, which acknowledges -1, or its answer, which is padded to the MTU ([MS-RDPEUDP] section 3.1.5.1). */
export function isRdpUdpSyn(head: Head, length: number): boolean {
  const flags = head.u16(6);
  const isMtu = (bytes: number): boolean => within(bytes, RDP_UDP.leastMtu, RDP_UDP.mostMtu);
  if (!(flags & RDP_UDP.syn) || !isMtu(head.u16(12)) || !isMtu(head.u16(14))) return false;
  return flags & RDP_UDP.ack ? isMtu(length) : head.u32(0) === 0xffff_ffff;
}

/** The greeting of ICA, or of the Common Gateway Protocol that carries it for session reliability. */
export const isIca = (head: Head): boolean => head.has('\x7f\x7fICA\0') || head.has('\x1aCGP/01');
