/**
 * librsync's delta file, and the trailer that wanopt adds. Integers are big-endian.
 *
 *     magic:u32
 *     0x01..0x40  bytes                 LITERAL of as many bytes as the opcode says
 *     0x41..0x44  length  bytes         LITERAL; the opcode picks the length's width
 *     0x45..0x54  offset  length        COPY; the opcode picks both widths
 *     0x00                              end: librsync reads no further
 *     "WOT1"  newBytes:u64  sha256[32]  crc:u32  "WOT1"
 */
import { crc32c } from '@wanopt/native';
import { corrupt } from './bad-file.js';
import type { Inlet, Outlet } from './streams.js';

export const END = 0x00;
const LITERAL = 0x41;
const COPY = 0x45;
const WIDTHS = [1, 2, 4, 8];
export const MAX_COMMAND_BYTES = 17;

// It closes the trailer too, so that no damaged length can make the trailer's last byte pass for the end command.
const TRAILER_MARK = Buffer.from('WOT1');
export const TRAILER_BYTES = 52;

export type Command =
  { kind: 'literal'; length: number } | { kind: 'copy'; offset: number; length: number } | { kind: 'end' };

export interface Trailer {
  newBytes: number;
  /** Of the new file. */
  sha256: Buffer;
  /** CRC-32C of all of the delta before this field: it tells a damaged delta from a wrong basis. */
  crc: number;
}

const widthCodeOf = (value: number): number => (value < 2 ** 8 ? 0 : value < 2 ** 16 ? 1 : value < 2 ** 32 ? 2 : 3);

export function putLiteral(outlet: Outlet, bytes: Buffer): void {
  if (bytes.length < LITERAL) {
    outlet.putInteger(bytes.length, 1);
  } else {
    const code = widthCodeOf(bytes.length);
    outlet.putInteger(LITERAL + code, 1);
    outlet.putInteger(bytes.length, WIDTHS[code]!);
  }
  outlet.put(bytes);
}

export function putCopy(outlet: Outlet, offset: number, length: number): void {
  const offsetCode = widthCodeOf(offset);
  const lengthCode = widthCodeOf(length);
  outlet.putInteger(COPY + WIDTHS.length * offsetCode + lengthCode, 1);
  outlet.putInteger(offset, WIDTHS[offsetCode]!);
  outlet.putInteger(length, WIDTHS[lengthCode]!);
}

/** Takes one command, but not a literal's bytes. The inlet has been filled to `MAX_COMMAND_BYTES`. */
export function takeCommand(inlet: Inlet): Command {
  const at = inlet.position;
  const opcode = inlet.takeInteger(1);
  if (opcode === END) return { kind: 'end' };
  if (opcode < LITERAL) return { kind: 'literal', length: opcode };
  if (opcode >= COPY + WIDTHS.length ** 2) throw corrupt(`the command at byte ${at} is unknown`);

  const isCopy = opcode >= COPY;
  const offset = isCopy ? inlet.takeInteger(WIDTHS[(opcode - COPY) >> 2]!) : 0;
  const length = inlet.takeInteger(WIDTHS[isCopy ? (opcode - COPY) & 3 : opcode - LITERAL]!);
  if (!length || !Number.isSafeInteger(offset + length)) throw corrupt(`the command at byte ${at} is out of range`);
  return isCopy ? { kind: 'copy', offset, length } : { kind: 'literal', length };
}

export function putTrailer(outlet: Outlet, newBytes: number, sha256: Buffer): void {
  outlet.put(TRAILER_MARK);
  outlet.putInteger(newBytes, 8);
  outlet.put(sha256);
  outlet.putInteger(outlet.crc, 4);
  outlet.put(TRAILER_MARK);
}

/** Nothing, unless `bytes` are exactly one trailer. */
export function decodeTrailer(bytes: Buffer): Trailer | undefined {
  if (!TRAILER_MARK.equals(bytes.subarray(0, 4)) || !TRAILER_MARK.equals(bytes.subarray(48))) return undefined;
  return { newBytes: Number(bytes.readBigUInt64BE(4)), sha256: bytes.subarray(12, 44), crc: bytes.readUInt32BE(44) };
}

/** Takes what follows the end command: nothing, or a trailer that the delta agrees with. */
export async function takeTrailer(inlet: Inlet): Promise<Trailer | undefined> {
  const rest = await inlet.fill(TRAILER_BYTES + 1);
  if (!rest.length) return undefined;
  const crc = crc32c(rest.subarray(0, 44), inlet.crc);
  const isMarked = rest.subarray(0, 4).equals(TRAILER_MARK.subarray(0, rest.length));
  const trailer = isMarked && decodeTrailer(inlet.take(TRAILER_BYTES));
  if (!trailer || inlet.available) throw corrupt('other bytes follow its end');
  if (trailer.crc !== crc) throw corrupt('it fails its checksum');
  return trailer;
}
