/**
 * The self-check's three probes. In each, this module is the TCP of the simulated hosts, and the other end is a real
 * socket or the bridge itself. A probe resolves with whether it got through, and never rejects.
 */
import { randomInt } from 'node:crypto';
import { type Endpoint, RawSocket, Socket, SystemError } from '@wanopt/native';
import { addressBytes, macBytes } from '../addresses.js';
import { LOG_GROUP, MARK } from '../marks.js';
import { openLog } from '../packet-log.js';
import { endsOfTcp, readTcp, TCP_FLAG, type TcpEnds, tcpPacket, type TcpSegment } from '../packets.js';
import { CHECK_MAC, CHECK_PREFIX } from './rules.js';

export const PROBE_KINDS = ['accept', 'connect', 'forward'] as const;
export type ProbeKind = (typeof PROBE_KINDS)[number];

/** The server's port, which a firewall is the least likely to close. */
const SERVER_PORT = 443;
/** Each probe has a new client port, so that connection tracking judges it afresh. They lie above Linux's own. */
const CLIENT_PORTS = { first: 61_000, ofEachKind: 1000 };
/** A step is counted in turns of the event loop as well as in time, so that a thread that was paused does not fail it. */
const STEP = { ticks: 6, tickMs: 25 };
const ETHERNET_HEADER_BYTES = 14;
const MAX_DATA_BYTES = 1400;
const MAX_HEADER_BYTES = 60;

const { syn: SYN, ack: ACK, rst: RST } = TCP_FLAG;

/** Which probe a packet between these ports belongs to. */
export function probeKindOf(ports: [number, number]): ProbeKind | undefined {
  return PROBE_KINDS[Math.floor((Math.max(...ports) - CLIENT_PORTS.first) / CLIENT_PORTS.ofEachKind)];
}

export interface ProbeTarget {
  /** The interface index of the injector. */
  injector: number;
  mtu: number;
  lanHost: string;
  /** An address at another site. */
  farHost: string;
}

interface Captured extends TcpSegment {
  packet: Buffer;
}

/** One probe that is under way. */
class Exchange {
  readonly captured: Captured[] = [];
  socket: Socket | undefined;
  #onProgress = (): void => {};

  capture(segment: Captured): void {
    this.captured.push(segment);
    this.#onProgress();
  }

  adopt(socket: Socket): Socket {
    this.socket = socket;
    socket.onReadable = () => this.#onProgress();
    this.#onProgress();
    return socket;
  }

  /** Resolves with the first answer of `look`, or with undefined if there is none in time. */
  until<T>(look: () => T | undefined | false): Promise<T | undefined> {
    return new Promise((resolve) => {
      let ticks = 0;
      const timer = setInterval(() => ++ticks >= STEP.ticks && settle(undefined), STEP.tickMs);
      const settle = (found: T | undefined): void => {
        clearInterval(timer);
        this.#onProgress = () => {};
        resolve(found);
      };
      this.#onProgress = () => {
        const found = look();
        if (found) settle(found);
      };
      this.#onProgress();
    });
  }

  untilCaptured(flags: number): Promise<Captured | undefined> {
    return this.until(() => this.captured.find((segment) => (segment.flags & (SYN | ACK | RST)) === flags));
  }
}

const endOf = ({ host, port }: Endpoint): TcpEnds['source'] => ({ address: addressBytes(host), port });
const reversed = ({ source, destination }: TcpEnds): TcpEnds => ({ source: destination, destination: source });
const hasEnds = ({ packet }: Captured, ends: TcpEnds): boolean =>
  (['source', 'destination'] as const).every((end) => {
    const { address, port } = endsOfTcp(packet)[end];
    return port === ends[end].port && address.equals(ends[end].address);
  });

export class Probes {
  readonly #mac: string;
  readonly #deliver: (packet: Buffer) => void;
  readonly #log: RawSocket;
  readonly #frames: RawSocket;
  /** By the client's port. */
  readonly #exchanges = new Map<number, Exchange>();
  readonly #counts = { accept: 0, connect: 0, forward: 0 };
  #lanHosts = new Set<string>();
  /** A probe that is under way then runs out, and sends nothing more. */
  #isClosed = false;

  /** `mac` is the bridge's, and `deliver` gives a packet to this host's own stack, as is done with a held SYN. */
  constructor(mac: string, deliver: (packet: Buffer) => void) {
    this.#mac = mac;
    this.#deliver = (packet) => {
      if (!this.#isClosed) deliver(packet);
    };
    // At a port's egress, the log has the whole frame.
    this.#log = openLog(LOG_GROUP.check, [CHECK_PREFIX], ({ packet: frame }) => {
      const packet = Buffer.from(frame.subarray(ETHERNET_HEADER_BYTES));
      const segment = readTcp(packet);
      const clientPort = segment && Math.max(segment.source.port, segment.destination.port);
      if (clientPort) this.#exchanges.get(clientPort)?.capture({ ...segment, packet });
    });
    try {
      this.#frames = new RawSocket('packet', 0);
    } catch (error) {
      this.#log.close();
      throw error;
    }
  }

  async run(kind: ProbeKind, target: ProbeTarget): Promise<boolean> {
    const { first, ofEachKind } = CLIENT_PORTS;
    const port = first + PROBE_KINDS.indexOf(kind) * ofEachKind + (this.#counts[kind]++ % ofEachKind);
    const exchange = new Exchange();
    this.#exchanges.set(port, exchange);
    this.#lanHosts.add(target.lanHost);
    try {
      if (kind === 'accept') return await this.#accept(exchange, target, port);
      if (kind === 'connect') return await this.#connect(exchange, target, port);
      return await this.#forward(exchange, target, port);
    } catch (error) {
      if (error instanceof SystemError) return false;
      throw error;
    } finally {
      exchange.socket?.reset();
      this.#exchanges.delete(port);
    }
  }

  /** Takes a connection that the listener has accepted, if it is a probe's. */
  claim(socket: Socket, client: Endpoint): boolean {
    const exchange = this.#lanHosts.has(client.host) ? this.#exchanges.get(client.port) : undefined;
    exchange?.adopt(socket);
    return exchange !== undefined;
  }

  close(): void {
    this.#isClosed = true;
    this.#log.close();
    this.#frames.close();
  }

  /** As at a client's site: the listener accepts a connection from the LAN to a far server. */
  async #accept(exchange: Exchange, target: ProbeTarget, port: number): Promise<boolean> {
    const ends = {
      source: endOf({ host: target.lanHost, port }),
      destination: endOf({ host: target.farHost, port: SERVER_PORT }),
    };
    const sequence = randomInt(2 ** 31);
    this.#deliver(tcpPacket(ends, { flags: SYN, sequence, maxSegmentBytes: MAX_DATA_BYTES }));
    const answer = await exchange.untilCaptured(SYN | ACK);
    if (answer && hasEnds(answer, reversed(ends))) {
      const numbers = { sequence: sequence + 1, acknowledgement: answer.sequence + 1 };
      this.#inject(target, 'lan', this.#mac, tcpPacket(ends, { flags: ACK, ...numbers }));
      if (await exchange.until(() => exchange.socket)) return this.#exchangeData(exchange, target, ends, numbers);
    }
    // Or the listener would go on sending its answer.
    this.#deliver(tcpPacket(ends, { flags: RST, sequence: sequence + 1 }));
    return false;
  }

  /** As at a server's site: a socket with a far client's address connects to a server on the LAN. */
  async #connect(exchange: Exchange, target: ProbeTarget, port: number): Promise<boolean> {
    const server = { host: target.lanHost, port: SERVER_PORT };
    const client = { host: target.farHost, port };
    const ends = { source: endOf(server), destination: endOf(client) };
    exchange.adopt(Socket.connect(server, { as: { ...client, mark: MARK.socket } }));
    const request = await exchange.untilCaptured(SYN);
    if (!request || !hasEnds(request, reversed(ends))) return false;
    const sequence = randomInt(2 ** 31);
    const acknowledgement = request.sequence + 1;
    const answer = { flags: SYN | ACK, sequence, acknowledgement, maxSegmentBytes: MAX_DATA_BYTES };
    this.#inject(target, 'lan', this.#mac, tcpPacket(ends, answer));
    if (!(await exchange.untilCaptured(ACK))) return false;
    return this.#exchangeData(exchange, target, ends, { sequence: sequence + 1, acknowledgement });
  }

  /** Sends a full-sized segment from the LAN to the socket, and one back. */
  async #exchangeData(
    exchange: Exchange,
    target: ProbeTarget,
    ends: TcpEnds,
    numbers: { sequence: number; acknowledgement: number },
  ): Promise<boolean> {
    const socket = exchange.socket!;
    const data = Buffer.alloc(Math.min(MAX_DATA_BYTES, target.mtu - MAX_HEADER_BYTES), 'wanopt self-check ');
    const received = Buffer.alloc(data.length);
    this.#inject(target, 'lan', this.#mac, tcpPacket(ends, { flags: ACK, ...numbers, data }));
    await exchange.until(() => socket.read(received, 0, received.length) > 0);
    if (!received.equals(data)) return false;
    socket.write(data);
    const echo = await exchange.until(() => exchange.captured.find(({ payloadBytes }) => payloadBytes > 0));
    return echo !== undefined && hasEnds(echo, reversed(ends));
  }

  /** As a connection that passes: a SYN crosses the bridge towards the WAN, and its answer crosses back. */
  async #forward(exchange: Exchange, target: ProbeTarget, port: number): Promise<boolean> {
    const ends = {
      source: endOf({ host: target.lanHost, port }),
      destination: endOf({ host: target.farHost, port: SERVER_PORT }),
    };
    const sequence = randomInt(2 ** 31);
    this.#inject(target, 'lan', CHECK_MAC.wan, tcpPacket(ends, { flags: SYN, sequence }));
    const request = await exchange.untilCaptured(SYN);
    if (!request) return false;
    // The owner may translate addresses, so the answer goes to wherever the SYN seems to come from.
    const answer = { flags: SYN | ACK, sequence: 0, acknowledgement: request.sequence + 1 };
    this.#inject(target, 'wan', CHECK_MAC.lan, tcpPacket(reversed(endsOfTcp(request.packet)), answer));
    const hasCrossed = (await exchange.untilCaptured(SYN | ACK)) !== undefined;
    // This lets connection tracking forget it.
    this.#inject(target, 'lan', CHECK_MAC.wan, tcpPacket(ends, { flags: RST, sequence: sequence + 1 }));
    return hasCrossed;
  }

  #inject({ injector }: ProbeTarget, side: keyof typeof CHECK_MAC, toMac: string, packet: Buffer): void {
    if (this.#isClosed) return;
    const etherType = packet[0]! >> 4 === 6 ? Buffer.of(0x86, 0xdd) : Buffer.of(0x08, 0x00);
    // The rest of a sockaddr_ll: the protocol, then the interface.
    const address = Buffer.concat([etherType], 18);
    address.writeInt32LE(injector, 2);
    this.#frames.send(Buffer.concat([macBytes(toMac), macBytes(CHECK_MAC[side]), etherType, packet]), address);
  }
}
