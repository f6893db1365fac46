/**
 * FTP over TLS (RFC 4217). Most servers take a data connection only if it resumes the control connection's session, and
 * some clients compare the two certificates. So a control connection is never intercepted, nor one that resumes it.
 */
import { type ClientHello, parseHostPort } from '@wanopt/config/plain';
import type { Bell, Pipe } from '../pipe.js';
import { BoundedMap } from './bounded-map.js';

const IMPLICIT_PORTS = { ftp: [989, 990], smtp: 465 };
const MAX_GREETING_BYTES = 8192;
const MAX_REMEMBERED = 10_000;
const REMEMBER_MS = 86_400_000;
/** How long the first connection to a port waits for a greeting. A client that offers ALPN is very seldom FTP's. */
const GREETING_WAIT_MS = { withoutAlpn: 500, withAlpn: 100 };
/** A downloaded file may look like a greeting, but then the end of its stream follows at once. */
const END_WAIT_MS = 20;

/** What a port speaks inside TLS. HTTP and mail are `independent`: none of their connections needs another's session. */
export type Service = 'ftp' | 'independent' | 'other';

/** What a thread has learned of the servers' ports, and of which clients use FTPS. */
export class Services {
  readonly #ports = new BoundedMap<{ service: Service; atMs: number }>(MAX_REMEMBERED);
  readonly #ftpsClients = new BoundedMap<number>(MAX_REMEMBERED);

  /** `server` is an address and a port. */
  of(server: string, name: string): Service | undefined {
    const known = this.#ports.get(`${server} ${name}`);
    return known && performance.now() - known.atMs < REMEMBER_MS ? known.service : undefined;
  }

  record(server: string, name: string, service: Service): void {
    this.#ports.set(`${server} ${name}`, { service, atMs: performance.now() });
  }

  recordControlConnection(client: string, server: string): void {
    this.#ftpsClients.set(`${client} ${parseHostPort(server).host}`, performance.now());
  }

  /** Whether a connection is known to be FTPS before any handshake. `protocols` are those that its client offers. */
  isFtps(server: string, name: string, protocols: string[]): boolean {
    if (protocols.some((protocol) => /\bftp\b/.test(protocol)) || this.of(server, name) === 'ftp') return true;
    return !protocols.length && IMPLICIT_PORTS.ftp.includes(parseHostPort(server).port);
  }

  /** Whether a connection that offers the real server's session will work as well with a new session of ours. */
  mayReplaceSession(client: string, server: string, { name, protocols }: ClientHello): boolean {
    if (this.of(server, name.toLowerCase()) === 'independent') return true;
    // Some FTP clients offer HTTP's names by ALPN, because their TLS library does.
    const controlAtMs = this.#ftpsClients.get(`${client} ${parseHostPort(server).host}`) ?? -Infinity;
    return protocols.length > 0 && performance.now() - controlAtMs > REMEMBER_MS;
  }
}

const textOf = (bytes: Buffer): string => bytes.toString('latin1', 0, MAX_GREETING_BYTES);

/** What a server's first bytes show it to be. SMTP greets as FTP does, so a greeting that names neither counts as FTP's. */
export function serviceOfGreeting(bytes: Buffer, server: string): Service | 'incomplete' {
  const text = textOf(bytes);
  if (/^(\* OK|\+OK)/.test(text)) return 'independent';
  if (!/^220[ -]/.test(text)) return '220'.startsWith(text) ? 'incomplete' : 'other';
  const lastLine = /^220 .*\r?\n/m.exec(text);
  if (!lastLine) return bytes.length < MAX_GREETING_BYTES ? 'incomplete' : 'ftp';
  if (lastLine.index + lastLine[0].length < bytes.length) return 'other';
  const isMail = parseHostPort(server).port === IMPLICIT_PORTS.smtp || /[sl]mtp|^220[ -](mail|mx)/i.test(text);
  return isMail && !text.includes('FTP') ? 'independent' : 'ftp';
}

export const serviceOfRequest = (bytes: Buffer): Service =>
  /^[A-Z]+ \S+ HTTP\/\d/.test(textOf(bytes)) ? 'independent' : 'other';

/** Waits briefly for a server to greet inside TLS, and takes nothing from the pipe. Undefined if the server is silent. */
export async function awaitGreeting(
  bell: Bell,
  fromServer: Pipe,
  server: string,
  protocols: string[],
): Promise<Service | undefined> {
  const service = (): Service | 'incomplete' => serviceOfGreeting(fromServer.peek(), server);
  const waitMs = protocols.length ? GREETING_WAIT_MS.withAlpn : GREETING_WAIT_MS.withoutAlpn;
  await bell.until(() => fromServer.isOver || service() !== 'incomplete', waitMs);
  if (service() === 'ftp') await bell.until(() => fromServer.isOver, END_WAIT_MS);
  if (fromServer.isOver || !fromServer.length) return undefined;
  const found = service();
  if (found !== 'incomplete') return found;
  return fromServer.length > '220'.length ? 'ftp' : undefined;
}
