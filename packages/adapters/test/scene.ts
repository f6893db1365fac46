import { readSettings } from '@wanopt/config';
import { adapt } from '../src/adapters.js';
import { HttpCache } from '../src/http/cache.js';
import { Bell, Pipe } from '../src/pipe.js';
import { TlsTerms } from '../src/tls/terms.js';

/** One end of a flow, with pipes for its two connections and a cache that has no disk. `done` follows both streams to their ends. */
export function stage(side, settings = {}) {
  const [bell, memory] = [new Bell(), { usedBytes: 0, allowanceBytes: Infinity }];
  const channel = () => ({ in: new Pipe(bell, memory), out: new Pipe(bell, memory) });
  const [lan, wan] = [channel(), channel()];
  const seen = { label: 'none', figures: {}, framer: undefined };
  const site = {
    ...{ side, memory, server: '192.0.2.1:80', client: '192.0.2.2', mayStore: true, settings: readSettings(settings) },
    cache: new HttpCache({ create: () => undefined }),
    tls: new TlsTerms(() => {}),
    label: (label) => (seen.label = label),
    count: (figure, amount = 1) => (seen.figures[figure] = (seen.figures[figure] ?? 0) + amount),
  };
  const frame = (framer) => (seen.framer = framer);
  const adapted = adapt({
    site,
    lan,
    wan,
    bell,
    channel,
    frame,
    isOpen: () => true,
    notes: [],
    rewrite: () => {},
    alone: { isAnswering: false },
  });
  const done = adapted.then(() => Promise.all([lan.in.drainTo(wan.out), wan.in.drainTo(lan.out)]));
  return { lan, wan, bell, memory, seen, done };
}

export async function allOf(pipe): Promise<Buffer> {
  const chunks = [];
  for (let chunk; (chunk = await pipe.read()).length;) chunks.push(chunk);
  return Buffer.concat(chunks);
}
