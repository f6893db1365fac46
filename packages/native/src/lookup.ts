import { addon } from './addon.js';
import { Socket, WOULD_BLOCK } from './socket.js';
import { checked } from './system.js';

const scratch = Buffer.alloc(4096);

/**
 * Looks up a name as the system does, with its hosts file and search domains, on a thread of its own. Resolves with no
 * address if the name is not found. Rejects with a `SystemError` if the look-up cannot be started.
 */
export function lookUp(name: string): Promise<string[]> {
  return new Promise((resolve) => {
    const socket = new Socket(checked('lookup', addon.startLookup(name)));
    let text = '';
    const receive = (): void => {
      let count;
      while ((count = socket.read(scratch, 0, scratch.length)) > 0) text += scratch.toString('latin1', 0, count);
      if (count === WOULD_BLOCK) return;
      socket.close();
      resolve(text.split('\n').slice(0, -1));
    };
    socket.onReadable = receive;
    socket.onFailure = receive;
  });
}
