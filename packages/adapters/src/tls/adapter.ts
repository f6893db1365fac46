/**
 * The client's end holds the ClientHello, and notes its name and protocols to the server's end. That opens its own TLS
 * and notes how it went. Only if all is well is the client shown a certificate of ours; else the server's end connects
 * anew, the ClientHello goes on unchanged, and the client meets the server as it is.
 */
import { isDnsName, MAX_CLIENT_HELLO_BYTES, readClientHello } from '@wanopt/config/plain';
import { type Adapter, type Scene, startsWith } from '../adapter.js';
import { Broken } from '../pipe.js';
import { TlsLayer } from './layer.js';

const TLS_1_2 = 0x0303;
const MAX_PROTOCOLS_BYTES = 1024;
const MAX_CAUSE_LENGTH = 200;

/** The first word of a note. */
const NOTE = { open: 'tls', opened: 'opened', asked: 'asks-for-certificate', failed: 'failed', declined: 'declined' };

type Adapt = (scene: Scene) => Promise<void>;

export const tls = (adapt: Adapt): Adapter => ({
  recognize(bytes, { site, secure, notes }) {
    if (secure) return false;
    if (site.side === 'server') return notes[0]?.startsWith(`${NOTE.open} `) ?? false;
    if (!site.tls.isOn || !site.mayStore || !startsWith(bytes, [22, 3])) return false;
    const hello = readClientHello(bytes.subarray(0, MAX_CLIENT_HELLO_BYTES));
    if (typeof hello === 'string') return hello === 'incomplete' && 'more';
    return hello.version >= TLS_1_2 && site.tls.lists(hello.name.toLowerCase());
  },
  patienceMs: 10_000,
  run(scene) {
    scene.rewrite('encryption');
    return scene.site.side === 'client' ? endAtClient(scene, adapt) : beginAtServer(scene, adapt);
  },
});

/** Those that a note can carry. */
function notable(protocols: string[]): string[] {
  let roomBytes = MAX_PROTOCOLS_BYTES;
  return protocols.filter((protocol) => {
    const fits = /^[!-~]+$/.test(protocol) && protocol.length < roomBytes;
    if (fits) roomBytes -= protocol.length + 1;
    return fits;
  });
}

async function endAtClient(scene: Scene, adapt: Adapt): Promise<void> {
  const { site, lan, wan, bell, notes } = scene;
  const hello = readClientHello(lan.in.peek()) as { name: string; protocols: string[] };
  const name = hello.name.toLowerCase();
  const bypass = (): void => (site.label('tls-bypassed'), site.count('tlsBypassed'));
  const identity = await site.tls.identityFor(name);
  if (!identity || wan.in.hasNews) return bypass();

  const visit = site.tls.visit(site.client, name, hello.protocols.length > 0);
  const layer = new TlsLayer(scene);
  try {
    site.note([NOTE.open, name, ...notable(hello.protocols)].join(' '));
    await bell.until(() => notes.length || wan.in.hasNews);
    const [verdict, ...words] = notes[0]?.split(' ') ?? [];
    if (verdict === NOTE.failed)
      site.tls.doubt(
        name,
        words
          .join(' ')
          .replace(/[^ -~]/g, '?')
          .slice(0, MAX_CAUSE_LENGTH),
      );
    if (verdict !== NOTE.opened) return bypass();
    site.tls.doubt(name, undefined);
    if (lan.in.ending === 'failure') throw new Broken('the client is gone');

    const hadLeft = lan.in.isOver;
    const failure = await layer.accept(identity, words[0]);
    if (failure && !hadLeft) visit.refused(failure);
    if (failure) throw new Broken(failure.message);
    void visit.watch(layer.plain.in, bell);
    await carry(scene, layer, { name, protocol: words[0] }, adapt);
  } finally {
    if (notes.includes(NOTE.asked)) site.tls.bypass(name, 'client-certificate');
    layer.close();
    visit.end();
  }
}

async function beginAtServer(scene: Scene, adapt: Adapt): Promise<void> {
  const { site, notes } = scene;
  const [, name = '', ...protocols] = notes[0]!.split(' ');
  if (!isDnsName(name) || protocols.some(({ length }) => !length || length > 255))
    throw new Broken('the note is malformed');
  if (!site.mayStore) return site.note(NOTE.declined);
  const layer = new TlsLayer(scene);
  try {
    const outcome = await layer.connect(name, protocols, site.tls.serverTrust);
    if (!scene.isOpen()) throw new Broken('the server cannot be reached');
    if (layer.wasAsked || outcome instanceof Error) {
      site.note(layer.wasAsked ? NOTE.asked : `${NOTE.failed} ${causeOf(outcome as Error)}`);
      site.label('tls-bypassed');
      return scene.redial();
    }
    site.note(outcome ? `${NOTE.opened} ${outcome}` : NOTE.opened);
    // TLS 1.2 lets it ask later. It then gets no certificate, on this one connection.
    layer.onAsked = () => site.note(NOTE.asked);
    await carry(scene, layer, { name, protocol: outcome }, adapt);
  } finally {
    layer.close();
  }
}

const causeOf = (error: Error & { reason?: string }): string =>
  (error.reason ?? error.message).slice(0, MAX_CAUSE_LENGTH);

async function carry(scene: Scene, layer: TlsLayer, secure: Scene['secure'], adapt: Adapt): Promise<void> {
  const { plain } = layer;
  scene.site.label('tls');
  scene.site.count('tlsOpened');
  const inside = async (): Promise<void> => {
    await adapt({ ...scene, lan: plain, secure });
    await Promise.all([plain.in.drainTo(scene.wan.out), scene.wan.in.drainTo(plain.out)]);
  };
  await Promise.all([inside(), layer.send()]);
}
