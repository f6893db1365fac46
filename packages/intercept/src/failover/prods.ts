/**
 * Resets a host's connection that another box was carrying, without knowing its sequence numbers. A prod is a segment
 * outside the window, which makes the host say what it expects next (RFC 9293, section 3.10.7.4). A table of our own
 * hands that answer over, and a reset with just that number goes back.
 */
import { RawSocket } from '@wanopt/native';
import { MARK } from '../marks.js';
import { Nft } from '../nft.js';
import { openLog } from '../packet-log.js';
import { checksum, TCP_FLAG } from '../packets.js';
import { block, dynamic, each, hook, UNTAGGED_ONLY } from '../rule-parts.js';
import { addressBytes } from '../addresses.js';

const [TCP, IPPROTO_RAW, HOP_LIMIT] = [6, 255, 64];
const HEADER_BYTES = { ipv4: 20, ipv6: 40, tcp: 20 };
const LOG_GROUP = 7789;

const IS_PROD = `meta mark ${MARK.socket} tcp sequence 0 tcp ackseq 0 tcp flags == ack`;
const HAND_OVER = `log prefix "answer" group ${LOG_GROUP} snaplen 80 queue-threshold 1 drop`;

const RULES = block('table bridge wanopt_prods', [
  'flags owner',
  ...each(({ n, connection }) => dynamic(`set prodded${n}`, connection, '1s')),
  hook(
    'output',
    'output',
    -205,
    each(({ n, back }) => `${IS_PROD} update @prodded${n} { ${back} }`),
  ),
  hook('prerouting', 'prerouting', -210, [
    `${UNTAGGED_ONLY} accept`,
    ...each(
      ({ n, plain, forth }) => `${plain} tcp flags & (syn | rst | ack) == ack ${forth} @prodded${n} ${HAND_OVER}`,
    ),
  ]),
]);

interface End {
  ip: Buffer;
  port: number;
}

/** It needs the bridge's routes, and there can be only one at a time. */
export class Prods {
  /** Rejects with a `BridgeError` if the rules cannot be loaded. */
  readonly ready: Promise<void>;
  readonly #log = openLog(LOG_GROUP, ['answer'], ({ packet }) => this.#reset(packet));
  readonly #nft = new Nft(() => {});
  readonly #sockets = new Map<'ipv4' | 'ipv6', RawSocket>();

  constructor() {
    this.ready = this.#nft.apply(RULES);
  }

  /** Both ends must be of one family. */
  prod(...ends: [from: { host: string; port: number }, to: { host: string; port: number }]): void {
    const [from, to] = ends.map(({ host, port }) => ({ ip: addressBytes(host), port }));
    this.#send(from!, to!, TCP_FLAG.ack, 0);
  }

  async close(): Promise<void> {
    for (const socket of [this.#log, ...this.#sockets.values()]) socket.close();
    await this.#nft.close();
  }

  /** The rules have seen to it that the IP header has no options. */
  #reset(answer: Buffer): void {
    const [tcpAt, size] = answer[0]! >> 4 === 4 ? [HEADER_BYTES.ipv4, 4] : [HEADER_BYTES.ipv6, 16];
    if (answer.length < tcpAt + HEADER_BYTES.tcp) return;
    const [host, other] = [0, 1].map((i) => ({
      ip: answer.subarray(tcpAt - (2 - i) * size, tcpAt - (1 - i) * size),
      port: answer.readUInt16BE(tcpAt + 2 * i),
    }));
    this.#send(other!, host!, TCP_FLAG.rst, answer.readUInt32BE(tcpAt + 8));
  }

  #send(from: End, to: End, flags: number, sequence: number): void {
    const tcp = Buffer.alloc(HEADER_BYTES.tcp);
    tcp.writeUInt16BE(from.port, 0);
    tcp.writeUInt16BE(to.port, 2);
    tcp.writeUInt32BE(sequence, 4);
    tcp.set([(tcp.length / 4) << 4, flags], 12);
    tcp.writeUInt16BE(checksum(from.ip, to.ip, Buffer.of(0, TCP, 0, tcp.length), tcp), 16);
    const packet = (...header: number[]): Buffer => Buffer.concat([Buffer.from(header), from.ip, to.ip, tcp]);
    // The kernel fills in an IPv4 header's length and checksum. An address is the rest of a sockaddr.
    if (to.ip.length === 4) {
      const address = Buffer.concat([Buffer.alloc(2), to.ip], 14);
      this.#socket('ipv4').send(packet(0x45, 0, 0, 0, 0, 0, 0x40, 0, HOP_LIMIT, TCP, 0, 0), address);
    } else {
      const address = Buffer.concat([Buffer.alloc(6), to.ip], 26);
      this.#socket('ipv6').send(packet(0x60, 0, 0, 0, 0, tcp.length, TCP, HOP_LIMIT), address);
    }
  }

  #socket(family: 'ipv4' | 'ipv6'): RawSocket {
    if (!this.#sockets.has(family)) {
      this.#sockets.set(family, new RawSocket(family, IPPROTO_RAW));
      this.#sockets.get(family)!.setMark(MARK.socket);
    }
    return this.#sockets.get(family)!;
  }
}
