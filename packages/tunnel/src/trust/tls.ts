import { lookup } from 'node:dns/promises';
import { type ConnectOptions, type Endpoint, markPackets, type PacketMarks } from '@wanopt/native';
import { routeBy, Socket, type TcpFigures, tcpFigures, TlsSocket } from '@wanopt/native';
import type { Transport } from '../lane.js';
import { fingerprintOf, type Identity } from './identity.js';

const CONNECT_TIMEOUT_MS = 4000;
const HANDSHAKE_TIMEOUT_MS = 10_000;
// The kernel holds no more than this unsent, so that the lane feels a slow link and can still choose what goes next.
const UNSENT_BYTES = 128 * 1024;

/** How to connect. With a `family`, a name's other addresses are not tried. `marks` are those of the TLS handshake. */
type Way = Omit<ConnectOptions, 'as'> & { family?: 4 | 6; marks?: PacketMarks };

/** The other end is there, but is not who it should be. */
export class WrongIdentity extends Error {}

/** A mutual TLS 1.3 connection. The other end has proved that it holds the key of `fingerprint`, whoever that is. */
export class TlsTransport implements Transport {
  fingerprint = '';
  /** For the keys of the channel. It is taken at once, since a connection that has failed gives none. */
  secret: Buffer = Buffer.alloc(0);
  readonly congestionControl: string;
  readonly remote: Endpoint | undefined;
  readonly local: Endpoint | undefined;
  readonly #socket: Socket;
  readonly #tls: TlsSocket;

  private constructor(socket: Socket, { key, certificate }: Identity, servername?: string, remote = socket.remote) {
    socket.limitUnsent(UNSENT_BYTES);
    this.congestionControl = socket.preferCongestionControl('bbr');
    this.remote = remote;
    this.local = socket.local;
    this.#socket = socket;
    this.#tls = new TlsSocket(socket, { key, certificate, servername });
  }

  /** Takes over an accepted descriptor. `from` is where it really comes from, if through a proxy. */
  static async accept(fd: number, own: Identity, from?: Endpoint): Promise<TlsTransport> {
    return new TlsTransport(new Socket(fd), own, undefined, from).#handshake();
  }

  /** Rejects with `WrongIdentity`, having sent nothing but the handshake, unless `fingerprint`, or one of several, answers. */
  static async dial(
    address: Endpoint,
    { servername, fingerprint, marks, ...way }: { servername: string; fingerprint: string | string[] } & Way,
    own: Identity,
  ): Promise<TlsTransport> {
    const socket = await connectToAny(address, way);
    if (marks) markPackets(socket.fd, marks);
    const transport = await new TlsTransport(socket, own, servername).#handshake();
    if ([fingerprint].flat().includes(transport.fingerprint)) return transport;
    transport.close();
    throw new WrongIdentity('another appliance answers there');
  }

  /** All that the socket has carried, both ways and TLS included. */
  get carriedBytes(): { sent: number; received: number } {
    return this.#tls.carriedBytes;
  }

  /** `routeMark` chooses the route from now on. */
  mark(marks: PacketMarks, routeMark: number): void {
    if (!this.#tls.isOpen) return;
    markPackets(this.#socket.fd, marks);
    routeBy(this.#socket.fd, routeMark);
  }

  figures(): TcpFigures | undefined {
    return this.#tls.isOpen ? tcpFigures(this.#socket.fd) : undefined;
  }

  limitUnsent(bytes: number): void {
    if (this.#tls.isOpen) this.#socket.limitUnsent(bytes);
  }

  start(onData: (chunk: Buffer) => void, onClose: (cause: string) => void): void {
    this.#tls.onClose = onClose;
    this.#tls.resume(onData);
  }

  write(bytes: Buffer, done: () => void): void {
    this.#tls.write(bytes, done);
  }

  close(): void {
    this.#tls.close();
  }

  #handshake(): Promise<this> {
    return new Promise((resolve, reject) => {
      const fail = (cause: string): void => {
        clearTimeout(timeout);
        this.close();
        reject(new Error(cause));
      };
      const timeout = setTimeout(fail, HANDSHAKE_TIMEOUT_MS, 'the TLS handshake timed out');
      this.#tls.onClose = (cause) => fail(`the TLS handshake failed: ${cause}`);
      this.#tls.onSecure = (certificate) => {
        clearTimeout(timeout);
        try {
          this.fingerprint = fingerprintOf(certificate);
          this.secret = this.#tls.exportSecret('EXPORTER-wanopt-datagrams', 32);
          resolve(this);
        } catch {
          fail("the other end's certificate cannot be read");
        }
      };
    });
  }
}

async function connectToAny({ host, port }: Endpoint, options: Way): Promise<Socket> {
  let failure: unknown;
  for (const { address } of await lookup(host, { all: true, family: options.family })) {
    try {
      return await connectTo({ host: address, port }, options);
    } catch (error) {
      failure = error;
    }
  }
  throw failure;
}

function connectTo(address: Endpoint, options: ConnectOptions): Promise<Socket> {
  return new Promise((resolve, reject) => {
    const socket = Socket.connect(address, options);
    const fail = (code = 'ETIMEDOUT'): void => {
      clearTimeout(timeout);
      socket.reset();
      reject(Object.assign(new Error(code), { code }));
    };
    const timeout = setTimeout(fail, CONNECT_TIMEOUT_MS);
    socket.onFailure = () => fail(socket.error);
    socket.onWritable = () => {
      clearTimeout(timeout);
      socket.onFailure = () => {};
      resolve(socket);
    };
  });
}
