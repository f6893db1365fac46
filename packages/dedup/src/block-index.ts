// Tables grow one at a time, so that no growth holds up traffic for long.
const TABLES = 64;
const INITIAL_ENTRIES = 8;
const MAX_LOAD = 0.8;
const WORDS = 3;
const SLOT_BITS = 20;

/** Segments are numbered from 1 to this. */
export const MAX_SEGMENT_SLOT = 2 ** SLOT_BITS - 1;

/**
 * Signatures to the places of their blocks, in 12 bytes an entry: 50 bits of the signature, a segment's number and
 * an offset. It gives candidates, which may be wrong or gone. The latest place of a signature wins.
 */
export class BlockIndex {
  readonly #tables = Array.from({ length: TABLES }, () => new Uint32Array(WORDS * INITIAL_ENTRIES));
  readonly #counts = new Uint32Array(TABLES);
  readonly #isLive: (slot: number) => boolean;

  readonly #maxBytes: () => number;

  /** When a table fills, entries of segments that are not live go; and others, as far as `maxBytes` demands. */
  constructor(isLive: (slot: number) => boolean, maxBytes = (): number => Infinity) {
    this.#maxBytes = maxBytes;
    this.#isLive = isLive;
  }

  get memoryBytes(): number {
    return this.#tables.reduce((sum, table) => sum + table.byteLength, 0);
  }

  add(signatures: Buffer, at: number, slot: number, offset: number): void {
    const which = signatures[at + 12]! % TABLES;
    if (this.#counts[which]! >= (MAX_LOAD * this.#tables[which]!.length) / WORDS - 1) this.#rebuild(which);
    const table = this.#tables[which]!;
    const key = keyOf(signatures, at);
    const check = checkOf(signatures, at);
    const entry = probe(table, key, check);
    if (!table[entry + 1]) this.#counts[which]!++;
    table[entry] = key;
    table[entry + 1] = (check << SLOT_BITS) | slot;
    table[entry + 2] = offset;
  }

  find(signatures: Buffer, at: number): { slot: number; offset: number } | undefined {
    const table = this.#tables[signatures[at + 12]! % TABLES]!;
    const entry = probe(table, keyOf(signatures, at), checkOf(signatures, at));
    const slot = table[entry + 1]! & MAX_SEGMENT_SLOT;
    return slot ? { slot, offset: table[entry + 2]! } : undefined;
  }

  #rebuild(which: number): void {
    const old = this.#tables[which]!;
    const mostEntries = this.#maxBytes() / TABLES / (2 * WORDS * Uint32Array.BYTES_PER_ELEMENT);
    let count = 0;
    for (let from = 0; from < old.length; from += WORDS) {
      if (old[from + 1] && this.#isLive(old[from + 1]! & MAX_SEGMENT_SLOT)) count++;
      else old[from + 1] = 0;
    }
    for (
      let from = 0, keep = Math.min(1, mostEntries / count), owed = 0;
      keep < 1 && from < old.length;
      from += WORDS
    ) {
      if (!old[from + 1]) continue;
      if ((owed += keep) >= 1) owed--;
      else [old[from + 1], count] = [0, count - 1];
    }
    const table = new Uint32Array(WORDS * Math.max(INITIAL_ENTRIES, 2 * count));
    for (let from = 0; from < old.length; from += WORDS) {
      if (!old[from + 1]) continue;
      const entry = probe(table, old[from]!, old[from + 1]! >>> SLOT_BITS);
      for (let word = 0; word < WORDS; word++) table[entry + word] = old[from + word]!;
    }
    this.#tables[which] = table;
    this.#counts[which] = count;
  }
}

const keyOf = (signatures: Buffer, at: number): number =>
  (signatures.readUInt32LE(at) ^ signatures.readUInt32LE(at + 4)) >>> 0;
const checkOf = (signatures: Buffer, at: number): number => signatures.readUInt32LE(at + 8) >>> SLOT_BITS;

/** The entry that holds this key and check, or the empty one where it would go. */
function probe(table: Uint32Array, key: number, check: number): number {
  let entry = WORDS * Math.floor((key / 2 ** 32) * (table.length / WORDS));
  while (table[entry + 1] && (table[entry] !== key || table[entry + 1]! >>> SLOT_BITS !== check)) {
    entry += WORDS;
    if (entry === table.length) entry = 0;
  }
  return entry;
}
