import { once } from 'node:events';
import type { RequestListener } from 'node:http';
import { createServer, type Server } from 'node:https';
import type { Identity } from '@wanopt/agent';
import { parseHostPort } from '@wanopt/config';

const LIMITS = { handshakeTimeout: 10_000, headersTimeout: 10_000, requestTimeout: 60_000 };
const MAX_CONNECTIONS = 256;
// The request that moved the address, or replaced the certificate, is still to be answered.
const LAST_ANSWERS_MS = 2000;

/** HTTPS on the admin address. */
export class AdminServer {
  failure: { address: string; code: string } | undefined;
  onRequest: RequestListener = (_request, response) => void response.writeHead(503).end();
  #open: { address: string; server: Server; certificate: string } | undefined;

  /** If the address cannot be had, it listens nowhere, and `failure` says why. */
  async listen(address: string, { key, certificate: cert }: Identity): Promise<void> {
    if (address === this.#open?.address) {
      if (cert !== this.#open.certificate) this.#open.server.setSecureContext({ key, cert });
      this.#open.certificate = cert;
      return;
    }
    const old = this.#open?.server.close();
    if (old) setTimeout(() => old.closeAllConnections(), LAST_ANSWERS_MS).unref();
    this.#open = this.failure = undefined;
    const server = createServer({ key, cert, connectionsCheckingInterval: 5000, ...LIMITS }, (request, response) =>
      this.onRequest(request, response),
    );
    server.maxConnections = MAX_CONNECTIONS;
    try {
      await once(server.listen(parseHostPort(address)), 'listening');
    } catch (error) {
      this.failure = { address, code: (error as NodeJS.ErrnoException).code ?? String(error) };
      return;
    }
    // An accept that fails, for want of descriptors, is no reason to stop.
    server.on('error', () => {});
    this.#open = { address, server, certificate: cert };
  }

  close(): void {
    this.#open?.server.close().closeAllConnections();
    this.#open = undefined;
  }
}
