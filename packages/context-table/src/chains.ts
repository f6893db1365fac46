import type { SafeRef } from './context.js';
import { KEY_WORDS, packKey, type FlowKey } from './flow-key.js';
import { NIL, Node, type Layout } from './layout.js';
import type { Slots } from './slots.js';

export interface Match {
  ref: SafeRef;
  /** Which of the context's two keys matched. */
  direction: 0 | 1;
}

// 2^32 over the golden ratio.
const SPREAD = 0x9e3779b1;

const wanted = new Uint32Array(KEY_WORDS);

/**
 * The index from keys to slots: a singly linked chain of nodes for each bucket. A chain changes by one atomic
 * store, so it is whole at every instant, for readers and for the successor of a dead writer alike.
 */
export class Chains {
  readonly #layout: Layout;
  readonly #words: Uint32Array;
  readonly #slots: Slots;

  constructor(layout: Layout, slots: Slots) {
    this.#layout = layout;
    this.#words = layout.words;
    this.#slots = slots;
  }

  /** Needs the writers' lock or a read-side section. */
  find(key: FlowKey): Match | undefined {
    const words = this.#words;
    packKey(wanted, 0, key);
    const bucket = this.#bucketOf(wanted, 0);
    for (let node = Atomics.load(words, bucket); node !== NIL; node = Atomics.load(words, node + Node.NEXT)) {
      if (!this.#holdsWanted(node)) continue;
      const slot = this.#slots.slotOf(node);
      const ref = this.#slots.refOf(slot);
      if (ref !== undefined) return { ref, direction: node === this.#slots.nodeOf(slot, 0) ? 0 : 1 };
    }
    return undefined;
  }

  /** Needs the writers' lock. */
  link(slot: number): void {
    // The first key goes in last, so that it is the one found when both are the same.
    this.#linkNode(this.#slots.nodeOf(slot, 1));
    this.#linkNode(this.#slots.nodeOf(slot, 0));
  }

  /** Needs the writers' lock. Accepts a slot that is linked by only one key, or by none. */
  unlink(slot: number): void {
    this.#unlinkNode(this.#slots.nodeOf(slot, 0));
    this.#unlinkNode(this.#slots.nodeOf(slot, 1));
  }

  #linkNode(node: number): void {
    const words = this.#words;
    const bucket = this.#bucketOf(words, node + Node.KEY);
    words[node + Node.BUCKET] = bucket;
    Atomics.store(words, node + Node.NEXT, Atomics.load(words, bucket));
    Atomics.store(words, bucket, node);
  }

  #unlinkNode(node: number): void {
    const words = this.#words;
    let pointer = words[node + Node.BUCKET]!;
    if (pointer === NIL) return;
    for (let next = Atomics.load(words, pointer); next !== node; next = Atomics.load(words, pointer)) {
      if (next === NIL) return;
      pointer = next + Node.NEXT;
    }
    // The node keeps its own pointer, so that a reader standing on it still reaches the rest of the chain.
    Atomics.store(words, pointer, Atomics.load(words, node + Node.NEXT));
  }

  #holdsWanted(node: number): boolean {
    for (let i = 0; i < KEY_WORDS; i++) {
      if (this.#words[node + Node.KEY + i] !== wanted[i]) return false;
    }
    return true;
  }

  /**
   * A multilinear hash: each 16 bits of the key times its own secret multiplier. Whoever picks the addresses and
   * ports cannot know which collide. The last step keeps runs of ports from bunching under an unlucky seed.
   */
  #bucketOf(key: Uint32Array, at: number): number {
    const { seed, bucketBits, bucketsAt } = this.#layout;
    let sum = 0;
    for (let i = 0; i < KEY_WORDS; i++) {
      const word = key[at + i]!;
      sum = (sum + Math.imul(word & 0xffff, seed[2 * i]!) + Math.imul(word >>> 16, seed[2 * i + 1]!)) | 0;
    }
    return bucketsAt + (Math.imul(sum ^ (sum >>> 15), SPREAD) >>> (32 - bucketBits));
  }
}
