/** RTP and RTCP (RFC 3550), and the protocols that share their port (RFC 7983). */
import { within } from '../head.js';

const HEADER_BYTES = 12;
/** Audio, video and their retransmissions take turns on one port, each with its own source and numbers. */
const MAX_SOURCES = 16;
/**
 * The header has too few fixed bits for one packet to tell. After a call's set-up less proof is needed, and packets may
 * be missing, as they are from a flow that is only sampled.
 */
const PROOF = { alone: { packets: 4, maxStep: 1 }, afterSetUp: { packets: 3, maxStep: 1000 } };

const isVersion2 = (datagram: Buffer): boolean => datagram[0]! >> 6 === 2;

export const isRtcp = (datagram: Buffer): boolean => isVersion2(datagram) && within(datagram[1]!, 200, 207);

/** ZRTP, or a DTLS record with the full header, which each handshake starts with. */
export const isKeyExchange = (datagram: Buffer): boolean =>
  datagram.toString('latin1', 4, 8) === 'ZRTP' ||
  (within(datagram[0]!, 20, 26) && datagram[1] === 0xfe && datagram[2]! >= 0xfc);

/** DTLS 1.3's short header has only three fixed bits (RFC 9147, section 4). */
export const mayBeShortDtls = (datagram: Buffer): boolean => datagram[0]! >> 5 === 1;

/** Whether it is RTP or RTCP, or the STUN, ZRTP or DTLS that share their port. */
export const mayBeMedia = (datagram: Buffer): boolean =>
  isVersion2(datagram) || datagram.toString('latin1', 4, 8) === '\x21\x12\xa4\x42' || isKeyExchange(datagram);

/** Finds RTP that nothing announced, in one direction: packets of one source, numbered in order. */
export class RtpSources {
  /** The source that was seen longest ago comes first. */
  readonly #runs = new Map<number, { lastNumber: number; packets: number }>();

  isProvedBy(datagram: Buffer, isAfterSetUp: boolean): boolean {
    if (datagram.length < HEADER_BYTES || !isVersion2(datagram) || isRtcp(datagram)) return false;
    const proof = isAfterSetUp ? PROOF.afterSetUp : PROOF.alone;
    const number = datagram.readUInt16BE(2);
    const source = datagram.readUInt32BE(8);
    const run = this.#runs.get(source);
    const packets = run && within((number - run.lastNumber) & 0xffff, 1, proof.maxStep) ? run.packets + 1 : 1;
    this.#runs.delete(source);
    this.#runs.set(source, { lastNumber: number, packets });
    if (this.#runs.size > MAX_SOURCES) this.#runs.delete(this.#runs.keys().next().value!);
    return packets >= proof.packets;
  }
}
