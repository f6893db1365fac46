/** STUN (RFC 8489), and TURN (RFC 8656), which adds methods to it and relays other datagrams inside. */
import { type Head, within } from '../head.js';

const HEADER_BYTES = 20;
const CHANNEL_HEADER_BYTES = 4;
const MAGIC_COOKIE = '\x21\x12\xa4\x42';
/** Microsoft's TURN ([MS-TURN]) has a cookie of its own, as the first attribute. */
const MICROSOFT_COOKIE = '\0\x0f\0\x04\x72\xc6\x4b\xc6';
/** Its multiplexed form is a channel whose data follows an id of 8 bytes. */
const MICROSOFT_CHANNEL = { number: 0xff10, idBytes: 8 };
/** The bits of a message's type that are not its class. */
const METHOD_BITS = 0x3eef;
/** From Allocate to RFC 6062's ConnectionAttempt. */
const TURN_METHODS = { first: 3, last: 12 };
const DATA_ATTRIBUTE = 0x13;

const padded = (bytes: number): number => 4 * Math.ceil(bytes / 4);

/** Which of the two the message at `start` is, if either. */
export function stunProtocol(head: Head, start = 0): 'STUN' | 'TURN' | undefined {
  if (!(head.u8(start) < 0x40) || head.u16(start + 2) % 4 !== 0 || !head.has(MAGIC_COOKIE, start + 4)) return undefined;
  return within(head.u16(start) & METHOD_BITS, TURN_METHODS.first, TURN_METHODS.last) ? 'TURN' : 'STUN';
}

/** The same for a datagram, which one message must fill. */
export function stunProtocolOfDatagram(head: Head, length: number): 'STUN' | 'TURN' | undefined {
  if (!(head.u8(0) < 0x40) || HEADER_BYTES + head.u16(2) !== length) return undefined;
  return head.has(MICROSOFT_COOKIE, HEADER_BYTES) ? 'TURN' : stunProtocol(head);
}

/** On TCP between two ICE agents, each message follows its length (RFC 6544). */
export const isFramedStun = (head: Head): boolean =>
  head.u16(0) === HEADER_BYTES + head.u16(4) && stunProtocol(head, 2) === 'STUN';

/** How long the STUN or ChannelData message is that these four bytes start on TCP. */
export const streamMessageBytes = (start: Buffer): number =>
  (start[0]! < 0x40 ? HEADER_BYTES : CHANNEL_HEADER_BYTES) + padded(start.readUInt16BE(2));

/** What a Send or Data indication relays. */
export function indicatedData(message: Buffer): Buffer | undefined {
  for (let at = HEADER_BYTES; at + 4 <= message.length; at += 4 + padded(message.readUInt16BE(at + 2))) {
    if (message.readUInt16BE(at) === DATA_ATTRIBUTE)
      return message.subarray(at + 4, at + 4 + message.readUInt16BE(at + 2));
  }
  return undefined;
}

/** What a ChannelData message relays. Channel numbers went up to 0x7fff in RFC 5766. */
export function channelData(message: Buffer): Buffer | undefined {
  if (message.length < CHANNEL_HEADER_BYTES) return undefined;
  const channel = message.readUInt16BE(0);
  const end = CHANNEL_HEADER_BYTES + message.readUInt16BE(2);
  if (!within(message.length, end, padded(end))) return undefined;
  if (channel === MICROSOFT_CHANNEL.number)
    return message.subarray(CHANNEL_HEADER_BYTES + MICROSOFT_CHANNEL.idBytes, end);
  return within(channel, 0x4000, 0x7fff) ? message.subarray(CHANNEL_HEADER_BYTES, end) : undefined;
}
