export const MAGIC_BYTES = 4;
/** "WOSG" */
export const SIGNATURE_MAGIC = 0x574f5347;
/** librsync's only delta format. */
export const DELTA_MAGIC = 0x72730236;
/** One for each pair of a rolling sum and a strong hash that librsync offers. */
const RDIFF_SIGNATURE_MAGICS = [0x72730136, 0x72730137, 0x72730146, 0x72730147];

export type FileKind = 'signature' | 'delta' | 'rdiff-signature' | 'empty' | 'other';

/** What a file is, by its first `MAGIC_BYTES`, or by all of it if it is shorter. */
export function kindOf(start: Buffer): FileKind {
  if (start.length < MAGIC_BYTES) return start.length ? 'other' : 'empty';
  const magic = start.readUInt32BE(0);
  if (magic === SIGNATURE_MAGIC) return 'signature';
  if (magic === DELTA_MAGIC) return 'delta';
  return RDIFF_SIGNATURE_MAGICS.includes(magic) ? 'rdiff-signature' : 'other';
}
