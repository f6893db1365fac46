import { formatHostPort } from '@wanopt/config/plain';
import { Listener, SystemError } from '@wanopt/native';
import type { Entrance, ListenFailure } from '../commands.js';

const RETRY_MS = 2000;

/** Keeps a listener open for each entrance of the policy. */
export class Entrances {
  failures: ListenFailure[] = [];
  readonly #onConnection: (entrance: Entrance, fd: number) => void;
  readonly #open = new Map<string, Listener>();
  #wanted = new Map<string, Entrance>();
  #retry: NodeJS.Timeout | undefined;

  constructor(onConnection: (entrance: Entrance, fd: number) => void) {
    this.#onConnection = onConnection;
  }

  set(entrances: Entrance[]): void {
    clearTimeout(this.#retry);
    this.#wanted = new Map(
      entrances.map((entrance) => [`${entrance.kind} ${formatHostPort(entrance.listen)}`, entrance]),
    );
    for (const [key, listener] of this.#open) {
      if (this.#wanted.has(key)) continue;
      listener.close();
      this.#open.delete(key);
    }
    this.failures = [];
    for (const [key, entrance] of this.#wanted) {
      if (this.#open.has(key)) continue;
      try {
        this.#open.set(key, new Listener(entrance.listen, (fd) => this.#onConnection(this.#wanted.get(key)!, fd)));
      } catch (error) {
        if (!(error instanceof SystemError)) throw error;
        this.failures.push({ entrance, code: error.code });
      }
    }
    if (this.failures.length) this.#retry = setTimeout(() => this.set(entrances), RETRY_MS);
  }
}
