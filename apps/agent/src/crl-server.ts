import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { type AddressInfo, Socket } from 'node:net';
import type { CrlLocation } from '@wanopt/adapters';
import type { Authority } from '@wanopt/adapters/authority';
import { type HostPort, parseHostPort } from '@wanopt/config/plain';
import type { CrlStatus, Policy } from './commands.js';

const LIMITS = { headersTimeout: 5000, requestTimeout: 5000, connectionsCheckingInterval: 1000 };
const MAX_CONNECTIONS = 256;
/** A CRL is good for a week, so whichever one a client gets has nearly all of that left. */
const RENEW_MS = 3_600_000;
const RETRY_MS = 5000;

/** Each CA has a path of its own, because clients keep a CRL by its URL. */
const pathOf = ({ certificate }: Authority): string =>
  `/wanopt-${createHash('sha256').update(certificate).digest('hex').slice(0, 16)}.crl`;

/** Serves the CA's certificate revocation list (CRL), and nothing else, over plain HTTP as RFC 5280 asks. */
export class CrlServer {
  status: CrlStatus = { state: 'off' };
  readonly #onRetry: () => void;
  #authority: Authority | undefined;
  #listening: { setting: string; server: Server; listen: HostPort } | undefined;
  #signed: { path: string; crl: Promise<Buffer>; atMs: number } | undefined;
  #adopted = 0;
  #retry: NodeJS.Timeout | undefined;
  #queue: Promise<unknown> = Promise.resolve();

  /** `onRetry` is called when an address that could not be bound should be tried again. */
  constructor(onRetry: () => void) {
    this.#onRetry = onRetry;
  }

  /** Resolves with where the CRL is served, if it is. */
  apply(policy: Policy | undefined): Promise<CrlLocation | undefined> {
    const done = this.#queue.then(async () => {
      clearTimeout(this.#retry);
      this.status = await this.#apply(policy);
      return this.status.state === 'served' ? this.status.location : undefined;
    });
    this.#queue = done.catch(() => {});
    return done;
  }

  /** Takes a client that has asked our proxy or SOCKS for the CRL. `early` is what was read from it already. */
  adopt(fd: number, early: Uint8Array | undefined): void {
    const socket = new Socket({ fd, allowHalfOpen: true });
    const server = this.#listening?.server;
    if (!server || this.#adopted >= MAX_CONNECTIONS) return void socket.destroy();
    this.#adopted++;
    socket.once('close', () => this.#adopted--);
    if (early) socket.unshift(early);
    server.emit('connection', socket);
  }

  async #apply(policy: Policy | undefined): Promise<CrlStatus> {
    const setting = policy?.settings['tls.crlListen'];
    const authority = setting && policy.tls.hosts.length ? policy.tls.authority : undefined;
    const canSign = authority && (await import('@wanopt/adapters/authority')).canSignCrls(authority.certificate);
    this.#authority = authority;
    if (!canSign || setting !== this.#listening?.setting) {
      this.#listening?.server.close().closeAllConnections();
      this.#listening = undefined;
    }
    if (!setting || !authority) return { state: 'off' };
    if (!canSign) return { state: 'cannot-sign' };
    try {
      this.#listening ??= { setting, ...(await this.#listen(parseHostPort(setting))) };
    } catch (error) {
      this.#retry = setTimeout(this.#onRetry, RETRY_MS).unref();
      return { state: 'cannot-listen', address: setting, code: (error as NodeJS.ErrnoException).code ?? String(error) };
    }
    return { state: 'served', location: { listen: this.#listening.listen, path: pathOf(authority) } };
  }

  /** Certificates name whichever port is bound, so a free port will do when another program has the one that is set. */
  async #listen({ host, port }: HostPort): Promise<{ server: Server; listen: HostPort }> {
    const server = createServer(LIMITS, (request, response) => {
      this.#answer(request, response).catch(() => response.destroy());
    });
    server.maxConnections = MAX_CONNECTIONS;
    try {
      await once(server.listen({ host, port }), 'listening');
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      if (code === 'EADDRINUSE' && port) return this.#listen({ host, port: 0 });
      if (code === 'EAFNOSUPPORT' && host === '::') return this.#listen({ host: '0.0.0.0', port });
      throw error;
    }
    // An accept that fails, for want of descriptors, is no reason to stop.
    server.on('error', () => {});
    return { server, listen: { host, port: (server.address() as AddressInfo).port } };
  }

  async #answer({ method, url }: IncomingMessage, response: ServerResponse): Promise<void> {
    const authority = this.#authority;
    response.setHeader('connection', 'close');
    // A request that came by our proxy has the whole URL.
    if (!authority || !url?.endsWith(pathOf(authority))) return void response.writeHead(404).end();
    if (method !== 'GET' && method !== 'HEAD') return void response.writeHead(405, { allow: 'GET, HEAD' }).end();
    const crl = await this.#crlOf(authority);
    response.writeHead(200, { 'content-type': 'application/pkix-crl', 'content-length': crl.length }).end(crl);
  }

  #crlOf(authority: Authority): Promise<Buffer> {
    const path = pathOf(authority);
    if (this.#signed?.path !== path || Math.abs(Date.now() - this.#signed.atMs) > RENEW_MS) {
      const crl = import('@wanopt/adapters/authority').then(({ signCrl }) => signCrl(authority));
      this.#signed = { path, crl, atMs: Date.now() };
    }
    return this.#signed.crl;
  }
}
