import { Chains, type Match } from './chains.js';
import { checkChange, checkCounters, checkInit } from './context.js';
import type { Context, ContextChange, ContextInit, Counters, SafeRef } from './context.js';
import { checkKey, type FlowKey } from './flow-key.js';
import { allocateMemory, Header, layoutOf, NIL } from './layout.js';
import { Rcu } from './rcu.js';
import { SlotPool } from './slot-pool.js';
import { Slots } from './slots.js';
import { WriterLock } from './writer-lock.js';

const DEFAULT_LOCK_TIMEOUT_MS = 5000;

export interface ContextTableOptions {
  /** How long `insert`, `modify` and `remove` wait on one holder before they throw `LockTimeoutError`. */
  lockTimeoutMs?: number;
}

/**
 * One thread's view of the flow table that all threads share.
 *
 * Only `insert`, `modify` and `remove` take the lock. Every method may be called parked or resumed, and leaves the
 * thread as it was. A context appears and disappears under both keys at one instant, and is never read torn.
 *
 * A thread may die at any instruction. Readers are unaffected. If it held the lock, writers wait for
 * `evictThread`; if it was reading, so does the reuse of slots.
 */
export class ContextTable {
  readonly rcu: Rcu;
  readonly capacity: number;
  readonly #thread: number;
  readonly #words: Uint32Array;
  readonly #lock: WriterLock;
  readonly #slots: Slots;
  readonly #chains: Chains;
  readonly #pool: SlotPool;

  /** Memory for `capacity` contexts, to hand to threads numbered from 0 to `maxThreads - 1`. */
  static allocate(capacity: number, maxThreads: number): SharedArrayBuffer {
    return allocateMemory(capacity, maxThreads);
  }

  /** Registers `thread`, parked. Throws if that number is in use and has not been evicted. */
  constructor(memory: SharedArrayBuffer, thread: number, options: ContextTableOptions = {}) {
    const layout = layoutOf(memory);
    this.rcu = new Rcu(layout.rcuCells, thread);
    this.capacity = layout.capacity;
    this.#thread = thread;
    this.#words = layout.words;
    this.#lock = new WriterLock(layout.lock, thread, options.lockTimeoutMs ?? DEFAULT_LOCK_TIMEOUT_MS);
    this.#slots = new Slots(layout);
    this.#chains = new Chains(layout, this.#slots);
    this.#pool = new SlotPool(layout, this.rcu);
  }

  get size(): number {
    if (!this.#needsRepair()) return Atomics.load(this.#words, Header.SIZE);
    let size = 0;
    for (const slot of this.#slots.used()) if (this.#slots.refOf(slot) !== undefined) size++;
    return size;
  }

  /**
   * Adds a context with its counters at zero. 'exists' means that another context has either key. 'full' means
   * that every slot is in use or still in its grace period.
   */
  insert(init: ContextInit): SafeRef | 'full' | 'exists' {
    checkInit(init);
    return this.#write(() => {
      if (this.#chains.find(init.keys[0]) || this.#chains.find(init.keys[1])) return 'exists';
      const slot = this.#pool.take();
      if (slot === NIL) return 'full';
      this.#slots.fill(slot, init, this.#thread);
      this.#chains.link(slot);
      Atomics.add(this.#words, Header.SIZE, 1);
      return this.#slots.publish(slot);
    });
  }

  lookup(key: FlowKey): Match | undefined {
    checkKey(key);
    const wasParked = this.rcu.enter();
    try {
      return this.#chains.find(key);
    } finally {
      this.rcu.leave(wasParked);
    }
  }

  /** Undefined when `ref` is stale. */
  read(ref: SafeRef): Context | undefined {
    const wasParked = this.rcu.enter();
    try {
      const slot = this.#slots.resolve(ref);
      return slot === NIL ? undefined : this.#slots.read(slot, ref);
    } finally {
      this.rcu.leave(wasParked);
    }
  }

  /** Readers see all of the change or none of it. False when `ref` is stale. */
  modify(ref: SafeRef, change: ContextChange): boolean {
    checkChange(change);
    return this.#write(() => {
      const slot = this.#slots.resolve(ref);
      if (slot !== NIL) this.#slots.modify(slot, change);
      return slot !== NIL;
    });
  }

  /**
   * Readers see all four counters change together. It takes no lock, so only one thread, normally the owner, may
   * call it for a given context. False when `ref` is stale.
   */
  setCounters(ref: SafeRef, counters: Counters): boolean {
    checkCounters(counters);
    const wasParked = this.rcu.enter();
    try {
      const slot = this.#slots.resolve(ref);
      if (slot !== NIL) this.#slots.setCounters(slot, counters);
      return slot !== NIL;
    } finally {
      this.rcu.leave(wasParked);
    }
  }

  /** Any thread may remove any context. False when `ref` is stale. */
  remove(ref: SafeRef): boolean {
    return this.#write(() => {
      const slot = this.#slots.resolve(ref);
      if (slot === NIL || !this.#slots.revoke(slot, ref)) return false;
      Atomics.sub(this.#words, Header.SIZE, 1);
      this.#release(slot);
      return true;
    });
  }

  /**
   * Yields once each context that exists throughout the walk, and perhaps those that come or go meanwhile. Nothing
   * is held between steps, so the loop may write to the table, await, or stop early.
   */
  *[Symbol.iterator](): Generator<Context, void> {
    for (const slot of this.#slots.used()) {
      const ref = this.#slots.refOf(slot);
      const context = ref === undefined ? undefined : this.read(ref);
      if (context) yield context;
    }
  }

  contexts(): Context[] {
    return [...this];
  }

  /**
   * Cleans up after a thread that has exited (its worker's 'exit' event, not merely a call of `terminate`):
   * removes its contexts, and frees its lock, its hold on grace periods and its number. Returns how many contexts
   * it removed.
   *
   * It never waits for the lock, whose holder may be another dead thread that is next in line to be evicted.
   * The next writer does the unlinking.
   */
  evictThread(thread: number): number {
    this.rcu.checkEvictable(thread);
    let removed = 0;
    for (const slot of this.#slots.used()) {
      // If the slot is reused between these reads, the owner may be wrong, but then `revoke` fails.
      const ref = this.#slots.refOf(slot);
      if (ref !== undefined && this.#slots.ownerOf(slot) === thread && this.#slots.revoke(slot, ref)) removed++;
    }
    // Before the lock is broken, so that no writer builds on a half-made change.
    Atomics.add(this.#words, Header.REPAIRS_ASKED, 1);
    this.#lock.breakFor(thread);
    this.rcu.evict(thread);
    return removed;
  }

  /** No slot is reused while the lock is held, so a writer needs no read-side section and waits parked. */
  #write<Result>(change: () => Result): Result {
    this.#lock.acquire();
    try {
      if (this.#needsRepair()) this.#repair();
      return change();
    } finally {
      this.#lock.release();
    }
  }

  #release(slot: number): void {
    this.#chains.unlink(slot);
    this.#pool.retire(slot);
  }

  #needsRepair(): boolean {
    return Atomics.load(this.#words, Header.REPAIRS_ASKED) !== Atomics.load(this.#words, Header.REPAIRS_DONE);
  }

  /**
   * Brings chains, pool and size back in line with the statuses. A live slot is always fully linked, since insert
   * publishes last and remove revokes first, so only empty slots need work. A repair that is cut short is redone.
   */
  #repair(): void {
    const asked = Atomics.load(this.#words, Header.REPAIRS_ASKED);
    let size = 0;
    this.#pool.forgetRetired();
    for (const slot of this.#slots.used()) {
      if (this.#slots.refOf(slot) === undefined) this.#release(slot);
      else size++;
    }
    Atomics.store(this.#words, Header.SIZE, size);
    Atomics.store(this.#words, Header.REPAIRS_DONE, asked);
  }
}
