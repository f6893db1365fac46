import { type Adapter, type Site, startsWith } from './adapter.js';
import { Framer, type Framing, SMALL_MESSAGE_BYTES } from './framer.js';

const ANY = undefined;
const word = (value: number): number[] => [24, 16, 8, 0].map((shift) => (value >> shift) & 255);
/** RFC 5531: the mark of a whole record under 16 MiB, any id, CALL, version 2, and the program of NFS. */
const CALL = [0x80, ANY, ANY, ANY, ANY, ANY, ANY, ANY, ...word(0), ...word(2), ...word(100_003)];
/** Linux asks for a file's attributes after a WRITE, in the same call. */
const MAX_TRAILER_BYTES = 64;

/**
 * In READ and WRITE of versions 3 and 4 alike, the data is an XDR opaque that fills the rest of the record. So it starts
 * after the word that says most nearly how much is left.
 */
function dataIn(start: Buffer, recordBytes: number): { at: number; length: number } | undefined {
  let found: { at: number; length: number } | undefined;
  for (let at = 24, leastRest = MAX_TRAILER_BYTES; at <= SMALL_MESSAGE_BYTES; at += 4) {
    const length = start.readUInt32BE(at - 4);
    const rest = recordBytes - at - length;
    if (length && rest >= 0 && rest <= leastRest) [found, leastRest] = [{ at, length }, rest];
    if (leastRest < 4) break;
  }
  return found;
}

function* framing(site: Site): Framing {
  for (;;) {
    const recordBytes = 4 + ((yield { see: 4 }).readUInt32BE() & 0x7fff_ffff);
    if (recordBytes <= SMALL_MESSAGE_BYTES) {
      yield { header: recordBytes };
      continue;
    }
    const data = dataIn(yield { see: SMALL_MESSAGE_BYTES }, recordBytes);
    const { at, length } = data ?? { at: 4, length: recordBytes - 4 };
    if (data) site.count('nfsDataBytes', length);
    yield { header: at };
    yield { data: length };
    yield { header: recordBytes - at - length };
  }
}

/** NFS is deduplicated, and never changed. */
export const nfs: Adapter = {
  recognize: (bytes, { site }) => site.settings['nfs.enabled'] && startsWith(bytes, CALL),
  patienceMs: 20,
  run({ site, frame }) {
    site.label('nfs');
    site.count('nfsFlows');
    frame(new Framer(framing(site)));
  },
};
