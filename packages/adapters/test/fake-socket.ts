import { readSettings } from '@wanopt/config';
import { AdaptedSocket } from '../src/adapted-socket.js';
import { HttpCache } from '../src/http/cache.js';
import { TlsTerms } from '../src/tls/terms.js';

const WOULD_BLOCK = -1;
const FAILED = -2;

/** A LAN socket whose host is played by the test. */
export class FakeSocket {
  onReadable = () => {};
  onWritable = () => {};
  onFailure = () => {};
  error: string | undefined;
  unacknowledgedBytes = 0;
  written: number[] = [];
  #unread: number[] = [];
  #hasFin = false;

  receive(bytes: Buffer): void {
    this.#unread.push(...bytes);
    this.onReadable();
  }

  receiveFin(): void {
    this.#hasFin = true;
    this.onReadable();
  }

  receiveReset(): void {
    this.error = this.#hasFin ? 'EPIPE' : 'ECONNRESET';
    this.onFailure();
  }

  read(into: Uint8Array, at: number, length: number): number {
    const bytes = this.#unread.splice(0, length);
    into.set(bytes, at);
    if (bytes.length) return bytes.length;
    if (this.error) return FAILED;
    return this.#hasFin ? 0 : WOULD_BLOCK;
  }

  write(bytes: Uint8Array): number {
    if (this.error) return FAILED;
    this.written.push(...bytes);
    return bytes.length;
  }

  end(): void {}
}

/** An open `AdaptedSocket` over a `FakeSocket`. `flow` is what a flow that reads all that it can has seen. */
export function adaptFakeSocket(side: 'client' | 'server') {
  const socket = new FakeSocket();
  const site = {
    side,
    memory: { usedBytes: 0, allowanceBytes: Infinity },
    server: '192.0.2.1:80',
    client: '192.0.2.2',
    mayStore: true,
    settings: readSettings({}),
    cache: new HttpCache({ create: () => undefined }),
    tls: new TlsTerms(() => {}),
    label: () => {},
    count: () => {},
  };
  const flow = { read: [] as number[], hasEnded: false, hasFailed: false, faults: [] as Error[] };
  const adapted = new AdaptedSocket(socket, site, { fault: (error) => flow.faults.push(error) });
  const buffer = Buffer.alloc(1000);
  adapted.onReadable = () => {
    let count;
    while ((count = adapted.read(buffer, 0, buffer.length)) > 0) flow.read.push(...buffer.subarray(0, count));
    flow.hasEnded ||= count === 0;
    flow.hasFailed ||= count === FAILED;
  };
  adapted.onFailure = () => (flow.hasFailed ||= adapted.error !== undefined);
  adapted.opened();
  return { socket, adapted, flow, memory: site.memory };
}
