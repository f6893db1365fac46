import type { Socket } from '@wanopt/native';

/** Connections that have yet to say what they want. Each gets limited time, and when it is full the oldest goes. */
export class Lobby {
  readonly #waiting = new Map<Socket, NodeJS.Timeout>();
  readonly #limits: { sockets: number; patienceMs: number };
  readonly #onExpelled: (wasOverLimit: boolean) => void;

  constructor(limits: { sockets: number; patienceMs: number }, onExpelled: (wasOverLimit: boolean) => void) {
    this.#limits = limits;
    this.#onExpelled = onExpelled;
  }

  enter(socket: Socket): void {
    if (this.#waiting.size >= this.#limits.sockets) this.expel(this.#waiting.keys().next().value!, true);
    const timeout = setTimeout(() => this.expel(socket, true), this.#limits.patienceMs);
    this.#waiting.set(socket, timeout);
  }

  /** False if it had left already. */
  leave(socket: Socket): boolean {
    clearTimeout(this.#waiting.get(socket));
    return this.#waiting.delete(socket);
  }

  expel(socket: Socket, isOverLimit = false): void {
    if (!this.leave(socket)) return;
    socket.reset();
    this.#onExpelled(isOverLimit);
  }
}
