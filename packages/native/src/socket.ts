import { constants } from 'node:os';
import { getSystemErrorName } from 'node:util';
import { addon, type Endpoint } from './addon.js';
import { limitUnsent } from './lane-options.js';
import { MarkReader } from './mark-reader.js';
import { READABLE, unwatch, watch } from './poll.js';
import { checked, makeTransparent, openTcp, setOption } from './system.js';

export const WOULD_BLOCK = -1;
export const FAILED = -2;
/** The next byte is urgent. */
export const AT_MARK = -3;

const { EAGAIN, EINPROGRESS } = constants.errno;
const ignore = (): void => {};

export interface ConnectOptions {
  /** Another host's address to connect from, and the mark that routes such packets. */
  as?: Endpoint & { mark: number };
  /** One of this host's addresses to connect from; and a mark that chooses the route. */
  source?: string;
  routeMark?: number;
  /** Holds for both directions, since the other end is told. */
  maxSegmentBytes?: number;
}

/**
 * A non-blocking TCP socket with no buffer of its own: its owner reads and writes when it has room.
 *
 * Unlike `net.Socket` it notices a reset while nobody reads, and never reports one as the end of the stream. Only
 * `close` ends it cleanly: if its thread or process dies, the other end sees a reset.
 */
export class Socket {
  /** Called when something has arrived, or after `read` returned WOULD_BLOCK and no longer would. */
  onReadable: () => void = ignore;
  /** Called when the connection is made, and after `write` came up short and has room again. */
  onWritable: () => void = ignore;
  /** Called when the connection fails between calls. What had arrived before can still be read. */
  onFailure: () => void = ignore;
  /** Why the connection failed, such as `ECONNRESET`. */
  error: string | undefined;
  #fd: number;
  #markReader: MarkReader | undefined;

  /** Takes over a descriptor that a `Listener` has accepted, or another `Socket` has released. */
  constructor(fd: number) {
    this.#fd = fd;
    watch(fd, (events) => this.#onEvents(events));
  }

  /** Starts to connect. Throws a `SystemError` if that fails at once. */
  static connect(to: Endpoint, { as, source, routeMark, maxSegmentBytes }: ConnectOptions = {}): Socket {
    return new Socket(
      openTcp(to.host, (fd) => {
        if (maxSegmentBytes) setOption(fd, addon.IPPROTO_TCP, addon.TCP_MAXSEG, maxSegmentBytes);
        if (routeMark) checked('SO_MARK', setOption(fd, addon.SOL_SOCKET, addon.SO_MARK, routeMark));
        if (source) checked('bind', addon.bind(fd, source, 0));
        if (as) {
          makeTransparent(fd, to.host, as.mark);
          setOption(fd, addon.SOL_SOCKET, addon.SO_REUSEADDR, 1);
          checked('bind', addon.bind(fd, as.host, as.port));
        }
        const result = addon.connect(fd, to.host, to.port);
        if (result !== -EINPROGRESS) checked('connect', result);
      }),
    );
  }

  /** Negative once it is closed, and then no option can be set on it. */
  get fd(): number {
    return this.#fd;
  }

  get local(): Endpoint | undefined {
    return this.#address(0);
  }

  /** Undefined before the connection is made, and after it has failed. */
  get remote(): Endpoint | undefined {
    return this.#address(1);
  }

  /** Bytes written that the other end's kernel has not acknowledged. */
  get unacknowledgedBytes(): number {
    return Math.max(0, addon.unacknowledged(this.#fd));
  }

  /** From now on `read` stops at each urgent byte. Otherwise such a byte is read like any other. */
  stopAtMarks(): void {
    setOption(this.#fd, addon.IPPROTO_TCP, addon.TCP_INQ, 1);
    this.#markReader ??= new MarkReader();
  }

  /** Returns how many bytes were read, 0 at the clean end of the stream, WOULD_BLOCK, FAILED or AT_MARK. */
  read(into: Uint8Array, at: number, length: number): number {
    const reader = this.#markReader;
    if (!reader) return this.#received(addon.recv(this.#fd, into, at, length, 0));
    const result = reader.read(this.#fd, into, at, length);
    return reader.isAtMark ? AT_MARK : this.#received(result);
  }

  /** Reads the one urgent byte, after `read` has returned AT_MARK. */
  readUrgent(into: Uint8Array, at: number): number {
    return this.#received(this.#markReader!.readUrgent(this.#fd, into, at));
  }

  /** Like `read`, but the bytes stay to be read again. */
  peek(into: Uint8Array): number {
    return this.#received(addon.recv(this.#fd, into, 0, into.length, addon.MSG_PEEK));
  }

  /** Returns how many bytes the kernel took, which may be none, or FAILED. */
  write(bytes: Uint8Array, at = 0, length = bytes.length - at): number {
    return this.#sent(addon.send(this.#fd, bytes, at, length, 0));
  }

  /** Writes the first of `bytes` as urgent data. Returns as `write` does. */
  writeUrgent(bytes: Uint8Array): number {
    return this.#sent(addon.send(this.#fd, bytes, 0, 1, addon.MSG_OOB));
  }

  /** Ends the stream that this end writes, after the bytes already written. */
  end(): void {
    addon.shutdown(this.#fd);
  }

  /** Keeps the kernel from taking much more than `bytes` that it cannot send yet. */
  limitUnsent(bytes: number): void {
    limitUnsent(this.#fd, bytes);
  }

  /** Has the kernel ask whether the other host is still there, after this much silence and then each minute. */
  probeAfter(seconds: number, unansweredProbes: number): void {
    setOption(this.#fd, addon.IPPROTO_TCP, addon.TCP_KEEPIDLE, seconds);
    setOption(this.#fd, addon.IPPROTO_TCP, addon.TCP_KEEPINTVL, 60);
    setOption(this.#fd, addon.IPPROTO_TCP, addon.TCP_KEEPCNT, unansweredProbes);
    setOption(this.#fd, addon.SOL_SOCKET, addon.SO_KEEPALIVE, 1);
  }

  /** Chooses a congestion control if the kernel allows it, and returns the one in use. */
  preferCongestionControl(name: string): string {
    addon.setsockopt(this.#fd, addon.IPPROTO_TCP, addon.TCP_CONGESTION, Buffer.from(name));
    const inUse = Buffer.alloc(17);
    addon.getsockopt(this.#fd, addon.IPPROTO_TCP, addon.TCP_CONGESTION, inUse);
    return inUse.toString('latin1', 0, inUse.indexOf(0));
  }

  /** The kernel goes on to deliver what was written, then the end of the stream. */
  close(): void {
    if (this.#fd < 0) return;
    setOption(this.#fd, addon.SOL_SOCKET, addon.SO_LINGER, 0, 0);
    addon.close(this.release());
  }

  reset(): void {
    if (this.#fd >= 0) addon.close(this.release());
  }

  /** Gives up the descriptor, still open, to another thread or owner. */
  release(): number {
    const fd = this.#fd;
    unwatch(fd);
    this.#fd = -1;
    return fd;
  }

  #address(remote: 0 | 1): Endpoint | undefined {
    const address = addon.address(this.#fd, remote);
    return typeof address === 'number' ? undefined : address;
  }

  #received(result: number): number {
    if (result > 0) return result;
    // The kernel reports an error once; after that, a read returns 0 as if the stream had ended cleanly.
    if (this.error) return FAILED;
    return result === 0 ? 0 : result === -EAGAIN ? WOULD_BLOCK : this.#fail(result);
  }

  #sent(result: number): number {
    return result >= 0 ? result : result === -EAGAIN ? 0 : this.#fail(result);
  }

  #fail(negativeErrno: number): number {
    this.#markReader?.expectMore();
    this.error ??= getSystemErrorName(negativeErrno);
    return FAILED;
  }

  #onEvents(events: number): void {
    this.#markReader?.handleEvents(events);
    if (events & addon.EPOLLERR) {
      const errno = new Int32Array(1);
      addon.getsockopt(this.#fd, addon.SOL_SOCKET, addon.SO_ERROR, new Uint8Array(errno.buffer));
      if (errno[0]) this.#fail(-errno[0]);
    }
    if (this.error) return this.onFailure();
    if (events & addon.EPOLLOUT) this.onWritable();
    if (events & READABLE && this.#fd >= 0) this.onReadable();
  }
}
