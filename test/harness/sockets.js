/** Every socket here allows a half-close, and keeps its error in `failure` instead of throwing it. */
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { freeAddress, splitAddress } from './ports.js';

const OPTIONS = { allowHalfOpen: true, noDelay: true };

const keepingFailure = (socket) => socket.on('error', (error) => (socket.failure ??= error));

/** Returns at once; writes wait for the connection. */
export function dial(address) {
  return keepingFailure(connect({ ...splitAddress(address), ...OPTIONS }));
}

/** A TCP server, on a free port of `host` unless given an `address`. Closing it also ends its connections. */
export async function serve(onConnection, { host, address } = {}) {
  address ??= await freeAddress(host);
  const sockets = new Set();
  const server = createServer(OPTIONS, (socket) => {
    sockets.add(socket.on('close', () => sockets.delete(socket)));
    onConnection(keepingFailure(socket));
  });
  await once(server.listen(splitAddress(address)), 'listening');
  const close = async () => {
    for (const socket of sockets) socket.destroy();
    await new Promise((resolve) => server.close(resolve));
  };
  return { address, close };
}

/** Reads to the end. `ending` is `'end'` after a clean EOF, and otherwise the error's code, such as `'ECONNRESET'`. */
export function drain(socket) {
  return new Promise((resolve) => {
    const chunks = [];
    const finish = (ending) => resolve({ received: Buffer.concat(chunks), ending });
    const closed = () => finish(socket.failure?.code ?? (socket.readableEnded ? 'end' : 'closed'));
    if (socket.destroyed || socket.readableEnded) return closed();
    socket.on('data', (chunk) => chunks.push(chunk)).resume();
    socket.once('close', closed).once('end', () => {
      if (!socket.writable || socket.writableLength) return finish('end');
      // Node reports a reset that comes right behind data as an EOF. An empty write sends nothing, and tells them apart.
      socket.write(Buffer.alloc(0), (error) => finish(error?.code ?? 'end'));
    });
  });
}

/** All that comes before a clean EOF. Any other ending rejects. */
export async function readAll(socket) {
  const { received, ending } = await drain(socket);
  if (ending !== 'end') throw new Error(`the stream ended in ${ending} after ${received.length} bytes`);
  return received;
}

/** Exactly `count` bytes, leaving the rest to be read. */
export function readBytes(socket, count) {
  return new Promise((resolve, reject) => {
    const chunks = [];
    let gotBytes = 0;
    const stop = () => socket.off('data', take).off('end', fail).off('close', fail).pause();
    const fail = () => {
      stop();
      reject(new Error(`the stream ended in ${socket.failure?.code ?? 'EOF'} after ${gotBytes} of ${count} bytes`));
    };
    const take = (chunk) => {
      chunks.push(chunk);
      if ((gotBytes += chunk.length) < count) return;
      stop();
      const all = Buffer.concat(chunks);
      if (gotBytes > count) socket.unshift(all.subarray(count));
      resolve(all.subarray(0, count));
    };
    if (socket.destroyed || socket.readableEnded) return fail();
    socket.on('data', take).on('end', fail).on('close', fail).resume();
  });
}
