/** Node's own HTTP server at HQ, and its client at the branch. */
import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { serve, splitAddress } from '../harness/index.js';

export const FRESH = { 'cache-control': 'max-age=600' };

let paths = 0;

/** A server that the branch has a forward to, at `entrance`. */
export class Origin {
  entrance: string;
  address: string;
  close: () => Promise<void>;
  server;
  #handlers = new Map();

  /** `create` makes the server from its listener for requests. */
  static async behind(pair, create = createServer): Promise<Origin> {
    const origin = new Origin();
    origin.server = create((request, response) => origin.#handlers.get(request.url.split('?')[0])?.(request, response));
    Object.assign(origin, await serve((socket) => origin.server.emit('connection', socket)));
    origin.entrance = await pair.branch.forward(origin.address);
    return origin;
  }

  /** A new path. `asked` has the requests that reached it. */
  route(handle, path = `/${paths++}/page`) {
    const asked = [];
    this.#handlers.set(path, (request, response) => handle(request, response, asked.push(request)));
    return { path, asked, fetch: (options = {}) => fetchFrom(this.entrance, path, options) };
  }

  /** A new path that always gives the same answer. */
  file(body, headers = FRESH, path?) {
    const length = Buffer.byteLength(body);
    return this.route(
      (_, response) => response.writeHead(200, { ...headers, 'content-length': length }).end(body),
      path,
    );
  }
}

/** Resolves with the response, which is yet to be read. */
export async function responseFrom(address, path, { body = undefined, via = request, ...options } = {}) {
  const asking = via({ ...splitAddress(address), path, agent: false, ...options });
  return (await once(asking.end(body), 'response'))[0];
}

/** Rejects if the body is cut. */
export async function fetchFrom(address, path, options = {}) {
  const response = await responseFrom(address, path, options);
  const body = await buffer(response);
  const { statusCode: status, headers, trailers } = response;
  return { status, headers, trailers, body, text: body.toString(), isHit: headers['cache-status'] === 'wanopt; hit' };
}
