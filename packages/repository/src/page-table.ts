export interface PagePlace {
  offset: number;
  length: number;
  filePosition: number;
  recordBytes: number;
}

export const PLACE_WORDS = 4;

/** Where each page of one segment is in its file, in order of offset, in 16 bytes a page. */
export class PageTable {
  #words = new Uint32Array(4 * PLACE_WORDS);
  count = 0;

  push({ offset, length, filePosition, recordBytes }: PagePlace): void {
    if (this.#words.length === PLACE_WORDS * this.count) {
      const larger = new Uint32Array(2 * this.#words.length);
      larger.set(this.#words);
      this.#words = larger;
    }
    this.#words.set([offset, length, filePosition, recordBytes], PLACE_WORDS * this.count++);
  }

  at(index: number): PagePlace {
    return placeAt(this.#words, index);
  }

  /** The last page that starts at or before `offset`. */
  indexOf(offset: number): number {
    let [low, high] = [0, this.count];
    while (high - low > 1) {
      const middle = (low + high) >>> 1;
      if (this.#words[PLACE_WORDS * middle]! <= offset) low = middle;
      else high = middle;
    }
    return low;
  }

  /** A copy of the places from page `first` on. */
  wordsFrom(first: number): Uint32Array {
    return this.#words.slice(PLACE_WORDS * first, PLACE_WORDS * this.count);
  }
}

export function placeAt(words: Uint32Array, index: number): PagePlace {
  const at = PLACE_WORDS * index;
  return { offset: words[at]!, length: words[at + 1]!, filePosition: words[at + 2]!, recordBytes: words[at + 3]! };
}
