/**
 * A protocol's headers cross beside the delta of the data between them, so that a file is stored in one piece whatever
 * carried it. Only the sender needs to know the protocol, and a wrong guess costs nothing but savings. After the steps:
 *
 *     count    of headers
 *     gaps     for each, the bytes of data between it and the one before
 *     lengths  for each
 *     bytes    of all
 */
import { MAX_DELTA_BYTES, type Range } from '@wanopt/dedup';
import { OverLimit, ProtocolError, Reader, Writer } from './bytes.js';

/** In one frame. Any more go as data. */
const MAX_HEADERS = 4096;

/** It stands before the byte of data at `at`. */
export interface Header {
  at: number;
  bytes: Buffer;
}

const woven = Buffer.allocUnsafeSlow(MAX_DELTA_BYTES);

export const lengthOf = (headers: Header[]): number => headers.reduce((sum, { bytes }) => sum + bytes.length, 0);

/** Parts the stream from offset `from` up to `to`. `ranges` are in order, and may reach outside it. */
export function separate(
  stream: { peek(from: number, to: number): Buffer[] },
  from: number,
  to: number,
  ranges: Range[],
): { data: Buffer[]; headers: Header[] } {
  const data: Buffer[] = [];
  const headers: Header[] = [];
  let dataBytes = 0;
  for (const range of ranges) {
    const [start, end] = [Math.max(from, range[0]), Math.min(to, range[1])];
    if (start >= to || headers.length === MAX_HEADERS) break;
    if (end <= start) continue;
    data.push(...stream.peek(from, start));
    dataBytes += start - from;
    headers.push({ at: dataBytes, bytes: Buffer.concat(stream.peek(start, end)) });
    from = end;
  }
  return { data: [...data, ...stream.peek(from, to)], headers };
}

/** The stream again; valid until this thread weaves again. */
export function weave(data: Buffer, headers: Header[]): Buffer {
  if (!headers.length) return data;
  let [length, taken] = [0, 0];
  for (const { at, bytes } of headers) {
    length += data.copy(woven, length, taken, at);
    length += bytes.copy(woven, length);
    taken = at;
  }
  return woven.subarray(0, length + data.copy(woven, length, taken));
}

export function encodeHeaders(headers: Header[]): Buffer {
  const out = new Writer().number(headers.length);
  headers.forEach(({ at }, i) => out.number(at - (headers[i - 1]?.at ?? 0)));
  for (const { bytes } of headers) out.number(bytes.length);
  for (const { bytes } of headers) out.raw(bytes);
  return out.written;
}

export function decodeHeaders(encoded: Buffer, dataBytes: number): Header[] {
  const reader = new Reader(encoded);
  let at = 0;
  const places = Array.from({ length: reader.number(MAX_HEADERS) }, () => (at += reader.number(MAX_DELTA_BYTES)));
  if (at > dataBytes) throw new ProtocolError('a header is outside its delta');
  const lengths = places.map(() => reader.number());
  const headers = places.map((at, i) => ({ at, bytes: reader.raw(lengths[i]!) }));
  if (dataBytes + lengthOf(headers) <= MAX_DELTA_BYTES) return headers;
  throw new OverLimit('expansion', `a delta and its headers expand past ${MAX_DELTA_BYTES} bytes`);
}
