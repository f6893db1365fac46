import { formatHostPort } from '@wanopt/config/plain';
import { Listener, Socket, SystemError } from '@wanopt/native';
import type { Entrance, ListenFailure } from '../commands.js';

const RETRY_MS = 2000;

const keyOf = ({ kind, listen }: Entrance): string => `${kind} ${formatHostPort(listen)}`;

/** Keeps a listener open for each entrance of the policy. */
export class Entrances {
  failures: ListenFailure[] = [];
  readonly #onConnection: (entrance: Entrance, fd: number) => void;
  readonly #open = new Map<string, Listener>();
  /** Bound for a change that is not committed yet. They reset whoever connects. */
  readonly #reserved = new Map<string, Listener>();
  #wanted = new Map<string, Entrance>();
  #retry: NodeJS.Timeout | undefined;

  constructor(onConnection: (entrance: Entrance, fd: number) => void) {
    this.#onConnection = onConnection;
  }

  /** Binds these for a later `set`, in place of any that were reserved before. No open listener is touched. */
  reserve(entrances: Entrance[]): ListenFailure[] {
    for (const listener of this.#reserved.values()) listener.close();
    this.#reserved.clear();
    return entrances.flatMap((entrance) => this.#bind(entrance, this.#reserved) ?? []);
  }

  set(entrances: Entrance[]): void {
    clearTimeout(this.#retry);
    this.#wanted = new Map(entrances.map((entrance) => [keyOf(entrance), entrance]));
    for (const [key, listener] of this.#open) {
      if (this.#wanted.has(key)) continue;
      listener.close();
      this.#open.delete(key);
    }
    for (const [key, listener] of this.#reserved) {
      if (!this.#wanted.has(key)) continue;
      this.#open.set(key, listener);
      this.#reserved.delete(key);
    }
    const lacking = [...this.#wanted.values()].filter((entrance) => !this.#open.has(keyOf(entrance)));
    this.failures = lacking.flatMap((entrance) => this.#bind(entrance, this.#open) ?? []);
    if (this.failures.length) this.#retry = setTimeout(() => this.set(entrances), RETRY_MS);
  }

  #bind(entrance: Entrance, listeners: Map<string, Listener>): ListenFailure | undefined {
    const key = keyOf(entrance);
    try {
      listeners.set(key, new Listener(entrance.listen, (fd) => this.#accept(key, fd)));
      return undefined;
    } catch (error) {
      if (!(error instanceof SystemError)) throw error;
      return { entrance, code: error.code };
    }
  }

  #accept(key: string, fd: number): void {
    const entrance = this.#wanted.get(key);
    if (entrance) this.#onConnection(entrance, fd);
    else new Socket(fd).reset();
  }
}
