import type { ClientHello } from '@wanopt/config/plain';
import { BoundedMap } from './bounded-map.js';
import { mayHaveRandomSessionId, ticketsOf } from './hello.js';

const MAX_SESSIONS = 10_000;

/** Each ticket of ours begins with these 16 bytes, so it is known as ours even after a restart has lost its keys. */
export const TICKET_KEY_NAME = Buffer.from('wanopt ticket v1');

const keyOf = (name: string, id: Buffer): string => `${name.toLowerCase()} ${id.toString('hex')}`;

/** Tells our own TLS sessions from those that a client has with a real server. */
export class Sessions {
  /** For TLS 1.2 clients that take no tickets. */
  readonly #own = new BoundedMap<Buffer>(MAX_SESSIONS);
  readonly #seenIds = new BoundedMap<true>(MAX_SESSIONS);

  store(name: string, id: Buffer, session: Buffer): void {
    this.#own.set(keyOf(name, id), session);
  }

  find(name: string, id: Buffer): Buffer | undefined {
    return this.#own.get(keyOf(name, id));
  }

  clearOwn(): void {
    this.#own.clear();
  }

  /** A TLS 1.2 ServerHello with this session id has gone to a client. */
  recordId(id: Buffer): void {
    this.#seenIds.set(id.toString('hex'), true);
  }

  /** Whether the client offers to resume a session that we did not issue. */
  isForeign(hello: ClientHello): boolean {
    const tickets = ticketsOf(hello);
    if (tickets.length) return tickets.some((ticket) => ticket.indexOf(TICKET_KEY_NAME) !== 0);
    const { name, sessionId } = hello;
    if (!sessionId.length || this.find(name, sessionId)) return false;
    return !mayHaveRandomSessionId(hello) || this.#seenIds.has(sessionId.toString('hex'));
  }
}
