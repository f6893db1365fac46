import { once } from 'node:events';
import { createServer, type Server } from 'node:https';
import type { Identity } from '@wanopt/agent';
import { parseHostPort } from '@wanopt/config';

/** HTTPS on the admin address. `GET /healthz` answers 200 for as long as the control plane does. */
export class AdminServer {
  failure: { address: string; code: string } | undefined;
  #open: { address: string; server: Server; certificate: string } | undefined;

  /** If the address cannot be had, it listens nowhere, and `failure` says why. */
  async listen(address: string, { key, certificate: cert }: Identity): Promise<void> {
    if (address === this.#open?.address && cert === this.#open.certificate) return;
    this.close();
    this.failure = undefined;
    const server = createServer({ key, cert, handshakeTimeout: 10_000 }, ({ url }, response) => {
      const [status, body] = url === '/healthz' ? [200, { status: 'ok' }] : [404, { error: 'not found' }];
      response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
    });
    server.maxConnections = 256;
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
