import type { Clock } from './clock.js';
import { Lane, type Transport } from './lane.js';

/**
 * Sends one ping over a new connection, and closes it. Resolves with why no pong came, or with undefined if one did.
 *
 * In TLS 1.3 the client's handshake ends before the server has checked the client's key, so only an answer shows that
 * the peer accepts this end. No greeting is sent, so the connection never becomes a lane, and replaces none.
 */
export function pingOnce(transport: Transport, clock: Clock): Promise<string | undefined> {
  return new Promise((resolve) => {
    const lane: Lane = new Lane(transport, clock, {
      message: () => {},
      room: () => {},
      proven: () => {
        resolve(undefined);
        lane.close('it has answered');
      },
      closed: (cause) => resolve(cause),
    });
    lane.ping();
  });
}
