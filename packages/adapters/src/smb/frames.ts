/** The frames of an SMB connection: a type, a length, and content that need not be SMB 2 ([MS-SMB2] section 2.1). */
import type { Pipe } from '../pipe.js';
import { HEADER_BYTES, isHeader, LENGTH_BYTES, Message } from './wire.js';

/** How much of each message is read for its fields. */
export const SEEN_BYTES = 2048;

export interface Frame {
  /** An `encrypted` or `compressed` frame holds SMB 2 messages that we cannot read. A `keepalive` is empty. */
  kind: 'plain' | 'smb1' | 'encrypted' | 'compressed' | 'keepalive' | 'unknown';
  /** Of its content. */
  length: number;
}

/** By the protocol id that the content starts with. */
const KINDS = new Map<string, Frame['kind']>([
  ['\xffSMB', 'smb1'],
  ['\xfeSMB', 'plain'],
  ['\xfdSMB', 'encrypted'],
  ['\xfcSMB', 'compressed'],
]);
/** The protocol id and, in SMB 2, the size of the header. */
const IDENTIFYING_BYTES = 6;
/** RFC 1002, section 4.3.1. */
const NETBIOS_TYPE = { message: 0, keepalive: 0x85 };

/** How many bytes `frameAt` needs, given the first four. It is never more than the frame has. */
export const frameStartBytes = (start: Buffer): number =>
  LENGTH_BYTES + Math.min(IDENTIFYING_BYTES, start.readUIntBE(1, 3));

/** Any four bytes start a frame, so that what follows one that we do not understand is still found. */
export function frameAt(start: Buffer): Frame {
  const type = start[0];
  const length = start.readUIntBE(1, 3);
  const content = start.subarray(LENGTH_BYTES, frameStartBytes(start));
  const kind = KINDS.get(content.toString('latin1', 0, 4));
  if (!length && (type === NETBIOS_TYPE.message || type === NETBIOS_TYPE.keepalive))
    return { kind: 'keepalive', length };
  // A message over 16 MiB has overflowed into the type.
  if (type !== NETBIOS_TYPE.message) return { kind: 'unknown', length: kind ? start.readUInt32BE() : length };
  const isMalformed = kind === 'plain' && (length < HEADER_BYTES || !isHeader(content));
  return { kind: kind && !isMalformed ? kind : 'unknown', length };
}

/**
 * Passes on a plain frame. `note` may change each message's header, and says whether the message is to go on; only one
 * that is alone in its frame can be dropped. From where a chain of messages stops making sense, it goes on unread.
 */
export async function relayMessages(
  from: Pipe,
  to: Pipe,
  length: number,
  note: (message: Message | undefined) => boolean | Promise<boolean>,
): Promise<void> {
  let prefix: Buffer | undefined = from.take(LENGTH_BYTES);
  for (let left = length; left;) {
    const seenBytes = Math.min(left, SEEN_BYTES);
    const seen = (await from.gather(seenBytes)).subarray(0, seenBytes);
    const message = seen.length >= HEADER_BYTES && isHeader(seen) ? new Message(seen) : undefined;
    const messageBytes = message && message.nextAt >= HEADER_BYTES ? Math.min(left, message.nextAt) : left;
    if (!(await note(message)) && messageBytes === length) return discard(from, length);
    if (prefix) to.push(prefix);
    prefix = undefined;
    if (!(await from.copyTo(to, messageBytes))) return;
    left -= messageBytes;
  }
}

/** Drops this many bytes, or all that come. */
export async function discard(from: Pipe, bytes: number): Promise<void> {
  for (let left = bytes; left > 0;) {
    const { length } = await from.read(left);
    if (!length) return;
    left -= length;
  }
}
