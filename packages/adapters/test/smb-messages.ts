/** Messages of [MS-SMB2], written apart from the code under test. */

export const [NEGOTIATE, CREATE, READ, WRITE, LOCK, CANCEL, ECHO, NOTIFY, BREAK] = [0, 5, 8, 9, 10, 12, 13, 15, 18];
export const [RESPONSE, SIGNED] = [1, 8];
export const [FILE_ID, LEASE_KEY] = [Buffer.alloc(16, 'f'), Buffer.alloc(16, 'l')];

/** Each field is `[offset, length, number]` or `[offset, bytes]`. */
function laidOut(length, fields): Buffer {
  const bytes = Buffer.alloc(length);
  for (const [at, size, value] of fields) {
    if (value === undefined) Buffer.from(size).copy(bytes, at);
    else bytes.writeUIntLE(value, at, Math.min(6, size));
  }
  return bytes;
}

export function frameOf({
  command,
  id,
  body = Buffer.alloc(48),
  flags = 0,
  credits = 1,
  charge = 1,
  status = 0,
}): Buffer {
  const header = laidOut(64, [
    [0, Buffer.from('\xfeSMB', 'latin1')],
    [4, 2, 64],
    [6, 2, charge],
    [8, 4, status],
    [12, 2, command],
    [14, 2, credits],
    [16, 4, flags],
  ]);
  header.writeBigInt64LE(BigInt(id), 24);
  const length = Buffer.alloc(4);
  length.writeUInt32BE(64 + body.length);
  return Buffer.concat([length, header, body]);
}

function framed(start: string, restBytes: number): Buffer {
  const length = Buffer.alloc(4);
  length.writeUInt32BE(start.length + restBytes);
  return Buffer.concat([length, Buffer.from(start, 'latin1'), Buffer.alloc(restBytes, 0x2f)]);
}

/** Frames that are not plain SMB 2. */
export const UNKNOWN_FRAMES = {
  'a NetBIOS keepalive': Buffer.of(0x85, 0, 0, 0),
  'a NetBIOS refusal': Buffer.of(0x83, 0, 0, 1, 0x8f),
  'a frame of an unknown type': Buffer.of(0x42, 0, 0, 2, 1, 2),
  'an empty frame': framed('', 0),
  'a frame of one byte': framed('', 1),
  'SMB 1': framed('\xffSMB', 40),
  'an encrypted frame': framed('\xfdSMB', 3000),
  'a compressed frame': framed('\xfcSMB', 20),
  'another protocol': framed('HELO', 100_000),
  'half a header': framed('\xfeSMB\x40\0', 30),
  'a header of the wrong size': framed('\xfeSMB', 100),
  'a frame over 16 MiB': framed('\xfeSMB\x40\0', 2 ** 24 + 100),
};

const TRANSFORM_HEADER = laidOut(16, [[0, Buffer.from('\xfcSMB', 'latin1')]]);

/** The same message behind a compression header that names no algorithm. `nextMessage` reads through it. */
export function transformed(frame: Buffer): Buffer {
  const wrapped = Buffer.concat([frame.subarray(0, 4), TRANSFORM_HEADER, frame.subarray(4)]);
  wrapped.writeUInt32BE(wrapped.length - 4);
  return wrapped;
}

/** Undefined at the end of the stream. */
export async function nextMessage(pipe) {
  const start = await pipe.gather(4);
  if (start.length < 4) return undefined;
  const length = 4 + frameLength(start);
  await pipe.gather(length);
  return messageIn(pipe.take(length));
}

/** Of what follows the first four bytes. */
export const frameLength = (start: Buffer): number => (start[0] === 1 ? start.readUInt32BE() : start.readUIntBE(1, 3));

/** A frame that is not SMB 2 is given whole, as `unread`. */
export function messageIn(frame: Buffer) {
  const bytes = frame.subarray(frame.subarray(4, 20).equals(TRANSFORM_HEADER) ? 20 : 4);
  if (frame[0] || bytes.length < 64 || bytes.toString('latin1', 0, 6) !== '\xfeSMB\x40\0') return { unread: frame };
  const [charge, command, credits] = [6, 12, 14].map((at) => bytes.readUInt16LE(at));
  return {
    charge,
    command,
    credits,
    status: bytes.readUInt32LE(8),
    id: Number(bytes.readBigInt64LE(24)),
    body: bytes.subarray(64),
  };
}

export const BODY = {
  /** SMB 3.1.1, with a context for integrity and one for compression. */
  negotiated: (algorithm) =>
    laidOut(130, [
      [0, 2, 65],
      [4, 2, 0x311],
      [6, 2, 2],
      [60, 4, 128],
      [64, 2, 1],
      [66, 2, 38],
      [112, 2, 3],
      [114, 2, 10],
      [120, 2, 1],
      [128, 2, algorithm],
    ]),
  create: () =>
    laidOut(56, [
      [0, 2, 57],
      [36, 4, 1],
    ]),
  /** `lease` is its state, in which 1 is read caching. */
  created: (size, { oplock = 0xff, lease = 0 }) =>
    laidOut(144, [
      [0, 2, 89],
      [2, 1, oplock],
      [48, 8, size],
      [64, FILE_ID],
      [80, 4, 152],
      [84, 4, 56],
      [92, 2, 16],
      [94, 2, 4],
      [98, 2, 24],
      [100, 4, 32],
      [104, 'RqLs'],
      [112, LEASE_KEY],
      [128, 4, lease],
    ]),
  read: (offset, length) =>
    laidOut(49, [
      [0, 2, 49],
      [4, 4, length],
      [8, 8, offset],
      [16, FILE_ID],
    ]),
  data: (bytes) =>
    laidOut(16 + bytes.length, [
      [0, 2, 17],
      [2, 1, 80],
      [4, 4, bytes.length],
      [16, bytes],
    ]),
  write: (offset, bytes) =>
    laidOut(48 + bytes.length, [
      [0, 2, 49],
      [2, 2, 112],
      [4, 4, bytes.length],
      [8, 8, offset],
      [16, FILE_ID],
      [48, bytes],
    ]),
  break: (grant) => laidOut(44, [[8, grant]]),
};
