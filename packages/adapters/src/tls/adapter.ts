/**
 * The client's end holds the ClientHello, and notes its name and protocols to the server's end. That opens its own TLS
 * and notes how it went. Only if all is well is the client shown a certificate of ours; else the server's end connects
 * anew, the ClientHello goes on unchanged, and the client meets the server as it is.
 */
import { type ClientHello, isDnsName, MAX_CLIENT_HELLO_BYTES, readClientHello } from '@wanopt/config/plain';
import { type Adapter, type Scene, startsWith } from '../adapter.js';
import { Broken } from '../pipe.js';
import { awaitGreeting, serviceOfGreeting, serviceOfRequest } from './ftps.js';
import { TlsLayer } from './layer.js';

const TLS_1_2 = 0x0303;
const MAX_PROTOCOLS_BYTES = 1024;
const MAX_CAUSE_LENGTH = 200;
/** Causes for which the server may simply be down. */
const NO_ANSWER = /connection ended|timed out|socket disconnected|reader is gone/;

/** The first word of a note. */
const NOTE = {
  open: 'tls',
  opened: 'opened',
  asked: 'asks-for-certificate',
  failed: 'failed',
  declined: 'declined',
  ftps: 'ftps',
};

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
  const hello = readClientHello(lan.in.peek()) as ClientHello;
  const name = hello.name.toLowerCase();
  const bypass = (): void => {
    site.label('tls-bypassed');
    site.count('tlsBypassed');
  };
  const options = await site.tls.serverFor(site, hello, lan.in.peek());
  if (!options || wan.in.hasNews) return bypass();

  const visit = site.tls.bypasses.visit(name, site.client, hello.protocols.length > 0);
  const layer = new TlsLayer(scene);
  try {
    site.note([NOTE.open, name, ...notable(hello.protocols)].join(' '));
    await bell.until(() => notes.length || wan.in.hasNews);
    const [verdict, ...words] = notes[0]?.split(' ') ?? [];
    if (verdict !== NOTE.opened) {
      bypass();
      if (verdict === NOTE.ftps) site.tls.skipFtps(site, name);
      if (verdict === NOTE.failed) await handleFailure(scene, name, words.join(' '));
      return;
    }
    site.tls.doubt(name, undefined);
    if (lan.in.ending === 'failure') throw new Broken('the client is gone');

    const hadLeft = lan.in.isOver;
    const failure = await layer.accept(options, hello, words[0]);
    if (failure && !hadLeft) visit.refused(failure);
    if (failure) throw new Broken(failure.message);
    void visit.watch(layer.plain.in, bell);
    await carry(scene, layer, { name, protocol: words[0] }, adapt);
  } finally {
    if (notes.includes(NOTE.asked)) site.tls.bypasses.addHost(name, 'client-certificate');
    layer.close();
    visit.end();
  }
}

/** The server's end has connected a second time. If the server does not take that, it is not tried for this client again. */
async function handleFailure({ site, lan, wan, bell }: Scene, name: string, cause: string): Promise<void> {
  site.tls.doubt(name, cause.replace(/[^ -~]/g, '?').slice(0, MAX_CAUSE_LENGTH));
  if (NO_ANSWER.test(cause)) return;
  await lan.in.copyTo(wan.out, lan.in.length);
  await bell.until(() => wan.in.hasNews || lan.in.hasNews);
  const isRefused = wan.in.isOver && !wan.in.totalBytes && !wan.in.isRefused;
  if (isRefused) site.tls.bypasses.addClient(name, site.client, 'one-connection');
}

async function beginAtServer(scene: Scene, adapt: Adapt): Promise<void> {
  const { site, notes } = scene;
  const [, name = '', ...protocols] = notes[0]!.split(' ');
  if (!isDnsName(name) || protocols.some(({ length }) => !length || length > 255))
    throw new Broken('the note is malformed');
  if (!site.mayStore) return site.note(NOTE.declined);
  const { services } = site.tls;
  if (services.isFtps(site.server, name, protocols)) {
    site.label('tls-bypassed');
    return site.note(NOTE.ftps);
  }
  const layer = new TlsLayer(scene);
  try {
    const outcome = await layer.connect(name, protocols, site.tls.serverTrust);
    if (!scene.isOpen()) throw new Broken('the server cannot be reached');
    const leaveAlone = (note: string): void => {
      site.note(note);
      site.label('tls-bypassed');
      scene.redial();
    };
    if (layer.wasAsked) return leaveAlone(NOTE.asked);
    if (outcome instanceof Error) return leaveAlone(`${NOTE.failed} ${causeOf(outcome)}`);
    // Implicit FTPS may be on any port, and only the server's greeting shows it.
    if (!outcome && !services.of(site.server, name)) {
      const service = await awaitGreeting(scene.bell, layer.plain.in, site.server, protocols);
      if (service) services.record(site.server, name, service);
      if (service === 'ftp') return leaveAlone(NOTE.ftps);
      if (layer.wasAsked) return leaveAlone(NOTE.asked);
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

/** Records what the port speaks, from the first bytes inside TLS. This also catches an FTP greeting that came late. */
async function learnService({ site, lan, wan, bell }: Scene, name: string): Promise<void> {
  const [fromClient, fromServer] = site.side === 'client' ? [lan.in, wan.in] : [wan.in, lan.in];
  await bell.until(() => fromClient.hasNews || fromServer.hasNews);
  if (!fromClient.length && (!fromServer.length || fromServer.isOver)) return;
  const service = fromServer.length
    ? serviceOfGreeting(fromServer.peek(), site.server)
    : serviceOfRequest(fromClient.peek());
  if (service !== 'incomplete') site.tls.services.record(site.server, name, service);
}

async function carry(scene: Scene, layer: TlsLayer, secure: NonNullable<Scene['secure']>, adapt: Adapt): Promise<void> {
  const { plain } = layer;
  scene.site.label('tls');
  scene.site.count('tlsOpened');
  const inside = async (): Promise<void> => {
    const inner = { ...scene, lan: plain, secure };
    if (secure.protocol) scene.site.tls.services.record(scene.site.server, secure.name, 'independent');
    else await learnService(inner, secure.name);
    await adapt(inner);
    await Promise.all([plain.in.drainTo(scene.wan.out), scene.wan.in.drainTo(plain.out)]);
  };
  await Promise.all([inside(), layer.send()]);
}
