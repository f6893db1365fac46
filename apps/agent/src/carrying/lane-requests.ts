import { randomBytes } from 'node:crypto';
import { type LaneKey, MAX_LANES, type Transport, type Tunnel } from '@wanopt/tunnel';

// Time for the peer to hear that the lane is no longer needed, or it would dial it again.
const LINGER_MS = 2000;

/** For the end that is dialled: has the peer make a new connection, by asking for a lane of a class that no flow has. */
export class LaneRequests {
  readonly #waiting = new Map<string, (lane: Transport) => void>();

  /** Resolves with whether the lane came in time. It is closed again. */
  request(tunnel: Tunnel, timeoutMs: number): Promise<boolean> {
    const name = `check-${randomBytes(4).toString('hex')}`;
    const state = (extra: LaneKey[]): void => tunnel.state({ kind: 'needs', lanes: [...tunnel.links.needs, ...extra] });
    return new Promise((resolve) => {
      const finish = (hasCome: boolean): void => {
        clearTimeout(timeout);
        state([]);
        resolve(hasCome);
      };
      const timeout = setTimeout(finish, timeoutMs, false);
      setTimeout(() => this.#waiting.delete(name), 2 * timeoutMs).unref();
      this.#waiting.set(name, (lane) => {
        setTimeout(() => lane.close(), LINGER_MS).unref();
        finish(true);
      });
      const [link] = tunnel.links.inUse;
      if (link && tunnel.links.needs.length < MAX_LANES) state([{ link: link.name, class: name }]);
    });
  }

  /** Call it for each lane that opens. */
  opened(lane: Transport, key: LaneKey): void {
    this.#waiting.get(key.class)?.(lane);
  }
}
