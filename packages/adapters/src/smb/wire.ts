/** SMB 2 and 3 over TCP, as [MS-SMB2] section 2 lays it out. A frame is a length, and one or more messages. */

export const LENGTH_BYTES = 4;
export const HEADER_BYTES = 64;

export const COMMAND = {
  negotiate: 0,
  sessionSetup: 1,
  logoff: 2,
  treeDisconnect: 4,
  create: 5,
  close: 6,
  flush: 7,
  read: 8,
  write: 9,
  cancel: 12,
  echo: 13,
  queryDirectory: 14,
  changeNotify: 15,
  queryInfo: 16,
  oplockBreak: 18,
};

const FLAG = { response: 1, async: 2, related: 4, signed: 8 };
const HEADER_START = '\xfeSMB\x40\0';
const STATUS_PENDING = 0x103;
const READ_RESPONSE_BYTES = HEADER_BYTES + 16;

/** Whether `bytes` start with SMB 2's protocol id and the size of its header. */
export const isHeader = (bytes: Buffer): boolean => bytes.toString('latin1', 0, HEADER_START.length) === HEADER_START;

/** The start of a message: its header, and some of its body. A field past that reads as zeros. */
export class Message {
  readonly bytes: Buffer;

  constructor(bytes: Buffer) {
    this.bytes = bytes;
  }

  /** How many ids it takes. */
  get charge(): number {
    return Math.max(1, this.bytes.readUInt16LE(6));
  }

  get status(): number {
    return this.bytes.readUInt32LE(8);
  }

  get command(): number {
    return this.bytes.readUInt16LE(12);
  }

  /** Asked for, or granted. */
  get credits(): number {
    return this.bytes.readUInt16LE(14);
  }

  set credits(credits: number) {
    this.bytes.writeUInt16LE(credits, 14);
  }

  get isInterim(): boolean {
    return this.is('async') && this.status === STATUS_PENDING;
  }

  /** How far the next message of the frame is; 0 if there is none. */
  get nextAt(): number {
    return this.bytes.readUInt32LE(20);
  }

  /** That of a notification is too large to be exact, and is like no other. */
  get id(): number {
    return Number(this.bytes.readBigUInt64LE(24));
  }

  set id(id: number) {
    this.bytes.writeBigUInt64LE(BigInt(id), 24);
  }

  /** Its tree and its session. */
  get scope(): string {
    return this.bytes.toString('hex', 36, 48);
  }

  is(flag: keyof typeof FLAG): boolean {
    return Boolean(this.bytes[16]! & FLAG[flag]);
  }

  /** A field of the body. */
  number(at: number, length: 1 | 2 | 4 | 8): number {
    at += HEADER_BYTES;
    if (at + length > this.bytes.length) return 0;
    return length === 8 ? Number(this.bytes.readBigUInt64LE(at)) : this.bytes.readUIntLE(at, length);
  }

  /** A file's id, or a lease's key. */
  key(at: number): string {
    return this.bytes.toString('hex', HEADER_BYTES + at, HEADER_BYTES + at + 16);
  }

  /** Where file data is, in the answer to READ and in WRITE. */
  get data(): { at: number; length: number } | undefined {
    const hasData = this.is('response')
      ? this.command === COMMAND.read && !this.status
      : this.command === COMMAND.write;
    return hasData ? { at: this.number(2, this.is('response') ? 1 : 2), length: this.number(4, 4) } : undefined;
  }
}

function framed(
  header: Message,
  messageBytes: number,
  dataBytes = 0,
): { frame: Buffer; message: Message; body: Buffer } {
  const frame = Buffer.alloc(LENGTH_BYTES + messageBytes);
  frame.writeUInt32BE(messageBytes + dataBytes);
  header.bytes.copy(frame, LENGTH_BYTES, 0, HEADER_BYTES);
  frame.writeUInt32LE(0, LENGTH_BYTES + 8);
  return {
    frame,
    message: new Message(frame.subarray(LENGTH_BYTES)),
    body: frame.subarray(LENGTH_BYTES + HEADER_BYTES),
  };
}

/** A READ like the client's, of at most 64 KiB. */
export function readRequest(like: Message, id: number, credits: number, offset: number, length: number): Buffer {
  const { frame, message, body } = framed(like, HEADER_BYTES + 49);
  like.bytes.copy(body, 0, HEADER_BYTES, HEADER_BYTES + 32);
  // SMB 2.0.2 has no charge.
  message.bytes.writeUInt16LE(Math.min(1, like.bytes.readUInt16LE(6)), 6);
  [message.id, message.credits] = [id, credits];
  body.writeUInt32LE(length, 4);
  body.writeBigUInt64LE(BigInt(offset), 8);
  return frame;
}

/** An ECHO, which belongs to no session. It uses one id, and asks for one. */
export function echoRequest(id: number): Buffer {
  const header = Buffer.alloc(HEADER_BYTES);
  header.write(HEADER_START, 'latin1');
  header.writeUInt16LE(COMMAND.echo, 12);
  const { frame, message, body } = framed(new Message(header), HEADER_BYTES + 4);
  message.id = id;
  message.credits = 1;
  body.writeUInt16LE(4, 0);
  return frame;
}

/** What goes before the data, in the answer to a READ. It gives back the credits that the request took. */
export function readResponse(request: Message, dataBytes: number): Buffer {
  const { frame, message, body } = framed(request, READ_RESPONSE_BYTES, dataBytes);
  message.bytes[16]! |= FLAG.response;
  message.credits = request.charge;
  body.writeUInt16LE(17, 0);
  body[2] = READ_RESPONSE_BYTES;
  body.writeUInt32LE(dataBytes, 4);
  return frame;
}

export const DIALECT_3_1_1 = 0x311;
const COMPRESSION_CONTEXT = 3;
const MAX_CONTEXTS = 32;

/** Whether the answer to NEGOTIATE lets either end compress, or has contexts past what was read of it. */
export function allowsCompression(negotiated: Message): boolean {
  if (negotiated.number(4, 2) !== DIALECT_3_1_1) return false;
  let at = negotiated.number(60, 4) - HEADER_BYTES;
  for (let left = Math.min(MAX_CONTEXTS, negotiated.number(6, 2)); left > 0; left--) {
    if (at < 0 || HEADER_BYTES + at + 8 > negotiated.bytes.length) return true;
    // A server that declines names the single algorithm 0.
    if (negotiated.number(at, 2) === COMPRESSION_CONTEXT)
      return negotiated.number(at + 8, 2) > 1 || negotiated.number(at + 16, 2) !== 0;
    at += 8 + 8 * Math.ceil(negotiated.number(at + 2, 2) / 8);
  }
  return false;
}

const OPLOCK = { levelTwo: 1, exclusive: 8, batch: 9, lease: 0xff };
const READ_CACHING = 1;

/** From the answer to CREATE, if it lets the client cache reads. A break names the file by `grant`. */
export function cachedFileOf(created: Message): { id: string; grant: string; size: number } | undefined {
  const [level, size, id] = [created.number(2, 1), created.number(48, 8), created.key(64)];
  if ([OPLOCK.levelTwo, OPLOCK.exclusive, OPLOCK.batch].includes(level)) return { id, grant: id, size };
  if (level !== OPLOCK.lease) return undefined;
  for (let at = created.number(80, 4) - HEADER_BYTES; at > 0; at += created.number(at, 4) || -at) {
    const nameAt = HEADER_BYTES + at + created.number(at + 4, 2);
    if (created.bytes.toString('latin1', nameAt, nameAt + created.number(at + 6, 2)) !== 'RqLs') continue;
    const dataAt = at + created.number(at + 10, 2);
    return created.number(dataAt + 16, 4) & READ_CACHING ? { id, grant: created.key(dataAt), size } : undefined;
  }
  return undefined;
}
