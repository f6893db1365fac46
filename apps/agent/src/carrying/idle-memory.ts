import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { trimHeap, tuneHeap } from '@wanopt/native';

const IDLE_BELOW_BYTES = 1024 * 1024;

/** Gives memory back to the system when a thread falls idle. Left alone, it would keep what its last burst took. */
export class IdleMemory {
  readonly #release: () => void;
  readonly #collectGarbage: () => void;
  #carriedBytes = 0;
  #wasBusy = false;

  /** `release` lets go of pools and caches. */
  constructor(release: () => void) {
    this.#release = release;
    tuneHeap();
    setFlagsFromString('--expose-gc');
    this.#collectGarbage = runInNewContext('gc') as () => void;
  }

  /** Call every few seconds, with all that the thread has carried. */
  review(carriedBytes: number): void {
    if (Math.abs(carriedBytes - this.#carriedBytes) >= IDLE_BELOW_BYTES) {
      [this.#wasBusy, this.#carriedBytes] = [true, carriedBytes];
    } else if (this.#wasBusy) {
      this.#wasBusy = false;
      this.#release();
      this.#collectGarbage();
      // Buffers are freed in the background, after the collection that finds them.
      setTimeout(trimHeap, 500);
    }
  }
}
