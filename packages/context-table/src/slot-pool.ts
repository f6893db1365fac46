import { Header, NIL, Slot, SLOT_WORDS, type Layout } from './layout.js';
import type { Rcu } from './rcu.js';

/**
 * The slots that hold no context. Retired ones queue in shared memory, oldest first, each with its grace period,
 * so any thread can reuse them, whatever became of the one that retired them. Needs the writers' lock.
 */
export class SlotPool {
  readonly #layout: Layout;
  readonly #gracePeriods: BigInt64Array;
  readonly #rcu: Rcu;

  constructor(layout: Layout, rcu: Rcu) {
    this.#layout = layout;
    this.#gracePeriods = new BigInt64Array(layout.words.buffer);
    this.#rcu = rcu;
  }

  /** A slot that no reader can reach, or NIL. Reuse comes first, so resident memory follows the peak of use. */
  take(): number {
    const { words, capacity, slotsAt } = this.#layout;
    const oldest = words[Header.RETIRED_HEAD]!;
    if (oldest !== NIL && this.#rcu.hasEnded(this.#gracePeriods[(oldest + Slot.GRACE_PERIOD) / 2]!)) {
      words[Header.RETIRED_HEAD] = words[oldest + Slot.NEXT_RETIRED]!;
      return oldest;
    }
    if (Atomics.load(words, Header.HIGH_WATER) === capacity) return NIL;
    return slotsAt + Atomics.add(words, Header.HIGH_WATER, 1) * SLOT_WORDS;
  }

  /** Takes back a slot that has been unlinked. */
  retire(slot: number): void {
    const { words } = this.#layout;
    this.#gracePeriods[(slot + Slot.GRACE_PERIOD) / 2] = this.#rcu.startGracePeriod();
    words[slot + Slot.NEXT_RETIRED] = NIL;
    if (words[Header.RETIRED_HEAD] === NIL) words[Header.RETIRED_HEAD] = slot;
    else words[words[Header.RETIRED_TAIL]! + Slot.NEXT_RETIRED] = slot;
    words[Header.RETIRED_TAIL] = slot;
  }

  /** Drops the queue, for a repair to retire every empty slot afresh. */
  forgetRetired(): void {
    this.#layout.words[Header.RETIRED_HEAD] = NIL;
  }
}
