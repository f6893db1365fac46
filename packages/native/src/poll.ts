import { addon } from './addon.js';
import { checked } from './system.js';

export const READABLE = addon.EPOLLIN | addon.EPOLLRDHUP | addon.EPOLLHUP;

const handlers = new Map<number, (events: number) => void>();
/** Descriptors given up during the current batch. Their numbers may be in use again, by someone else. */
const stale = new Set<number>();
let started = false;
let dispatching = false;
let batch = 0;

/** Counts the times that this thread has collected events from the kernel. */
export const currentBatch = (): number => batch;

function dispatch(pairs: Int32Array): void {
  dispatching = true;
  // It wraps, to stay a small integer.
  batch = (batch + 1) & 0x3fff_ffff;
  for (let i = 0; i < pairs.length; i += 2) {
    if (!stale.has(pairs[i]!)) handlers.get(pairs[i]!)?.(pairs[i + 1]!);
  }
  dispatching = false;
  stale.clear();
}

/**
 * Makes this thread the owner of `fd`, and reports its epoll events. They are edges: the next one comes only after
 * a call on the descriptor would have blocked, or when more has arrived. On failure `fd` is closed.
 */
export function watch(fd: number, handler: (events: number) => void): void {
  try {
    if (!started) checked('epoll_create', addon.startPoll(dispatch));
    started = true;
    checked('epoll_ctl', addon.watch(fd));
  } catch (error) {
    addon.close(fd);
    throw error;
  }
  handlers.set(fd, handler);
}

export function unwatch(fd: number): void {
  addon.unwatch(fd);
  handlers.delete(fd);
  if (dispatching) stale.add(fd);
}
