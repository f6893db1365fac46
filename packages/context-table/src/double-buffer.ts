/**
 * A few shared words that change together: a version, then two copies, of which the version's low bit names the
 * current one. The writer fills the other copy and then switches. Unlike with a seqlock, a reader never waits for
 * the writer, so a writer that dies half way leaves the last whole value readable. One writer at a time.
 */

export function doubleBufferWords(valueWords: number): number {
  return 1 + 2 * valueWords;
}

export function writeDoubleBuffer(words: Uint32Array, at: number, value: Uint32Array): void {
  const version = Atomics.load(words, at) + 1;
  const copy = at + 1 + (version & 1) * value.length;
  for (let i = 0; i < value.length; i++) Atomics.store(words, copy + i, value[i]!);
  Atomics.store(words, at, version);
}

export function readDoubleBuffer(words: Uint32Array, at: number, value: Uint32Array): void {
  let version;
  do {
    version = Atomics.load(words, at);
    const copy = at + 1 + (version & 1) * value.length;
    for (let i = 0; i < value.length; i++) value[i] = Atomics.load(words, copy + i);
  } while (Atomics.load(words, at) !== version);
}
