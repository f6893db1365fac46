import { Listener, RawSocket, SystemError } from '@wanopt/native';
import { HOLDING_BIT } from './hold-rules.js';
import { IP_VERSIONS, type IpVersion } from './ip-version.js';
import { ALIVE_MS, HEARTBEAT_MS, LOG_GROUP, MARK, SCOUT } from './marks.js';
import { type Memo, memoFrame } from './memo.js';
import { type LoggedPacket, openPacketLog } from './packet-log.js';
import { destinationOf, finished, refusalOf, withdrawalOf } from './packets.js';
import type { RulesetOptions } from './ruleset.js';
import { Probes } from './self-check/probes.js';

const IPPROTO_RAW = 255;
/** IEEE 802's first local experimental EtherType. The rules drop the frame before it leaves. */
const HEARTBEAT_TYPE = [0x88, 0xb5];

type SocketOfFamily = { ipv4: RawSocket; ipv6: RawSocket | undefined };

/** The bridge, or the interface of a one-armed appliance. */
export interface PathDevice {
  ifindex: number;
  mac: string;
}

const reversed = (header: Buffer): Buffer =>
  Buffer.concat([header.subarray(6, 12), header.subarray(0, 6), header.subarray(12)]);

/** A frame that the rules dropped, and that is ours to deal with. */
export interface HeldFrame {
  ethernetHeader: Buffer;
  packet: Buffer;
}

export const keepFrame = ({ ethernetHeader, packet }: LoggedPacket): HeldFrame => ({
  ethernetHeader: Buffer.from(ethernetHeader),
  packet: finished(packet),
});

/** The sockets at the other end of the rules: packets come in by the log, and go out to the bridge or to this host. */
export class PacketPath {
  readonly listenerPorts: RulesetOptions['listenerPorts'];
  readonly probes: Probes;
  readonly #open: { close(): void }[] = [];
  readonly #heldLog: RawSocket;
  readonly #frames: RawSocket;
  readonly #heartbeats: RawSocket;
  readonly #memos: RawSocket;
  readonly #local: SocketOfFamily;
  readonly #scouts: SocketOfFamily;
  readonly #bridge: Buffer;
  readonly #heartbeat: Buffer;
  readonly #isOneArmed: boolean;
  #heart: NodeJS.Timeout | undefined;
  #echoAtMs = -Infinity;
  #holds: (version: IpVersion) => boolean = () => false;

  constructor(
    { ifindex, mac }: PathDevice,
    isOneArmed: boolean,
    onPacket: (logged: LoggedPacket) => void,
    onConnection: (fd: number) => void,
  ) {
    const keep = <T extends { close(): void }>(resource: T): T => (this.#open.push(resource), resource);
    const listen = (host: string): number =>
      keep(new Listener({ host, port: 0 }, onConnection, MARK.socket)).address.port;
    const marked = (protocol: number, mark: number): SocketOfFamily => {
      const open = (family: 'ipv4' | 'ipv6'): RawSocket => {
        const socket = keep(new RawSocket(family, protocol));
        socket.setMark(mark);
        return socket;
      };
      return { ipv4: open('ipv4'), ipv6: this.listenerPorts.ipv6 ? open('ipv6') : undefined };
    };
    try {
      this.#heldLog = keep(
        openPacketLog(LOG_GROUP.held, (logged) => {
          if (logged.prefix === 'heartbeat') this.#echoAtMs = performance.now();
          else onPacket(logged);
        }),
      );
      keep(openPacketLog(LOG_GROUP.watched, onPacket));
      this.probes = keep(new Probes(mac, (packet) => this.deliver(packet)));
      this.#heartbeats = keep(new RawSocket('packet', 0));
      this.#heartbeats.setMark(MARK.heartbeat);
      this.#frames = keep(new RawSocket('packet', 0));
      this.#memos = keep(new RawSocket('packet', 0));
      this.#memos.setMark(MARK.memo);
      this.listenerPorts = { ipv4: listen('127.0.0.1'), ipv6: unlessUnsupported(() => listen('::1')) };
      this.#local = marked(IPPROTO_RAW, MARK.diverted);
      // By this the routing rules tell what we deliver from a look-up of a reverse path.
      for (const socket of Object.values(this.#local)) socket?.bindToDevice('lo');
      this.#scouts = marked(SCOUT.protocol, MARK.socket);
    } catch (error) {
      this.close();
      throw error;
    }
    this.#isOneArmed = isOneArmed;
    this.#bridge = Buffer.alloc(18);
    this.#bridge.writeInt32LE(ifindex, 2);
    const addresses = Buffer.from(`ffffffffffff${mac.replaceAll(':', '')}`, 'hex');
    this.#heartbeat = Buffer.concat([addresses, Buffer.from(HEARTBEAT_TYPE)], 60);
  }

  /** Whether heartbeats come back, which shows that the bridge forwards and the rules are in place. */
  get isAlive(): boolean {
    return performance.now() - this.#echoAtMs < ALIVE_MS;
  }

  /** How long the SYN that is being handed over may have waited for this thread. */
  get backlogMs(): number {
    return this.#heldLog.backlogMs;
  }

  /** The rules hold a family's SYNs only while this thread runs and `holds` says so. Call it once they are loaded. */
  startHeartbeat(holds: (version: IpVersion) => boolean): void {
    this.#holds = holds;
    this.#heart ??= setInterval(() => this.beat(), HEARTBEAT_MS);
    this.beat();
  }

  /** Tells the rules at once which families to hold. */
  beat(): void {
    this.#heartbeats.setPriority(IP_VERSIONS.filter(this.#holds).reduce((bits, held) => bits | HOLDING_BIT[held], 0));
    this.#heartbeat.copy(this.#bridge, 0, 12, 14);
    this.#heartbeats.send(this.#heartbeat, this.#bridge);
  }

  /** Sends a held frame on its way as it came; or, with one arm, back to the router that it came from. */
  release({ ethernetHeader, packet }: HeldFrame, how: 'passToWan' | 'passToLan' | 'toLan'): void {
    this.#sendFrame(MARK[how], Buffer.concat([this.#isOneArmed ? reversed(ethernetHeader) : ethernetHeader, packet]));
  }

  /** Answers a held SYN from the LAN as a closed port does. */
  refuse({ ethernetHeader, packet }: HeldFrame): void {
    this.#sendFrame(MARK.toLan, Buffer.concat([reversed(ethernetHeader), refusalOf(packet)]));
  }

  /** Has the rules hold no SYN from this frame's source for `SHED_MS`. It is in effect on return. */
  shed(frame: HeldFrame): void {
    this.#instruct(MARK.shed, frame);
  }

  /** Has the rules copy up the next packet of this SYN's connection that comes from the LAN. */
  awaitClient(frame: HeldFrame): void {
    this.#instruct(MARK.awaiting, frame);
  }

  /** Has the listener forget a SYN that was delivered, so that it does not send its answer again. */
  withdraw({ packet }: HeldFrame): void {
    this.deliver(withdrawalOf(packet));
  }

  /** Gives an IP packet to this host's own stack: a SYN for the listener, or an ICMP error for a socket. */
  deliver(packet: Buffer): void {
    sendTo(destinationOf(packet), this.#local, packet);
  }

  /** Sends a scout after one of our sockets' packets, by the same route. */
  scout(packet: Buffer): void {
    const magic = Buffer.alloc(4);
    magic.writeUInt32BE(SCOUT.magic);
    sendTo(destinationOf(packet), this.#scouts, magic);
  }

  /** It is in effect on return. */
  tell(memo: Memo): void {
    const frame = memoFrame(memo, this.#heartbeat.subarray(6, 12));
    frame.copy(this.#bridge, 0, 12, 14);
    this.#memos.setPriority(memo.classCode);
    this.#memos.send(frame, this.#bridge);
  }

  close(): void {
    clearInterval(this.#heart);
    for (const resource of this.#open.splice(0)) resource.close();
  }

  /** As a broadcast the frame reaches the rules on the LAN port, wherever the bridge has learnt its addresses to be. */
  #instruct(mark: number, { ethernetHeader, packet }: HeldFrame): void {
    this.#sendFrame(mark, Buffer.concat([this.#heartbeat.subarray(0, 12), ethernetHeader.subarray(12), packet]));
  }

  #sendFrame(mark: number, frame: Buffer): void {
    frame.copy(this.#bridge, 0, 12, 14);
    this.#frames.setMark(mark);
    this.#frames.send(frame, this.#bridge);
  }
}

function sendTo(address: Buffer, { ipv4, ipv6 }: SocketOfFamily, bytes: Buffer): void {
  // The rest of a sockaddr_in6, or of a sockaddr_in.
  if (address.length === 16) ipv6?.send(bytes, Buffer.concat([Buffer.alloc(6), address], 26));
  else ipv4.send(bytes, Buffer.concat([Buffer.alloc(2), address], 14));
}

function unlessUnsupported<T>(open: () => T): T | undefined {
  try {
    return open();
  } catch (error) {
    if (error instanceof SystemError && ['EAFNOSUPPORT', 'EADDRNOTAVAIL'].includes(error.code)) return undefined;
    throw error;
  }
}
