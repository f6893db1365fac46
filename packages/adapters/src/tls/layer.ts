import { X509Certificate } from 'node:crypto';
import { Duplex } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { connect, createServer, type SecureContext, type TlsOptions, type TLSSocket } from 'node:tls';
import type { ClientHello } from '@wanopt/config/plain';
import type { Channel, Scene } from '../adapter.js';
import { offersTls13 } from './hello.js';

const FEED_BYTES = 64 * 1024;
const HANDSHAKE_MS = 30_000;

/** A stream that ends with no close_notify may have been cut, so it is ended in the same way at the other end. */
const ABRUPT = 'abrupt';

/** As strictly as any client: Node alone would take a common name, and a wildcard within a label. */
function checkName(name: string, { raw }: { raw: Buffer }): Error | undefined {
  const isNamed = new X509Certificate(raw).checkHost(name, { subject: 'never', partialWildcards: false });
  return isNamed ? undefined : new Error("the name is not among the certificate's alternative names");
}

/** One TLS session on a flow's LAN connection. */
export class TlsLayer {
  /** What is inside it. */
  readonly plain: Channel;
  /** As a client: the server has asked for our certificate. */
  wasAsked = false;
  onAsked = (): void => {};
  readonly #scene: Scene;
  readonly #raw: Channel;
  readonly #wire: Duplex;
  #socket: TLSSocket | undefined;
  #isClient = false;
  #isSecure = false;
  #failure: Error | undefined;

  constructor(scene: Scene) {
    this.#scene = scene;
    this.plain = scene.channel();
    const raw = (this.#raw = { ...scene.lan });
    this.#wire = new Duplex({
      read: () => {},
      write: (chunk: Buffer, _, done) => void raw.out.write(chunk).then(() => done(), done),
      final: (done) => done(),
    }).on('error', (error) => this.#fail(error));
  }

  /** Resolves with the protocol that was agreed, or with why the handshake failed. */
  async connect(name: string, protocols: string[], secureContext: SecureContext): Promise<Error | string | undefined> {
    const ALPNProtocols = protocols.length ? protocols : undefined;
    // Said outright, since the environment can change the default.
    const socket = connect({
      socket: this.#wire,
      servername: name,
      ALPNProtocols,
      secureContext,
      rejectUnauthorized: true,
      checkServerIdentity: checkName,
    });
    this.#isClient = true;
    this.#use(socket.once('secureConnect', () => this.#secured()));
    return (await this.#handshake()) ?? (socket.alpnProtocol || undefined);
  }

  /** Resolves with why the handshake failed, if it did. */
  accept(options: TlsOptions, hello: ClientHello, protocol: string | undefined): Promise<Error | undefined> {
    const server = createServer({ ...options, ALPNProtocols: protocol ? [protocol] : undefined });
    const { sessions } = this.#scene.site.tls;
    // TLS 1.3 resumes by tickets alone.
    if (!offersTls13(hello)) {
      server.on('resumeSession', (id, done) => done(null, sessions.find(hello.name, id) ?? null));
      server.on('newSession', (id, session, done) => {
        sessions.store(hello.name, id, session);
        done();
      });
    }
    server
      .on('secureConnection', (socket) => (this.#use(socket), this.#secured()))
      .on('tlsClientError', (error) => this.#fail(error))
      .emit('connection', this.#wire);
    return this.#handshake();
  }

  /** Encrypts what is written to `plain`, until that ends. */
  async send(): Promise<void> {
    const { plain } = this;
    const socket = this.#socket!;
    const completion = (start: (done: () => void) => void): Promise<boolean> => {
      let isDone = false;
      start(() => ((isDone = true), this.#scene.bell.ring()));
      return this.#scene.bell.until(() => isDone || this.#failure || this.#raw.out.isOver);
    };
    for (let bytes; (bytes = await plain.out.read()).length;) {
      if (this.#failure) this.#raw.out.finish('failure');
      else await completion((done) => socket.write(bytes, done));
    }
    const isClean = plain.out.ending === 'end' && !this.#failure;
    if (isClean && !this.#scene.notes.includes(ABRUPT)) await completion((done) => socket.end(done));
    this.#raw.out.finish(isClean ? 'end' : 'failure');
  }

  close(): void {
    this.#fail(new Error('closed'));
    this.#socket?.destroy();
    this.#wire.destroy();
  }

  #use(socket: TLSSocket): void {
    this.#socket = socket
      .on('data', (bytes: Buffer) => this.plain.in.push(bytes))
      .on('end', () => this.plain.in.finish('end'))
      .on('error', (error: Error) => this.#fail(error));
  }

  #secured(): void {
    this.#isSecure = true;
    this.#noticeAsking();
    this.#scene.bell.ring();
  }

  /** A client learns of signature algorithms only from a CertificateRequest. */
  #noticeAsking(): void {
    if (!this.#isClient || this.wasAsked || !this.#socket?.getSharedSigalgs()?.length) return;
    this.wasAsked = true;
    this.onAsked();
  }

  async #handshake(): Promise<Error | undefined> {
    void this.#feed();
    await this.#scene.bell.until(() => this.#isSecure || this.#failure, HANDSHAKE_MS);
    return this.#isSecure ? undefined : (this.#failure ?? new Error('the handshake timed out'));
  }

  /** The session never sees the end of the connection, so that its own end always means close_notify. */
  async #feed(): Promise<void> {
    const [{ plain }, raw] = [this, this.#raw];
    for (;;) {
      await this.#scene.bell.until(() => this.#failure || (raw.in.length ? plain.in.room : raw.in.isOver));
      if (this.#failure) return;
      if (!raw.in.length) break;
      this.#wire.push(raw.in.take(FEED_BYTES));
      await nextTurn();
      this.#noticeAsking();
    }
    await nextTurn();
    if (!this.#isSecure || raw.in.ending === 'failure') return this.#fail(new Error('the connection ended'));
    if (!plain.in.isOver) this.#scene.site.note(ABRUPT);
    plain.in.finish('end');
  }

  #fail(error: Error): void {
    this.#failure ??= error;
    this.plain.in.finish('failure');
  }
}
