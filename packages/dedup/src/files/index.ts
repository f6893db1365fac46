/** Signature, delta and patch for whole files. The caller does the I/O, and its errors pass through unchanged. */
export { BadFile, type Fault } from './bad-file.js';
export { deltaFromBasis } from './basis-delta.js';
export { decodeTrailer, TRAILER_BYTES } from './delta-format.js';
export type { DeltaSummary } from './delta-writer.js';
export { type FileKind, kindOf, MAGIC_BYTES } from './magic.js';
export { patch, type PatchSummary } from './patch.js';
export { deltaFromSignature } from './signature-delta.js';
export { readSignature, type SignatureSummary, writeSignature } from './signature-format.js';
export type { SignatureTable } from './signature-table.js';
export type { ReadAt, Sink, Source } from './streams.js';
