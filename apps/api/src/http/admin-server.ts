import { once } from 'node:events';
import type { RequestListener } from 'node:http';
import { createServer, type Server } from 'node:https';
import type { Identity } from '@wanopt/agent';
import { parseHostPort } from '@wanopt/config';

const LIMITS = { handshakeTimeout: 10_000, headersTimeout: 10_000, requestTimeout: 60_000 };
const MAX_CONNECTIONS = 256;
// The request that moved the address, or replaced the certificate, is still to be answered.
const LAST_ANSWERS_MS = 2000;

interface Listening {
  address: string;
  server: Server;
  certificate: string;
}

/** HTTPS on the admin address. */
export class AdminServer {
  failure: { address: string; code: string } | undefined;
  onRequest: RequestListener = (_request, response) => void response.writeHead(503).end();
  #open: Listening | undefined;
  /** Bound for a change that is not committed yet. */
  #reserved: Listening | undefined;

  /** Binds an address for a later `listen`, and goes on serving the present one. Resolves with the error's code, if any. */
  async reserve(address: string, identity: Identity): Promise<string | undefined> {
    this.release();
    const bound = await this.#bind(address, identity);
    if (typeof bound === 'string') return bound;
    this.#reserved = bound;
    return undefined;
  }

  release(): void {
    this.#reserved?.server.close().closeAllConnections();
    this.#reserved = undefined;
  }

  /** If the address cannot be had, it listens nowhere, and `failure` says why. */
  async listen(address: string, identity: Identity): Promise<void> {
    const { key, certificate: cert } = identity;
    if (address === this.#open?.address) {
      if (cert !== this.#open.certificate) this.#open.server.setSecureContext({ key, cert });
      this.#open.certificate = cert;
      return;
    }
    const old = this.#open?.server.close();
    if (old) setTimeout(() => old.closeAllConnections(), LAST_ANSWERS_MS).unref();
    this.#open = undefined;
    const bound = this.#reserved ?? (await this.#bind(address, identity));
    this.#reserved = undefined;
    this.failure = typeof bound === 'string' ? { address, code: bound } : undefined;
    if (typeof bound !== 'string') this.#open = bound;
  }

  close(): void {
    this.release();
    this.#open?.server.close().closeAllConnections();
    this.#open = undefined;
  }

  async #bind(address: string, { key, certificate: cert }: Identity): Promise<Listening | string> {
    const server = createServer({ key, cert, connectionsCheckingInterval: 5000, ...LIMITS }, (request, response) =>
      this.#reserved?.server === server ? response.writeHead(503).end() : this.onRequest(request, response),
    );
    server.maxConnections = MAX_CONNECTIONS;
    try {
      await once(server.listen(parseHostPort(address)), 'listening');
    } catch (error) {
      return (error as NodeJS.ErrnoException).code ?? String(error);
    }
    // An accept that fails, for want of descriptors, is no reason to stop.
    server.on('error', () => {});
    return { address, server, certificate: cert };
  }
}
