import fc from 'fast-check';
import { upTo } from '../../dedup/test/samples.js';

export type Harm = ['cut' | 'set' | 'flip' | 'insert' | 'remove' | 'saturate', place: number, byte: number];

export const anyHarms: fc.Arbitrary<Harm[]> = fc.array(
  fc.tuple(
    fc.constantFrom('cut', 'set', 'set', 'flip', 'flip', 'insert', 'remove', 'saturate'),
    fc.oneof(upTo(24), upTo(2 ** 24)),
    fc.oneof(fc.constantFrom(0, 1, 127, 128, 255), upTo(255)),
  ),
  { minLength: 1, maxLength: 4 },
);

export function harmed(original: Buffer, harms: Harm[]): Buffer {
  return harms.reduce((bytes, [kind, place, byte]) => {
    const at = place % (bytes.length || 1);
    const splice = (removed: number, ...added: number[]) =>
      Buffer.concat([bytes.subarray(0, at), Buffer.from(added), bytes.subarray(at + removed)]);
    return {
      cut: () => splice(Infinity),
      set: () => splice(1, byte),
      flip: () => splice(1, bytes[at]! ^ (1 << (byte % 8))),
      insert: () => splice(0, byte),
      remove: () => splice(1),
      // Makes a huge number of the one that is there.
      saturate: () => splice(0, ...Buffer.alloc(1 + (byte % 8), 255)),
    }[kind]();
  }, original);
}

/** What `parse` returns, or undefined if it throws the one error that it may. */
export function unlessRefused<T>(refusal: new () => Error, parse: () => T): T | undefined {
  try {
    return parse();
  } catch (error) {
    if (error instanceof refusal) return undefined;
    throw error;
  }
}
