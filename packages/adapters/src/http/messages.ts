/** Reads messages from a pipe. What cannot be read for sure is left in it. */
import type { Pipe } from '../pipe.js';
import { type BodyLength, chunkSize, headLength, MAX_CHUNK_LINE_BYTES, MAX_HEAD_BYTES } from './head.js';

// What only starts like HTTP may be waiting for an answer.
const HEAD_STALL_MS = 3000;

/** The next head, which stays in the pipe. Its first bytes have come. */
export async function peekHead(pipe: Pipe): Promise<Buffer | undefined> {
  for (let seen = 0; seen < MAX_HEAD_BYTES;) {
    const bytes = await pipe.gather(seen + 1, HEAD_STALL_MS);
    const length = headLength(bytes, seen);
    if (length) return bytes.subarray(0, length);
    if (bytes.length <= seen) break;
    seen = bytes.length;
  }
  return undefined;
}

async function peekLine(pipe: Pipe): Promise<Buffer | undefined> {
  for (let seen = 0; seen < MAX_CHUNK_LINE_BYTES;) {
    const bytes = await pipe.gather(seen + 1);
    const end = bytes.indexOf(10, seen) + 1;
    if (end) return bytes.subarray(0, end);
    if (bytes.length <= seen) break;
    seen = bytes.length;
  }
  return undefined;
}

/** `lost`: it was cut, or its framing is unclear, so nothing after it can be understood. */
export type BodyEnd = 'whole' | 'with-trailers' | 'lost';

/** Takes a body from the pipe, and hands on each of its bytes, saying whether they are content or framing. */
export async function readBody(
  pipe: Pipe,
  length: BodyLength,
  take: (bytes: Buffer, isContent: boolean) => void | Promise<void>,
): Promise<BodyEnd> {
  const content = async (bytes: number): Promise<boolean> => {
    for (let left = bytes; left > 0;) {
      const chunk = await pipe.read(left);
      if (!chunk.length) return false;
      left -= chunk.length;
      await take(chunk, true);
    }
    return true;
  };
  const line = async (isRight: (line: Buffer) => boolean): Promise<Buffer | undefined> => {
    const bytes = await peekLine(pipe);
    if (!bytes || !isRight(bytes)) return undefined;
    await take(pipe.take(bytes.length), false);
    return bytes;
  };

  if (length !== 'chunked') return length !== 'unknown' && (await content(length)) ? 'whole' : 'lost';
  for (;;) {
    const start = await line((bytes) => chunkSize(bytes) !== undefined);
    if (!start) return 'lost';
    const size = chunkSize(start)!;
    if (!size) break;
    if (!(await content(size)) || !(await line((bytes) => bytes.length === 2 && bytes[0] === 13))) return 'lost';
  }
  for (let end: BodyEnd = 'whole'; ; end = 'with-trailers') {
    const trailer = await line((bytes) => bytes.at(-2) === 13);
    if (!trailer) return 'lost';
    if (trailer.length === 2) return end;
  }
}
