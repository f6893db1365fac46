import { type Adapter, startsWith } from '../adapter.js';
import type { Label } from '../figures.js';
import { Framer, type Framing, SMALL_MESSAGE_BYTES } from '../framer.js';
import { frameAt, frameStartBytes } from './frames.js';
import { SmbRelay } from './relay.js';
import { COMMAND, HEADER_BYTES, LENGTH_BYTES, Message } from './wire.js';

const START = [0, undefined, undefined, undefined, undefined, ...Buffer.from('SMB')];

function* framing(label: (label: Label) => void): Framing {
  for (;;) {
    const startBytes = frameStartBytes(yield { see: LENGTH_BYTES });
    const frame = frameAt(yield { see: startBytes });
    yield { header: LENGTH_BYTES };
    if (frame.kind === 'encrypted' || frame.kind === 'compressed') label(`smb-${frame.kind}`);
    let left = frame.length;
    while (frame.kind === 'plain' && left >= HEADER_BYTES) {
      const message = new Message(yield { see: Math.min(left, HEADER_BYTES + 8) });
      const length = Math.min(left, Math.max(HEADER_BYTES, message.nextAt || left));
      const { data, command } = message;
      // An unsigned session may still sign how it begins.
      if (command >= COMMAND.create && command <= COMMAND.write && !message.isInterim)
        label(message.is('signed') ? 'smb-signed' : 'smb');
      const rest =
        length <= SMALL_MESSAGE_BYTES ? { at: length, length: 0 } : { at: HEADER_BYTES, length: length - HEADER_BYTES };
      const part = data && data.at + data.length <= length ? data : rest;
      yield { header: part.at };
      yield { data: part.length };
      yield { header: length - part.at - part.length };
      left -= length;
    }
    yield { data: left };
  }
}

export const smb: Adapter = {
  recognize: (bytes, { site }) => site.settings['smb.enabled'] && startsWith(bytes, START),
  patienceMs: 20,
  async run(scene) {
    const { site } = scene;
    const relay = site.side === 'client' && site.settings['smb.readAhead'] ? new SmbRelay(scene) : undefined;
    site.label('smb');
    site.count('smbFlows');
    scene.frame(
      new Framer(framing((label) => site.label(label === 'smb' && relay?.hasReadAhead ? 'smb-read-ahead' : label))),
    );
    await relay?.run();
  },
};
