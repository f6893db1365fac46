import { readSettings } from '@wanopt/config';
import { AdaptedSocket } from '../src/adapted-socket.js';
import { HttpCache } from '../src/http/cache.js';
import { TlsTerms } from '../src/tls/terms.js';

const WOULD_BLOCK = -1;
const FAILED = -2;
const AT_MARK = -3;
/** Added to a byte in a list, to show that it is urgent. */
export const URGENT = 256;

/** A LAN socket whose host is played by the test. */
export class FakeSocket {
  onReadable = () => {};
  onWritable = () => {};
  onFailure = () => {};
  error: string | undefined;
  unacknowledgedBytes = 0;
  written: number[] = [];
  hasEnded = false;
  #unread: number[] = [];
  #hasFin = false;

  receive(bytes: Iterable<number>): void {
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
    const mark = this.#unread.findIndex((byte) => byte >= URGENT);
    if (mark === 0) return AT_MARK;
    const bytes = this.#unread.splice(0, mark < 0 ? length : Math.min(length, mark));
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

  readUrgent(into: Uint8Array, at: number): number {
    into[at] = this.#unread.shift()! - URGENT;
    return 1;
  }

  writeUrgent(bytes: Uint8Array): number {
    this.written.push(URGENT + bytes[0]!);
    return 1;
  }

  end(): void {
    this.hasEnded = true;
  }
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
    spared: () => {},
  };
  const flow = { read: [] as number[], hasEnded: false, hasFailed: false, faults: [] as Error[] };
  const adapted = new AdaptedSocket(socket, site, { fault: (error) => flow.faults.push(error) });
  const buffer = Buffer.alloc(1000);
  adapted.onReadable = () => {
    let count;
    while ((count = adapted.read(buffer, 0, buffer.length)) > 0 || count === AT_MARK) {
      if (count > 0) flow.read.push(...buffer.subarray(0, count));
      else if (adapted.readUrgent(buffer, 0) === 1) flow.read.push(URGENT + buffer[0]!);
    }
    flow.hasEnded ||= count === 0;
    flow.hasFailed ||= count === FAILED;
  };
  adapted.onFailure = () => (flow.hasFailed ||= adapted.error !== undefined);
  adapted.opened();

  const unwritten: number[] = [];
  adapted.onWritable = () => {
    while (unwritten.length) {
      const byte = unwritten[0]!;
      const count = byte >= URGENT ? adapted.writeUrgent(Buffer.of(byte - URGENT)) : adapted.write(Buffer.of(byte));
      if (count < 1) return;
      unwritten.shift();
    }
  };
  /** Writes as a flow does: what is not taken waits for room. */
  const deliver = (bytes: Iterable<number>) => {
    unwritten.push(...bytes);
    adapted.onWritable();
  };
  return { socket, adapted, flow, deliver, memory: site.memory };
}
