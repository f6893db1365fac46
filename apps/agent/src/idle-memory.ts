import { trimHeap, tuneHeap } from '@wanopt/native';

const REVIEW_MS = 5000;
const IDLE_BELOW_BYTES = 1024 * 1024;
/** What a connection counts for, however little it carries. */
const CONNECTION_BYTES = 4096;

/** All that a thread has dealt with since its start. */
export interface Work {
  bytes: number;
  connections: number;
}

/** Unlike `gc()`, this also shrinks the young generation and compacts the old. The session opens no port. */
async function collectGarbage(): Promise<void> {
  if (!process.features.inspector) return;
  const { Session } = await import('node:inspector/promises');
  const session = new Session();
  session.connect();
  await session.post('HeapProfiler.collectGarbage').catch(() => {});
  // V8 is still within the request when it answers.
  setImmediate(() => session.disconnect());
}

/** Gives memory back to the system when a thread falls idle. Left alone, it would keep what its last burst took. */
export class IdleMemory {
  readonly #release: () => void;
  #workBytes = 0;
  #wasBusy = false;

  /** `release` lets go of pools and caches. */
  constructor(work: () => Work, release: () => void = () => {}) {
    this.#release = release;
    tuneHeap();
    setInterval(() => this.#review(work()), REVIEW_MS);
  }

  #review({ bytes, connections }: Work): void {
    const workBytes = bytes + connections * CONNECTION_BYTES;
    if (Math.abs(workBytes - this.#workBytes) >= IDLE_BELOW_BYTES) {
      this.#wasBusy = true;
      this.#workBytes = workBytes;
    } else if (this.#wasBusy) {
      this.#wasBusy = false;
      this.#release();
      // Buffers are freed in the background, after the collection that finds them.
      void collectGarbage().then(() => setTimeout(trimHeap, 500));
    }
  }
}
