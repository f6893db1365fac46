import type { MessagePort } from 'node:worker_threads';
import { closeDescriptor } from '@wanopt/native';
import type { Handback, Handover } from '../handover.js';

// A thread with this many connections yet to take is stuck.
const MAX_UNCLAIMED = 4096;

type News = Exclude<Handback, { kind: 'claimed' }>;

/** The intake thread's lines to the peers' threads. A connection that no thread takes is reset, never left hanging. */
export class Hosts {
  threadOf = new Map<string, number>();
  readonly #lines = new Map<number, { port: MessagePort; unclaimed: number[] }>();
  readonly #onNews: (news: News) => void;

  constructor(onNews: (news: News) => void) {
    this.#onNews = onNews;
  }

  /** Any earlier line to that thread closes by itself, since its other end has gone with the thread. */
  connect(thread: number, port: MessagePort): void {
    const line = { port, unclaimed: [] as number[] };
    this.#lines.set(thread, line);
    port.on('message', (handback: Handback) =>
      handback.kind === 'claimed' ? line.unclaimed.shift() : this.#onNews(handback),
    );
    port.on('close', () => {
      line.unclaimed.splice(0).forEach(closeDescriptor);
      if (this.#lines.get(thread) === line) this.#lines.delete(thread);
    });
  }

  tell(pairId: string, handover: Handover): void {
    const line = this.#lines.get(this.threadOf.get(pairId) ?? -1);
    if ('fd' in handover) {
      if (!line || line.unclaimed.length >= MAX_UNCLAIMED) return closeDescriptor(handover.fd);
      line.unclaimed.push(handover.fd);
    }
    line?.port.postMessage(handover);
  }

  tellAll(handover: Exclude<Handover, { fd: number }>): void {
    for (const { port } of this.#lines.values()) port.postMessage(handover);
  }
}
