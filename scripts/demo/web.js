import { once } from 'node:events';
import { createServer, get } from 'node:http';
import { freeAddress, splitAddress } from '../../test/harness/index.js';
import { Problem } from '../setup/steps.js';

/** A web server on loopback for `pages`, a map from path to bytes. A PUT replaces a page that is there. */
export async function serveWeb(pages) {
  const address = await freeAddress();
  const server = createServer((request, response) => {
    const { method, url } = request;
    const body = pages.get(url);
    if (body && method === 'PUT') {
      const keep = (chunks) => (pages.set(url, Buffer.concat(chunks)), response.end());
      return void request.toArray().then(keep, () => response.destroy());
    }
    response.writeHead(body ? 200 : 404, { 'content-length': body?.length ?? 0 }).end(body);
  });
  await once(server.listen(splitAddress(address)), 'listening');
  return { address, close: () => server.close().closeAllConnections() };
}

/** Fetches a page on a new connection, compares it with `expected`, and says what that cost on `link`. */
export async function measureFetch(url, expected, link) {
  const before = await link.settled();
  const startMs = performance.now();
  const [response] = await once(get(url, { agent: false }), 'response');
  const chunks = await response.toArray();
  const seconds = (performance.now() - startMs) / 1000;
  if (!Buffer.concat(chunks).equals(expected))
    throw new Problem(`${url} did not arrive as it was sent. This is a bug; please report it.`);
  return { seconds, bytes: (await link.settled()) - before };
}
