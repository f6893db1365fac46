/** The framing of netlink messages and their attributes, as netlink(7) has it. */
import { RawSocket } from '@wanopt/native';

export const NETLINK = { route: 0, netfilter: 12 };
export const MESSAGE_HEADER_BYTES = 16;
/** Attribute types have two flags in their top bits. */
const TYPE_MASK = 0x3fff;

export const aligned = (length: number): number => (length + 3) & ~3;

/** Calls `onMessage` with the type and the body of each message in what one read has given. */
export function forEachMessage(messages: Buffer, onMessage: (type: number, body: Buffer) => void): void {
  let at = 0;
  while (at + MESSAGE_HEADER_BYTES <= messages.length) {
    const length = Math.max(messages.readUInt32LE(at), MESSAGE_HEADER_BYTES);
    onMessage(messages.readUInt16LE(at + 4), messages.subarray(at + MESSAGE_HEADER_BYTES, at + length));
    at += aligned(length);
  }
}

export function readAttributes(attributes: Buffer): Map<number, Buffer> {
  const found = new Map<number, Buffer>();
  let at = 0;
  while (at + 4 <= attributes.length) {
    const length = Math.max(attributes.readUInt16LE(at), 4);
    found.set(attributes.readUInt16LE(at + 2) & TYPE_MASK, attributes.subarray(at + 4, at + length));
    at += aligned(length);
  }
  return found;
}

/** Follows the kernel's notifications to these multicast groups, which are numbered from 1. */
export function subscribe(
  protocol: number,
  groups: readonly number[],
  onMessage: (type: number, body: Buffer) => void,
): RawSocket {
  const socket = new RawSocket('netlink', protocol);
  // The rest of a sockaddr_nl: padding, a port that the kernel chooses, and the groups as a mask.
  const address = Buffer.alloc(10);
  address.writeUInt32LE(
    groups.reduce((mask, group) => mask | (1 << (group - 1)), 0),
    6,
  );
  try {
    socket.bind(address);
  } catch (error) {
    socket.close();
    throw error;
  }
  socket.onMessage = (messages) => forEachMessage(messages, onMessage);
  return socket;
}
