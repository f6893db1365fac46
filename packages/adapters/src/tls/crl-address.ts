import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { isIPv6 } from 'node:net';
import { formatHostPort, type HostPort } from '@wanopt/config/plain';
import { BoundedMap } from './bounded-map.js';

const MAX_CLIENTS = 10_000;
const REUSE_MS = 60_000;

/** Where this appliance serves its CA's certificate revocation list (CRL). */
export interface CrlLocation {
  listen: HostPort;
  path: string;
}

/** The address that this host would answer a client from. To connect a UDP socket sends nothing. */
async function localAddressFor(client: string, port: number): Promise<string | undefined> {
  const socket = createSocket(isIPv6(client) ? 'udp6' : 'udp4');
  try {
    socket.connect(port, client);
    await once(socket, 'connect');
    const { address } = socket.address();
    // A link-local address means nothing in a URL.
    return address.includes('%') ? undefined : address;
  } catch {
    return undefined;
  } finally {
    socket.close();
  }
}

/** Finds, for each client, a URL of the CRL that the client can reach with no name to look up. */
export class CrlAddresses {
  readonly #local = new BoundedMap<{ address: Promise<string | undefined>; atMs: number }>(MAX_CLIENTS);

  async urlFor(client: string, { listen, path }: CrlLocation): Promise<string | undefined> {
    if (listen.host === '0.0.0.0' && isIPv6(client)) return undefined;
    const isWildcard = listen.host === '::' || listen.host === '0.0.0.0';
    const host = isWildcard ? await this.#addressFor(client, listen.port) : listen.host;
    return host && `http://${formatHostPort({ host, port: listen.port })}${path}`;
  }

  #addressFor(client: string, port: number): Promise<string | undefined> {
    const known = this.#local.get(client);
    if (known && performance.now() - known.atMs < REUSE_MS) return known.address;
    const address = localAddressFor(client, port);
    this.#local.set(client, { address, atMs: performance.now() });
    return address;
  }
}
