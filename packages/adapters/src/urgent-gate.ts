import type { Pipe } from './pipe.js';

/** TLS works over several turns of the event loop, during which no pipe may change. */
const SETTLING = { pollMs: 2, slowPollMs: 100, quietPolls: 2 };

export interface GateOwner {
  /** The pipes of the gate's direction, from the adapter's input to its output. */
  path(): Pipe[];
  isRewriting(): boolean;
  onChange(): void;
}

/**
 * Holds one direction of an adapted flow at an urgent byte, until the adapter has passed on what came before it.
 *
 * No adapter is shown an urgent byte, since only the receiver knows whether it belongs to the stream. To most adapters the
 * stream seems to end there: they release what they hold, keep nothing of a message that was cut, and are `detached` from
 * this direction for good. One that rewrites the stream cannot leave. The gate is then `open` for the one byte, and the
 * adapter goes on with the bytes after it.
 */
export class UrgentGate {
  state: 'waiting' | 'open' | 'detached' = 'waiting';
  readonly #owner: GateOwner;
  #timer: NodeJS.Timeout;
  #totalBytes = -1;
  #quietPolls = 0;
  #busyPolls = 0;

  constructor(owner: GateOwner) {
    this.#owner = owner;
    // Not at once: the bytes before this one may be about to choose an adapter.
    this.#timer = setTimeout(() => this.#poll(), SETTLING.pollMs);
  }

  /** Whether the socket and the flow may now exchange bytes directly. `output` is the last pipe of the path. */
  isPassable(output: Pipe): boolean {
    if (output.length) return false;
    return this.state === 'open' || (this.state === 'detached' && output.ending === 'end');
  }

  close(): void {
    clearTimeout(this.#timer);
  }

  #poll(): void {
    const path = this.#owner.path();
    const totalBytes = path.reduce((sum, pipe) => sum + pipe.totalBytes, 0);
    const isQuiet = totalBytes === this.#totalBytes && path.every((pipe) => pipe.isStarved);
    this.#totalBytes = totalBytes;
    this.#quietPolls = isQuiet ? this.#quietPolls + 1 : 0;
    if (!this.#owner.isRewriting()) {
      this.state = 'detached';
      path[0]!.finish('end');
    } else if (this.#quietPolls >= SETTLING.quietPolls) {
      this.state = 'open';
    } else {
      const delayMs = isQuiet ? SETTLING.pollMs : Math.min(SETTLING.slowPollMs, SETTLING.pollMs + this.#busyPolls++);
      this.#timer = setTimeout(() => this.#poll(), delayMs);
      return;
    }
    this.#owner.onChange();
  }
}
