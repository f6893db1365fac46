import { once } from 'node:events';
import { createServer, type Server } from 'node:https';
import type { Identity } from '@wanopt/agent';
import { parseHostPort, Refusal } from '@wanopt/config';
import { listenAlarm } from './listening.js';

/** HTTPS on the admin address. `GET /healthz` answers 200 for as long as the control plane does. */
export class AdminServer {
  #open: { address: string; server: Server; certificate: string } | undefined;

  /** Throws a `Refusal`, and then listens nowhere, if the address cannot be had. */
  async listen(address: string, { key, certificate: cert }: Identity): Promise<void> {
    if (address === this.#open?.address && cert === this.#open.certificate) return;
    this.close();
    const server = createServer({ key, cert, handshakeTimeout: 10_000 }, ({ url }, response) => {
      const [status, body] = url === '/healthz' ? [200, { status: 'ok' }] : [404, { error: 'not found' }];
      response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
    });
    server.maxConnections = 256;
    try {
      await once(server.listen(parseHostPort(address)), 'listening');
    } catch (error) {
      const { cause, remedy } = listenAlarm(address, (error as NodeJS.ErrnoException).code ?? String(error));
      throw new Refusal(`${cause}. ${remedy}`);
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
