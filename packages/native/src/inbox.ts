import { addon } from './addon.js';
import { unwatch, watch } from './poll.js';
import { setOption } from './system.js';

const MESSAGES_PER_TURN = 256;

/** Owns a descriptor that gives whole messages. It reads a few at a time, so that a flood holds up no other work. */
export class Inbox {
  /** Negative once it is closed. */
  fd: number;
  readonly #readOne: (fd: number) => boolean;
  #resume: NodeJS.Immediate | undefined;
  #readingSinceMs: number | undefined;

  /** `readOne` deals with the next message, and returns false if there is none. */
  constructor(fd: number, readOne: (fd: number) => boolean) {
    this.fd = fd;
    this.#readOne = readOne;
    watch(fd, (events) => {
      if (events & (addon.EPOLLIN | addon.EPOLLERR)) this.#drain();
    });
  }

  /** Whether its last turn ended with messages still waiting. */
  get isBehind(): boolean {
    return this.#resume !== undefined;
  }

  /** For how long it has been reading without finding the queue empty. No message in it has waited much longer. */
  get backlogMs(): number {
    return this.#readingSinceMs === undefined ? 0 : performance.now() - this.#readingSinceMs;
  }

  close(): void {
    if (this.fd < 0) return;
    clearImmediate(this.#resume);
    unwatch(this.fd);
    addon.close(this.fd);
    this.fd = -1;
  }

  readonly #drain = (): void => {
    clearImmediate(this.#resume);
    this.#resume = undefined;
    this.#readingSinceMs ??= performance.now();
    for (let turn = 0; turn < MESSAGES_PER_TURN; turn++) {
      if (this.fd >= 0 && this.#readOne(this.fd)) continue;
      this.#readingSinceMs = undefined;
      return;
    }
    if (this.fd >= 0) this.#resume = setImmediate(this.#drain);
  };
}

/** Past the system's limit if this process may; else as far as that allows. */
export function setBuffer(fd: number, which: 'RCV' | 'SND', bytes: number): void {
  if (setOption(fd, addon.SOL_SOCKET, addon[`SO_${which}BUFFORCE`], bytes) < 0) {
    setOption(fd, addon.SOL_SOCKET, addon[`SO_${which}BUF`], bytes);
  }
}
