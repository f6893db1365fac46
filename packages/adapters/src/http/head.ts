/** The heads of HTTP/1 messages (RFC 9112). Whatever two parsers might read differently is not read at all. */
import { HTTPParser } from 'http-parser-js';

export const MAX_HEAD_BYTES = 64 * 1024;

export type Field = [name: string, value: string];

interface Head {
  /** As it came. */
  raw: Buffer;
  minorVersion: number;
  fields: Field[];
}
export type Request = Head & { method: string; target: string };
export type Response = Head & { status: number; reason: string };

/** A length in bytes, or how else the body ends. */
export type BodyLength = number | 'chunked' | 'unknown';

export const REQUEST_LINE = /^[A-Z-]{1,24} [!-~]+ HTTP\/1\.[01]\r\n/;
const STATUS_LINE = /^HTTP\/1\.[01] [1-9]\d\d( [\t -~\x80-\xff]*)?\r\n/;
/** No folded line, no space before a colon, and no control character. */
const FIELDS = /^([\w!#$%&'*+.^`|~-]+:[\t -~\x80-\xff]*\r\n)*\r\n$/;

type Parsed = Parameters<InstanceType<typeof HTTPParser>['onHeadersComplete']>[0];

// Its default drops the top bit of each byte.
HTTPParser.encoding = 'latin1';

function parse(raw: Buffer, type: 'REQUEST' | 'RESPONSE', firstLine: RegExp): (Head & Parsed) | undefined {
  const text = raw.toString('latin1');
  const line = firstLine.exec(text);
  if (!line || !FIELDS.test(text.slice(line[0].length))) return undefined;
  let parsed: Parsed | undefined;
  const parser = new HTTPParser(type);
  parser.onHeadersComplete = (info) => void (parsed = info);
  parser.execute(raw);
  if (!parsed) return undefined;
  const fields = parsed.headers.flatMap((name, i, all): Field[] => (i % 2 ? [] : [[name, all[i + 1]!]]));
  return { ...parsed, raw, fields, minorVersion: parsed.versionMinor };
}

export function parseRequest(raw: Buffer): Request | undefined {
  const head = parse(raw, 'REQUEST', REQUEST_LINE);
  return (
    head && { raw, minorVersion: head.minorVersion, fields: head.fields, method: String(head.method), target: head.url }
  );
}

export function parseResponse(raw: Buffer): Response | undefined {
  const head = parse(raw, 'RESPONSE', STATUS_LINE);
  if (!head) return undefined;
  return {
    raw,
    minorVersion: head.minorVersion,
    fields: head.fields,
    status: head.statusCode,
    reason: head.statusMessage,
  };
}

/** The length of the head that `bytes` start with, taking any blank line for its end; 0 if that has not come. */
export function headLength(bytes: Buffer, searchFrom = 0): number {
  for (let at = bytes.indexOf(10, searchFrom); at >= 0 && at < MAX_HEAD_BYTES; at = bytes.indexOf(10, at + 1)) {
    if (bytes[at - 1] === 10 || (bytes[at - 1] === 13 && bytes[at - 2] === 10)) return at + 1;
  }
  return 0;
}

/** `name` is in lower case, here and below. */
export const valuesOf = ({ fields }: { fields: Field[] }, name: string): string[] =>
  fields.flatMap(([own, value]) => (own.length === name.length && own.toLowerCase() === name ? value : []));

/** All the lines of a field as one. */
export function valueOf(head: { fields: Field[] }, name: string): string | undefined {
  const values = valuesOf(head, name);
  return values.length ? values.join(', ') : undefined;
}

export const has = (head: { fields: Field[] }, ...names: string[]): boolean =>
  head.fields.some(([name]) => names.includes(name.toLowerCase()));

/** The members of a list, which may hold quoted commas. */
export const membersOf = (value = ''): string[] =>
  (value.match(/(?:[^,"]|"(?:[^"\\]|\\.)*"?)+/g) ?? []).map((member) => member.trim()).filter(Boolean);

export const tokensOf = (head: { fields: Field[] }, name: string): string[] =>
  membersOf(valueOf(head, name)?.toLowerCase());

export const without = (fields: Field[], ...names: string[]): Field[] =>
  fields.filter(([name]) => !names.includes(name.toLowerCase()));

const declaredLength = (head: Head): BodyLength | undefined => {
  const [lengths, coding] = [valuesOf(head, 'content-length'), valueOf(head, 'transfer-encoding')];
  if (coding !== undefined) {
    return coding.toLowerCase() === 'chunked' && head.minorVersion && !lengths.length ? 'chunked' : 'unknown';
  }
  if (!lengths.length) return undefined;
  return lengths.length === 1 && /^\d{1,15}$/.test(lengths[0]!) ? Number(lengths[0]) : 'unknown';
};

export const requestBodyLength = (request: Request): BodyLength => declaredLength(request) ?? 0;

export function responseBodyLength(response: Response, method: string): BodyLength {
  const { status } = response;
  if (status === 101 || (method === 'CONNECT' && status >= 200 && status < 300)) return 'unknown';
  if (method === 'HEAD' || status < 200 || status === 304) return 0;
  if (status === 204) return declaredLength(response) ? 'unknown' : 0;
  return declaredLength(response) ?? 'unknown';
}

/** Whether the connection is to end after this message. */
export function closes(head: Head): boolean {
  const options = tokensOf(head, 'connection');
  return options.includes('close') || (!head.minorVersion && !options.includes('keep-alive'));
}

const written = (firstLine: string, fields: Field[]): Buffer =>
  Buffer.from(`${firstLine}\r\n${fields.map(([name, value]) => `${name}: ${value}\r\n`).join('')}\r\n`, 'latin1');

export function rewritten(request: Request, fields: Field[], target = request.target): Request {
  const raw = written(`${request.method} ${target} HTTP/1.${request.minorVersion}`, fields);
  return { ...request, fields, target, raw };
}

export const writeResponse = (status: number, reason: string, fields: Field[]): Buffer =>
  written(`HTTP/1.1 ${status} ${reason}`, fields);

/** The size in a chunk's first line, if that is what it is. */
export function chunkSize(line: Buffer): number | undefined {
  const digits = /^([\da-f]{1,12})(;[\t -~]*)?\r\n$/i.exec(line.toString('latin1'))?.[1];
  return digits === undefined ? undefined : parseInt(digits, 16);
}

export const MAX_CHUNK_LINE_BYTES = 4096;
