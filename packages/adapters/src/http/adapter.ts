import type { Adapter } from '../adapter.js';
import { Framer } from '../framer.js';
import { Conversation } from './conversation.js';
import { httpFraming } from './framing.js';
import { MAX_HEAD_BYTES, REQUEST_LINE } from './head.js';

const USUAL_METHODS = ['GET ', 'HEAD ', 'POST ', 'PUT ', 'DELETE ', 'OPTIONS ', 'PATCH '];
/** What a request line may be, before its end. */
const UNFINISHED = /^[A-Z-]{1,24} [/h*][!-~]*( [HTP/1.0]{0,8}\r?)?$/;

export const http: Adapter = {
  recognize(bytes, { site, secure }) {
    if (site.proxied && !secure) return true;
    if (!site.settings['http.enabled'] || !(bytes[0]! >= 65 && bytes[0]! <= 90)) return false;
    const text = bytes.toString('latin1', 0, Math.min(MAX_HEAD_BYTES, bytes.indexOf(10) + 1 || bytes.length));
    if (REQUEST_LINE.test(text)) return true;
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
