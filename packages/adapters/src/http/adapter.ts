import type { Adapter } from '../adapter.js';
import { Framer } from '../framer.js';
import { Conversation } from './conversation.js';
import { httpFraming } from './framing.js';
import { blankLinesLength, MAX_HEAD_BYTES, parseRequestLine } from './head.js';

const USUAL_METHODS = ['GET ', 'HEAD ', 'POST ', 'PUT ', 'DELETE ', 'OPTIONS ', 'PATCH '];
/** What a request line may be, before its end. */
const UNFINISHED = /^[A-Z_-]{1,24} [/h*][!-~\x80-\xff]*( [HTP/1.0]{0,8}\r?)?$/;
/** The cache has to see a write, however slowly the rest of its first line comes. */
const WRITE_START = /^(PUT|POST|PATCH|DELETE|MOVE|COPY|MKCOL) \/[^\n]*$/;

export const http: Adapter = {
  recognize(bytes, { site, secure }) {
    if (site.proxied && !secure) return true;
    if (!site.settings['http.enabled']) return false;
    const start = blankLinesLength(bytes);
    if (!/[a-z]/i.test(bytes.toString('latin1', start, start + 1))) return false;
    const text = bytes.toString(
      'latin1',
      start,
      Math.min(MAX_HEAD_BYTES, bytes.indexOf(10, start) + 1 || bytes.length),
    );
    if (text.endsWith('\n') ? parseRequestLine(text) : WRITE_START.test(text)) return true;
    const mayBe = USUAL_METHODS.some((method) => method.startsWith(text)) || UNFINISHED.test(text);
    return mayBe && bytes.length < MAX_HEAD_BYTES && 'more';
  },
  patienceMs: 100,
  async run(scene) {
    const isClientHere = scene.site.side === 'client';
    scene.site.label(scene.secure ? 'tls-http' : 'http');
    scene.frame(new Framer(httpFraming(isClientHere)));
    if (isClientHere) await new Conversation(scene).run();
  },
};
