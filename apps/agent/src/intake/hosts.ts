import type { MessagePort } from 'node:worker_threads';
import { closeDescriptor } from '@wanopt/native';
import type { Handback, Handover } from '../handover.js';

/** The intake thread's lines to the peers' threads. */
export class Hosts {
  threadOf = new Map<string, number>();
  readonly #ports = new Map<number, MessagePort>();
  readonly #onHandback: (handback: Handback) => void;

  constructor(onHandback: (handback: Handback) => void) {
    this.#onHandback = onHandback;
  }

  connect(thread: number, port: MessagePort): void {
    this.#ports.get(thread)?.close();
    this.#ports.set(thread, port);
    port
      .on('message', this.#onHandback)
      .on('close', () => this.#ports.get(thread) === port && this.#ports.delete(thread));
  }

  /** If that peer's thread is gone, so is the connection that is handed over. */
  tell(pairId: string, handover: Handover): void {
    const port = this.#ports.get(this.threadOf.get(pairId) ?? -1);
    if (port) port.postMessage(handover);
    else if ('fd' in handover) closeDescriptor(handover.fd);
  }

  tellAll(handover: Exclude<Handover, { fd: number }>): void {
    for (const port of this.#ports.values()) port.postMessage(handover);
  }
}
