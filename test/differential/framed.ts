/** Conversations in the protocols whose bytes are never changed: plain TCP, HTTP/2, NFS, and SMB that is not read ahead. */
import { BODY, frameOf, NEGOTIATE, READ, RESPONSE, SIGNED } from '../../packages/adapters/test/smb-messages.js';
import { UNKNOWN_FRAMES, WRITE } from '../../packages/adapters/test/smb-messages.js';
import { KiB, noise } from '../harness/index.js';
import { joined, type Random } from './random.js';
import type { Conversation, Side, Turn } from './script.js';

const FILLER = noise(32 * KiB, 'filler');

/** `frame` wraps data in a frame of the protocol. A sloppy conversation has some that are damaged, or are no frames at all. */
function conversation(random: Random, opening: Turn, frame: (from: Side, data: Buffer) => Buffer): Conversation {
  const isSloppy = random.oneIn(2);
  const turnOf = (from: Side): Turn => {
    const bytes = joined(...random.times(1, 3, () => frame(from, random.data())));
    const sloppy = random.pick(random.damaged(bytes), random.data(300));
    return { from, bytes: isSloppy && random.oneIn(3) ? sloppy : bytes, isEager: random.oneIn(3) };
  };
  const anySide = (): Side => random.pick('client', 'server');
  const last = turnOf(anySide());
  return {
    turns: [opening, ...random.times(1, 6, () => turnOf(anySide()))],
    endless: { turns: [last], filler: frame(last.from, FILLER) },
  };
}

/** Some start like a protocol that has an adapter, and then wait for an answer. */
export function plainTcp(random: Random): Conversation {
  const start = random.pick(
    'G',
    'GET ',
    'GET /a',
    'PRI * HT',
    '\0',
    '\0\0\x01\0\xfeSMB',
    '\x80\0',
    '\x16\x03',
    'hello',
  );
  const bytes = random.oneIn(2) ? joined(start) : random.data();
  return conversation(random, { from: random.pick('client', 'client', 'server'), bytes }, (_, data) => data);
}

export function http2(random: Random): Conversation {
  const frame = (_: Side, data: Buffer): Buffer => {
    const header = Buffer.of(0, 0, 0, random.pick(0, 0, 0, 1, 4, 8, 0xbb), random.integer(0, 255), 0, 0, 0, 1);
    header.writeUIntBE(data.length, 0, 3);
    return joined(header, data);
  };
  return conversation(random, { from: 'client', bytes: joined('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n') }, frame);
}

function words(...values: number[]): Buffer {
  const bytes = Buffer.alloc(4 * values.length);
  values.forEach((value, at) => bytes.writeUInt32BE(value, 4 * at));
  return bytes;
}

/** WRITE calls and READ replies of version 3. Some are not the last fragment of their record. */
export function nfs(random: Random): Conversation {
  const record = (from: Side, data: Buffer, isLast = !random.oneIn(5)): Buffer => {
    const header = from === 'client' ? words(1, 0, 2, 100_003, 3, 7, 0, 0, 0, 0) : words(1, 1, 0, 0, 0, 0, 0, 0);
    const content = joined(header, words(data.length), data, Buffer.alloc(-data.length & 3));
    return joined(words((isLast ? 2 ** 31 : 0) + content.length), content);
  };
  return conversation(random, { from: 'client', bytes: record('client', random.data(100), true) }, record);
}

export const SMALL_UNKNOWN_FRAMES = Object.values(UNKNOWN_FRAMES).filter(({ length }) => length < 200 * KiB);

export function smbFrames(random: Random): Conversation {
  const flags = random.pick(0, 0, SIGNED);
  let id = 1;
  const frame = (from: Side, data: Buffer): Buffer => {
    if (random.oneIn(5)) return random.pick(...SMALL_UNKNOWN_FRAMES);
    if (from === 'client') return frameOf({ command: WRITE, id: id++, flags, body: BODY.write(0, data) });
    return frameOf({ command: READ, id: id++, flags: flags | RESPONSE, body: BODY.data(data) });
  };
  return conversation(random, { from: 'client', bytes: frameOf({ command: NEGOTIATE, id: 0 }) }, frame);
}
