import { type Adapter, startsWith } from './adapter.js';
import { Framer, type Framing, SMALL_MESSAGE_BYTES } from './framer.js';

/** RFC 9113, sections 3.4 and 4.1. */
const PREFACE = [...Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n')];
const FRAME_HEADER_BYTES = 9;
const DATA = 0;

function* framing(isClient: boolean): Framing {
  if (isClient) yield { header: PREFACE.length };
  for (;;) {
    const frame = yield { see: FRAME_HEADER_BYTES };
    const [length, type] = [frame.readUIntBE(0, 3), frame[3]];
    yield { header: FRAME_HEADER_BYTES };
    yield type !== DATA && length <= SMALL_MESSAGE_BYTES ? { header: length } : { data: length };
  }
}

/** HTTP/2 is deduplicated, and never changed. */
export const http2: Adapter = {
  recognize: (bytes, { site }) => site.settings['http.enabled'] && startsWith(bytes, PREFACE),
  patienceMs: 100,
  run({ site, secure, frame }) {
    site.label(secure ? 'tls-http2' : 'http2');
    frame(new Framer(framing(site.side === 'client')));
  },
};
