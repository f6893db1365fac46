/** Runs in a namespace, makes the sockets that its parent asks for, and hands them over. See sockets.js. */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';

const MAKERS = {
  async connect({ timeoutMs, ...options }) {
    // Paused, so that what a server says first is left for the parent.
    const socket = connect(options).pause();
    const timer = setTimeout(() => socket.destroy(Object.assign(new Error(), { code: 'ETIMEDOUT' })), timeoutMs);
    await once(socket, 'connect').finally(() => clearTimeout(timer));
    return socket;
  },
  async listen(options) {
    const server = createServer().listen(options);
    await once(server, 'listening');
    return server;
  },
  async bind({ family, ...options }) {
    const socket = createSocket(`udp${family}`).bind(options);
    await once(socket, 'listening');
    return socket;
  },
};

process.on('message', async ({ id, kind, options }) => {
  try {
    const made = await MAKERS[kind](options);
    // A connection is closed here by being sent. The others would go on taking what comes.
    process.send({ id }, made, () => {
      if (kind !== 'connect') made.close();
      process.send({ id, isDone: true });
    });
  } catch (error) {
    process.send({ id, isDone: true, code: error.code ?? error.message });
  }
});
