import type { Framing, Step } from '../framer.js';
import { type BodyLength, chunkSize, headLength, MAX_CHUNK_LINE_BYTES, MAX_HEAD_BYTES } from './head.js';
import { parseRequest, parseResponse, requestBodyLength, responseBodyLength } from './head.js';

const VERSION = 'HTTP/1.';

function* see(
  lengthIn: (bytes: Buffer, from: number) => number,
  maxBytes: number,
): Generator<Step, Buffer | undefined, Buffer> {
  for (let seen = 0; seen < maxBytes;) {
    const bytes = yield { see: seen + 1 };
    const length = lengthIn(bytes, seen);
    if (length) return bytes.subarray(0, length);
    seen = bytes.length;
  }
  return undefined;
}

const seeLine = (): ReturnType<typeof see> => see((bytes, from) => bytes.indexOf(10, from) + 1, MAX_CHUNK_LINE_BYTES);

function bodyLengthAfter(head: Buffer, isClient: boolean): BodyLength {
  const message = isClient ? parseRequest(head) : parseResponse(head);
  if (!message) return 'unknown';
  return 'method' in message ? requestBodyLength(message) : responseBodyLength(message, 'GET');
}

/** Heads, and the lines around chunks, are headers. */
export function* httpFraming(isClient: boolean): Framing {
  for (;;) {
    const head = yield* see(headLength, MAX_HEAD_BYTES);
    if (!head) return;
    const length = bodyLengthAfter(head, isClient);
    yield { header: head.length };
    if (length === 'unknown') return;
    // The answer to HEAD has no body, whatever it says.
    if (length && !isClient && (yield { see: VERSION.length }).toString('latin1', 0, VERSION.length) === VERSION)
      continue;
    if (length !== 'chunked') yield { data: length };
    else if (!(yield* chunks())) return;
  }
}

function* chunks(): Generator<Step, boolean, Buffer> {
  for (let size: number | undefined = 1; size;) {
    const line = yield* seeLine();
    size = line && chunkSize(line);
    if (size === undefined) return false;
    yield { header: line!.length };
    yield { data: size };
    if (size) yield { header: 2 };
  }
  for (;;) {
    const length = (yield* seeLine())?.length;
    if (!length) return false;
    yield { header: length };
    if (length <= 2) return true;
  }
}
