/** Packets that nftables' `log group` sends to a netlink socket. The layout is in linux/netfilter/nfnetlink_log.h. */
import { RawSocket } from '@wanopt/native';
import { LOG_PREFIXES, type LogPrefix } from './marks.js';
import { aligned, forEachMessage, MESSAGE_HEADER_BYTES, NETLINK, readAttributes } from './netlink.js';
import { BridgeError } from './tools.js';

const MESSAGE = { error: 2, packet: 0x400, config: 0x401 };
const REQUEST_WITH_ACK = 1 | 4;
const CONFIG = { command: 1, mode: 2 };
const ATTRIBUTE = { payload: 9, prefix: 10, hardwareHeader: 16 };
const BIND = 1;
const COPY_PACKET = 2;
/** The family, a version and the group. */
const NETFILTER_HEADER_BYTES = 4;
const BUFFER_BYTES = 4 * 1024 * 1024;
const KERNEL = Buffer.alloc(10);

export interface LoggedPacket<Prefix = LogPrefix> {
  prefix: Prefix;
  /** Empty for a packet of this host's own. */
  ethernetHeader: Buffer;
  packet: Buffer;
}

function attribute(type: number, bytes: number[]): Buffer {
  const head = Buffer.from(Uint16Array.of(4 + bytes.length, type).buffer);
  return Buffer.concat([head, Buffer.from(bytes)], aligned(4 + bytes.length));
}

/** The buffers of a packet are valid only during the call. */
export const openPacketLog = (group: number, onPacket: (logged: LoggedPacket) => void): RawSocket =>
  openLog(group, LOG_PREFIXES, onPacket);

/** The same, for rules with prefixes of their own. */
export function openLog<Prefix>(
  group: number,
  prefixes: readonly Prefix[],
  onPacket: (logged: LoggedPacket<Prefix>) => void,
): RawSocket {
  const socket = new RawSocket('netlink', NETLINK.netfilter);
  const request = Buffer.concat([
    Buffer.alloc(MESSAGE_HEADER_BYTES + NETFILTER_HEADER_BYTES),
    attribute(CONFIG.command, [BIND]),
    attribute(CONFIG.mode, [0, 0, 0xff, 0xff, COPY_PACKET, 0]),
  ]);
  request.writeUInt32LE(request.length, 0);
  request.writeUInt16LE(MESSAGE.config, 4);
  request.writeUInt16LE(REQUEST_WITH_ACK, 6);
  request.writeUInt16BE(group, 18);
  socket.setReceiveBuffer(BUFFER_BYTES);
  // Netlink answers before `send` returns.
  const answer = socket.send(request, KERNEL) && socket.receive();
  if (!answer || (answer.readUInt16LE(4) === MESSAGE.error && answer.readInt32LE(16))) {
    socket.close();
    throw new BridgeError(
      `another program has nftables log group ${group}. Only one wanopt on a host can have a bridge.`,
    );
  }
  const onMessage = (type: number, body: Buffer): void => {
    const logged = type === MESSAGE.packet && readPacket(body.subarray(NETFILTER_HEADER_BYTES), prefixes);
    if (logged) onPacket(logged);
  };
  socket.onMessage = (messages) => forEachMessage(messages, onMessage);
  return socket;
}

function readPacket<Prefix>(attributes: Buffer, prefixes: readonly Prefix[]): LoggedPacket<Prefix> | undefined {
  const found = readAttributes(attributes);
  const text = found.get(ATTRIBUTE.prefix)?.toString('latin1').slice(0, -1);
  const prefix = prefixes.find((known) => known === text);
  const nothing = attributes.subarray(0, 0);
  return (
    prefix && {
      prefix,
      ethernetHeader: found.get(ATTRIBUTE.hardwareHeader) ?? nothing,
      packet: found.get(ATTRIBUTE.payload) ?? nothing,
    }
  );
}
