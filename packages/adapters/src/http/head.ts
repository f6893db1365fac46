/**
 * The heads of HTTP/1 messages (RFC 9112). They are read as a tolerant server would read them. One that two parsers might read
 * differently is marked as irregular: only the proxy, which has to, acts on it.
 */

export const MAX_HEAD_BYTES = 64 * 1024;

/** The proxy must rewrite each head, so it cannot pass a larger one on unread. */
export const MAX_PROXIED_HEAD_BYTES = 256 * 1024;

export type Field = [name: string, value: string];

interface Head {
  /** As it came. */
  raw: Buffer;
  minorVersion: number;
  fields: Field[];
  isRegular: boolean;
}
export type Request = Head & { method: string; target: string };
export type Response = Head & { status: number; reason: string };

/** A length in bytes, or how else the body ends. */
export type BodyLength = number | 'chunked' | 'unknown';

const REQUEST_LINE = /^[A-Z][A-Z\d_-]* [!-~\x80-\xff]+ HTTP\/1\.[01]\r\n/;
const STATUS_LINE = /^HTTP\/1\.[01] [1-9]\d\d( [\t -~\x80-\xff]*)?\r\n/;
/** No folded line, no space before a colon, and no control character. */
const FIELDS = /^([\w!#$%&'*+.^`|~-]+:[\t -~\x80-\xff]*\r\n)*\r\n$/;

const ANY_REQUEST_LINE = /^([\w!#$%&'*+.^`|~-]+)[ \t]([^\r\n]+)[ \t]HTTP\/1\.(\d)$/i;
const ANY_STATUS_LINE = /^HTTP\/1\.(\d)[ \t]+([1-9]\d\d)(?!\d)([^]*)$/i;

const isBlank = (character: string | undefined): boolean => character === ' ' || character === '\t';

/** `String.trim` would also take 0xA0, which may be part of a UTF-8 character. */
function trimmed(text: string): string {
  let from = 0;
  let to = text.length;
  while (isBlank(text[from])) from++;
  while (to > from && isBlank(text[to - 1])) to--;
  return text.slice(from, to);
}

/** Folded lines are joined, and a line that is no field is left out. */
function fieldsOf(lines: string[]): Field[] {
  const fields: Field[] = [];
  for (const line of lines.map((each) => each.replaceAll('\r', ' '))) {
    const colon = line.indexOf(':');
    const last = fields.at(-1);
    if (last && isBlank(line[0])) last[1] += `${last[1] && ' '}${trimmed(line)}`;
    else if (colon > 0) fields.push([trimmed(line.slice(0, colon)), trimmed(line.slice(colon + 1))]);
  }
  return fields;
}

function parse(raw: Buffer, regularLine: RegExp): { firstLine: string; head: Omit<Head, 'minorVersion'> } {
  const text = raw.toString('latin1');
  const [firstLine = '', ...lines] = text.split(/\r?\n/);
  const isRegular = regularLine.test(text) && FIELDS.test(text.slice(firstLine.length + 2));
  return { firstLine, head: { raw, fields: fieldsOf(lines), isRegular } };
}

export type RequestLine = Pick<Request, 'method' | 'target' | 'minorVersion'>;

/** The line may have its end. */
export function parseRequestLine(line: string): RequestLine | undefined {
  const [, method, target, minorVersion] = ANY_REQUEST_LINE.exec(line.trim()) ?? [];
  return method ? { method, target: trimmed(target!), minorVersion: Number(minorVersion) } : undefined;
}

export function parseRequest(raw: Buffer): Request | undefined {
  const { firstLine, head } = parse(raw, REQUEST_LINE);
  const line = parseRequestLine(firstLine);
  return line && { ...head, ...line };
}

export function parseResponse(raw: Buffer): Response | undefined {
  const { firstLine, head } = parse(raw, STATUS_LINE);
  const [, minorVersion, status, reason] = ANY_STATUS_LINE.exec(firstLine) ?? [];
  if (!status) return undefined;
  return { ...head, minorVersion: Number(minorVersion), status: Number(status), reason: trimmed(reason!) };
}

/** The length of the blank lines that `bytes` start with. Servers and clients skip those between messages. */
export function blankLinesLength(bytes: Buffer): number {
  const at = bytes.findIndex((byte) => byte !== 13 && byte !== 10);
  return at < 0 ? bytes.length : at;
}

/** The length of the head that `bytes` start with, taking any blank line for its end; 0 if that has not come. */
export function headLength(bytes: Buffer, searchFrom = 0, maxBytes = MAX_HEAD_BYTES): number {
  for (let at = bytes.indexOf(10, searchFrom); at >= 0 && at < maxBytes; at = bytes.indexOf(10, at + 1)) {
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

/** `strict`: only what all parsers agree on. `tolerant`: also what those agree on that accept the message at all. */
export type Reading = 'strict' | 'tolerant';

function strictLength(head: Head): BodyLength | undefined {
  const [lengths, coding] = [valuesOf(head, 'content-length'), valueOf(head, 'transfer-encoding')];
  if (coding !== undefined) {
    return coding.toLowerCase() === 'chunked' && head.minorVersion && !lengths.length ? 'chunked' : 'unknown';
  }
  if (!lengths.length) return undefined;
  return lengths.length === 1 && /^\d{1,15}$/.test(lengths[0]!) ? Number(lengths[0]) : 'unknown';
}

function tolerantLength(head: Head): BodyLength | undefined {
  const codings = tokensOf(head, 'transfer-encoding').filter((coding) => coding !== 'identity');
  if (codings.length) return codings.at(-1) === 'chunked' ? 'chunked' : 'unknown';
  const lengths = tokensOf(head, 'content-length').map((text) => (/^\+?0*\d{1,15}$/.test(text) ? Number(text) : NaN));
  return lengths.every((length) => length === lengths[0]) ? lengths[0] : 'unknown';
}

const declaredLength = (head: Head, reading: Reading): BodyLength | undefined =>
  reading === 'strict' ? strictLength(head) : tolerantLength(head);

export function requestBodyLength(request: Request, reading: Reading = 'strict'): BodyLength {
  return reading === 'strict' && !request.isRegular ? 'unknown' : (declaredLength(request, reading) ?? 0);
}

/** Whether another protocol follows this response. */
export const switchesProtocol = ({ status }: Response, method: string): boolean =>
  status === 101 || (method === 'CONNECT' && status >= 200 && status < 300);

export function responseBodyLength(response: Response, method: string, reading: Reading = 'strict'): BodyLength {
  const { status } = response;
  if (switchesProtocol(response, method) || (reading === 'strict' && !response.isRegular)) return 'unknown';
  if (method === 'HEAD' || status < 200 || status === 304) return 0;
  if (status === 204) return reading === 'strict' && strictLength(response) ? 'unknown' : 0;
  return declaredLength(response, reading) ?? 'unknown';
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
export function chunkSize(line: Buffer, reading: Reading = 'strict'): number | undefined {
  const form = reading === 'strict' ? /^([\da-f]{1,12})(;[\t -~]*)?\r\n$/i : /^[ \t]*0*([\da-f]{1,12})\s*(;[^]*)?$/i;
  const digits = form.exec(line.toString('latin1'))?.[1];
  return digits === undefined ? undefined : parseInt(digits, 16);
}

export const MAX_CHUNK_LINE_BYTES = 4096;
