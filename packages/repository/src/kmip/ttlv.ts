/** KMIP's encoding (OASIS KMIP 1.2, section 9.1): a 3-byte tag, a type, a 4-byte length, and a value padded to 8. */

export class KmipError extends Error {}

const TYPE = { structure: 1, integer: 2, enumeration: 5, text: 7, bytes: 8 };
export const HEADER_BYTES = 8;

function item(tag: number, type: number, value: Buffer): Buffer {
  const head = Buffer.alloc(HEADER_BYTES);
  head.writeUInt32BE(value.length, head.writeUInt32BE(tag * 256 + type));
  return Buffer.concat([head, value], HEADER_BYTES + padded(value.length));
}

const padded = (length: number): number => Math.ceil(length / 8) * 8;
const word = (value: number): Buffer => Buffer.from(Uint32Array.of(value).buffer).swap32();

export const structure = (tag: number, ...items: Buffer[]): Buffer => item(tag, TYPE.structure, Buffer.concat(items));
export const integer = (tag: number, value: number): Buffer => item(tag, TYPE.integer, word(value));
export const enumeration = (tag: number, value: number): Buffer => item(tag, TYPE.enumeration, word(value));
export const text = (tag: number, value: string): Buffer => item(tag, TYPE.text, Buffer.from(value));

/** The value at the end of a path of tags, each the first of its kind within the one before. */
export function find(items: Buffer, ...[tag, ...deeper]: number[]): Buffer | undefined {
  for (let at = 0; at < items.length;) {
    const length = at + HEADER_BYTES <= items.length ? items.readUInt32BE(at + 4) : Infinity;
    if (at + HEADER_BYTES + length > items.length) throw new KmipError('its answer is cut short');
    if (items.readUIntBE(at, 3) === tag) {
      const value = items.subarray(at + HEADER_BYTES, at + HEADER_BYTES + length);
      if (!deeper.length) return value;
      return items[at + 3] === TYPE.structure ? find(value, ...deeper) : undefined;
    }
    at += HEADER_BYTES + padded(length);
  }
  return undefined;
}
