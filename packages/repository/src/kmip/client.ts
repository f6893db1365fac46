import { isIP } from 'node:net';
import tls from 'node:tls';
import { activateRequest, createRequest, getRequest, readId, readKey } from './messages.js';
import { HEADER_BYTES, KmipError } from './ttlv.js';

export { NoSuchKey } from './messages.js';
export { KmipError };

const PATIENCE_MS = 5000;
const MAX_RESPONSE_BYTES = 64 * 1024;

/** The certificates and the key are in PEM. The server's certificate must be from `ca`, and name `host`. */
export interface KmipServer {
  host: string;
  port: number;
  ca: string;
  certificate: string;
  key: string;
}

/** Makes an AES-256 key, and returns its id. Rejects with a `KmipError`, as `getKey` does. */
export async function createKey(server: KmipServer): Promise<string> {
  const id = readId(await exchange(server, createRequest()));
  // Some servers give out only active keys, and some make them active themselves and then refuse this.
  await exchange(server, activateRequest(id));
  return id;
}

export async function getKey(server: KmipServer, id: string): Promise<Buffer> {
  return readKey(await exchange(server, getRequest(id)));
}

async function exchange({ host, port, ca, certificate: cert, key }: KmipServer, request: Buffer): Promise<Buffer> {
  let socket: tls.TLSSocket | undefined;
  const timeout = setTimeout(() => socket?.destroy(new Error('no answer came in time')), PATIENCE_MS);
  try {
    socket = tls.connect({ host, port, ca, cert, key, servername: isIP(host) ? undefined : host });
    socket.write(request);
    let response = Buffer.alloc(0);
    for await (const chunk of socket) {
      response = Buffer.concat([response, chunk as Buffer]);
      if (response.length < HEADER_BYTES) continue;
      const length = HEADER_BYTES + response.readUInt32BE(4);
      if (length > MAX_RESPONSE_BYTES) throw new Error('its answer is too long to be KMIP');
      if (response.length >= length) return response.subarray(0, length);
    }
    throw new Error('it closed the connection');
  } catch (error) {
    const { reason, message } = error as Error & { reason?: string };
    throw new KmipError((reason ?? message).replace(/\s+/g, ' ').trim().slice(0, 200));
  } finally {
    clearTimeout(timeout);
    socket?.destroy();
  }
}
