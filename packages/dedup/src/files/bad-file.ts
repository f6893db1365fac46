import type { FileKind } from './magic.js';

export type Fault =
  | { kind: 'truncated'; atByte: number }
  | { kind: 'corrupt'; reason: string }
  /** Not the kind of file that was asked for. */
  | { kind: 'misused'; found: FileKind }
  | { kind: 'version'; version: number }
  /** A COPY reaches up to `neededBytes`, and the basis does not. */
  | { kind: 'short-basis'; neededBytes: number }
  /** The delta is intact, and what it rebuilt is not what it was made from. */
  | { kind: 'wrong-basis' };

/** A signature or a delta cannot be used. Whatever has been written from it must be thrown away. */
export class BadFile extends Error {
  constructor(readonly fault: Fault) {
    super(fault.kind === 'corrupt' ? `corrupt: ${fault.reason}` : fault.kind);
  }
}

export const corrupt = (reason: string): BadFile => new BadFile({ kind: 'corrupt', reason });
