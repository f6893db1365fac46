/** Reads messages from a pipe. What cannot be read for sure is left in it. */
import type { Pipe } from '../pipe.js';
import { blankLinesLength, type BodyLength, chunkSize, headLength, type Reading } from './head.js';
import { MAX_CHUNK_LINE_BYTES, MAX_HEAD_BYTES, MAX_PROXIED_HEAD_BYTES } from './head.js';

const HEAD_LIMITS = {
  // What only starts like HTTP may be waiting for an answer.
  strict: { maxBytes: MAX_HEAD_BYTES, stallMs: 3000 },
  tolerant: { maxBytes: MAX_PROXIED_HEAD_BYTES, stallMs: Infinity },
};

/**
 * The next head, which stays in the pipe. Its first bytes have come. It does not wait for the end of one that does not
 * begin with `start`, in any case, since that end may never come.
 */
export async function peekHead(pipe: Pipe, reading: Reading = 'strict', start = ''): Promise<Buffer | undefined> {
  const { maxBytes, stallMs } = HEAD_LIMITS[reading];
  for (let seen = 0; seen < maxBytes;) {
    const bytes = await pipe.gather(seen + 1, stallMs);
    const length = headLength(bytes, seen, maxBytes);
    if (length) return bytes.subarray(0, length);
    if (bytes.length <= seen || !start.startsWith(bytes.toString('latin1', 0, start.length).toUpperCase())) break;
    seen = bytes.length;
  }
  return undefined;
}

/** How the lines of a chunked body can look before their end has come, by the most tolerant reading. */
const UNFINISHED = { size: /^[ \t]*([\da-f]+\s*(;[^]*)?)?$/i, empty: /^\r?$/ };

/** It does not wait for the end of a line whose start does not fit `unfinished`, since that end may never come. */
export async function peekLine(pipe: Pipe, maxBytes: number, unfinished?: RegExp): Promise<Buffer | undefined> {
  for (let seen = 0; seen < maxBytes;) {
    const bytes = await pipe.gather(seen + 1);
    const end = bytes.indexOf(10, seen) + 1;
    if (end) return bytes.subarray(0, end);
    if (bytes.length <= seen || unfinished?.test(bytes.toString('latin1', 0, maxBytes)) === false) break;
    seen = bytes.length;
  }
  return undefined;
}

/** Takes the blank lines that the pipe starts with, as far as they have come. Undefined if there are none. */
export function takeBlankLines(pipe: Pipe): Buffer | undefined {
  const length = blankLinesLength(pipe.peek(1));
  return length ? pipe.take(length) : undefined;
}

/**
 * `irregular`: only a tolerant reading finds its end. `lost`: it was cut, or its framing is unclear, so nothing after it can
 * be understood.
 */
export type BodyEnd = 'whole' | 'with-trailers' | 'irregular' | 'lost';

const isEmptyLine = (line: Buffer): boolean => line.length <= 2 && blankLinesLength(line) === line.length;

/** Takes a body from the pipe, and hands on each of its bytes, saying whether they are content or framing. */
export async function readBody(
  pipe: Pipe,
  length: BodyLength,
  take: (bytes: Buffer, isContent: boolean) => void | Promise<void>,
  reading: Reading = 'strict',
): Promise<BodyEnd> {
  let isRegular = true;
  const content = async (bytes: number): Promise<boolean> => {
    for (let left = bytes; left > 0;) {
      const chunk = await pipe.read(left);
      if (!chunk.length) return false;
      left -= chunk.length;
      await take(chunk, true);
    }
    return true;
  };
  const line = async (isRight: (line: Buffer) => boolean, unfinished?: RegExp): Promise<Buffer | undefined> => {
    const bytes = await peekLine(pipe, MAX_CHUNK_LINE_BYTES, unfinished);
    if (!bytes || !isRight(bytes)) return undefined;
    isRegular &&= bytes.at(-2) === 13;
    if (!isRegular && reading === 'strict') return undefined;
    await take(pipe.take(bytes.length), false);
    return bytes;
  };

  if (length !== 'chunked') return length !== 'unknown' && (await content(length)) ? 'whole' : 'lost';
  for (;;) {
    const start = await line((bytes) => chunkSize(bytes, reading) !== undefined, UNFINISHED.size);
    if (!start) return 'lost';
    isRegular &&= chunkSize(start) !== undefined;
    const size = chunkSize(start, reading)!;
    if (!size) break;
    if (!(await content(size)) || !(await line(isEmptyLine, UNFINISHED.empty))) return 'lost';
  }
  for (let end: BodyEnd = 'whole'; ; end = 'with-trailers') {
    const trailer = await line(() => true);
    if (!trailer) return 'lost';
    if (isEmptyLine(trailer)) return isRegular ? end : 'irregular';
  }
}
