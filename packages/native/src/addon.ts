import { createRequire } from 'node:module';
import type { Loops } from './loops.js';

export interface Endpoint {
  /** An IP address as text, without brackets. An IPv4 address is never in its IPv6-mapped form. */
  host: string;
  port: number;
}

type Constant =
  | `AF_${'INET' | 'INET6' | 'NETLINK' | 'PACKET' | 'UNIX'}`
  | `SOCK_${'DGRAM' | 'RAW' | 'STREAM'}`
  | `MSG_${'OOB' | 'PEEK'}`
  | 'SOL_SOCKET'
  | `SO_${'BINDTODEVICE' | 'ERROR' | 'KEEPALIVE' | 'LINGER' | 'MARK' | 'OOBINLINE' | 'PRIORITY' | 'REUSEADDR'}`
  | `SO_${'RCV' | 'SND'}BUF${'' | 'FORCE'}`
  | `IPPROTO_${'IP' | 'TCP' | 'IPV6'}`
  | `TCP_${'CONGESTION' | 'INFO' | 'INQ' | 'KEEPCNT' | 'KEEPIDLE' | 'KEEPINTVL' | 'MAXSEG' | 'NODELAY' | 'NOTSENT_LOWAT'}`
  | `IPV6_${'TCLASS' | 'V6ONLY'}`
  | 'IP_TOS'
  | `${'IP' | 'IPV6'}_${'MTU_DISCOVER' | 'PMTUDISC_PROBE' | 'TRANSPARENT'}`
  | `EPOLL${'IN' | 'PRI' | 'OUT' | 'ERR' | 'HUP' | 'RDHUP'}`;

/** Each call returns its result, or minus errno. */
interface SystemCalls {
  socket(family: number, type: number, protocol: number): number;
  bind(fd: number, host: string, port: number): number;
  connect(fd: number, host: string, port: number): number;
  startLookup(name: string): number;
  bindTo(fd: number, sockaddr: Uint8Array): number;
  sendTo(fd: number, bytes: Uint8Array, sockaddr: Uint8Array): number;
  address(fd: number, remote: 0 | 1): Endpoint | number;
  listen(fd: number): number;
  accept(fd: number): number;
  send(fd: number, bytes: Uint8Array, at: number, length: number, flags: number): number;
  recv(fd: number, bytes: Uint8Array, at: number, length: number, flags: number): number;
  recvCounting(fd: number, bytes: Uint8Array, at: number, length: number, queuedBytes: Int32Array): number;
  readiness(fd: number): number;
  atMark(fd: number): number;
  shutdown(fd: number): number;
  unacknowledged(fd: number): number;
  setsockopt(fd: number, level: number, name: number, value: Uint8Array): number;
  getsockopt(fd: number, level: number, name: number, value: Uint8Array): number;
  packAddress(host: string, port: number, sockaddr: Uint8Array): number;
  receiveFrom(fd: number, bytes: Uint8Array, sockaddr: Uint8Array): number;
  openTap(name: string): number;
  read(fd: number, bytes: Uint8Array): number;
  writePages(
    path: Uint8Array,
    key: Uint8Array,
    pages: Uint8Array[],
    places: Uint32Array,
    mayBypass: boolean,
  ): Promise<number>;
  startPoll(onEvents: (pairs: Int32Array) => void): number;
  watch(fd: number): number;
  unwatch(fd: number): void;
  close(fd: number): number;
}

export type TlsSession = { readonly brand: 'TlsSession' };

/** c/tls.c has each call's contract. */
interface Tls {
  tlsOpen(
    key: Uint8Array,
    certificate: Uint8Array,
    servername: string | undefined,
    recordsPerKey: number,
  ): TlsSession | undefined;
  tlsDecrypt(session: TlsSession, wire: Uint8Array, plain: Uint8Array): number;
  tlsEncrypt(session: TlsSession, plain: Uint8Array, wire: Uint8Array): number;
  tlsFailure(session: TlsSession): string | undefined;
  tlsPeerCertificate(session: TlsSession): Buffer | undefined;
  tlsExport(session: TlsSession, label: Uint8Array, secret: Uint8Array): void;
  tlsClose(session: TlsSession): void;
}

/** Each fills `page` from its record. False if that cannot be read, is damaged, or is the record of another page. */
interface Records {
  openPage(this: void, key: Uint8Array, offset: number, page: Uint8Array, record: Uint8Array): boolean;
  readPage(
    this: void,
    key: Uint8Array,
    offset: number,
    page: Uint8Array,
    fd: number,
    filePosition: number,
    recordBytes: number,
  ): boolean;
}

interface Heap {
  tuneHeap(this: void): void;
  /** Returns free memory to the system. */
  trimHeap(this: void): void;
}

export const addon = createRequire(import.meta.url)('../build/Release/wanopt.node') as Loops &
  Heap &
  Records &
  SystemCalls &
  Tls &
  Record<Constant, number>;
