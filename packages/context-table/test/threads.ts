import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { ContextTable } from '@wanopt/context-table';
import { onTestFinished } from 'vitest';

/** Views of one table for threads 0, 1 and 2, all driven from the test's own thread. */
export function views(capacity: number) {
  const memory = ContextTable.allocate(capacity, 8);
  const [a, b, c] = [0, 1, 2].map((thread) => new ContextTable(memory, thread, { lockTimeoutMs: 1 }));
  return { memory, a, b, c };
}

/** Starts one of the roles in worker.js. `result` is its first message. */
export function spawn(role: string, data: object) {
  const worker = new Worker(new URL('./worker.js', import.meta.url), { workerData: { role, ...data } });
  onTestFinished(async () => void (await worker.terminate()));
  return { worker, result: once(worker, 'message').then(([message]) => message) };
}

export function sharedFlags(count: number): Int32Array {
  return new Int32Array(new SharedArrayBuffer(4 * count));
}
