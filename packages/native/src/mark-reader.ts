/**
 * Reads a TCP socket without passing the mark of its urgent data unseen.
 *
 * With SO_OOBINLINE, a read stops before an urgent byte, but a read that starts at one takes it and forgets the mark. So a
 * read may start only at a byte that was already queued when the kernel last reported no urgent data. Each read also tells
 * how much is still queued (TCP_INQ), and the socket's next event clears all of that. Only when no such event has come is
 * the kernel asked, in place of the read that would otherwise be needed to find the queue empty.
 */
import { constants } from 'node:os';
import { addon } from './addon.js';
import { currentBatch, READABLE } from './poll.js';

const { EAGAIN } = constants.errno;
const UNKNOWN = -1;
const queuedBytesOut = new Int32Array(1);

export class MarkReader {
  /** The next byte is urgent. `read` goes no further until `readUrgent` has taken it. */
  isAtMark = false;
  /** What the last read left in the kernel's queue. */
  #queuedBytes = UNKNOWN;
  /** How many of the next bytes are known to be queued, and not urgent. */
  #ordinaryBytes = 0;
  #lastReadBatch = -1;

  handleEvents(events: number): void {
    if (!(events & READABLE)) return;
    this.expectMore();
    // An event that was collected before the last read describes bytes that are gone.
    if (this.#lastReadBatch !== currentBatch() && !(events & addon.EPOLLPRI)) this.#clearQueuedBytes();
  }

  /** Bytes may have come since the queue was seen to be empty. */
  expectMore(): void {
    if (this.#queuedBytes === 0) this.#queuedBytes = UNKNOWN;
  }

  /** Returns what `recv` does. At the mark that is minus EAGAIN. */
  read(fd: number, into: Uint8Array, at: number, length: number): number {
    if (this.isAtMark) return -EAGAIN;
    if (!this.#ordinaryBytes) {
      if (this.#queuedBytes === 0) return -EAGAIN;
      const events = addon.readiness(fd);
      if (events < 0) return events;
      if (!(events & READABLE)) return -EAGAIN;
      if (events & addon.EPOLLPRI) this.isAtMark = addon.atMark(fd) === 1;
      else this.#clearQueuedBytes();
      if (this.isAtMark) return -EAGAIN;
    }
    return this.#receive(fd, into, at, length);
  }

  readUrgent(fd: number, into: Uint8Array, at: number): number {
    this.isAtMark = false;
    return this.#receive(fd, into, at, 1);
  }

  #clearQueuedBytes(): void {
    this.#ordinaryBytes = Math.max(this.#ordinaryBytes, this.#queuedBytes, 1);
  }

  #receive(fd: number, into: Uint8Array, at: number, length: number): number {
    const result = addon.recvCounting(fd, into, at, length, queuedBytesOut);
    this.#lastReadBatch = currentBatch();
    this.#queuedBytes = result > 0 ? queuedBytesOut[0]! : UNKNOWN;
    this.#ordinaryBytes = result > 0 ? Math.max(0, this.#ordinaryBytes - result) : 0;
    return result;
  }
}
