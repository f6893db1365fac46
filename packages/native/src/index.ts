import { addon } from './addon.js';

export type { Endpoint } from './addon.js';
export { markPackets, type PacketMarks, routeBy, type TcpFigures, tcpFigures } from './lane-options.js';
export { Listener } from './listener.js';
export { lookUp } from './lookup.js';
export { type Loops, MAX_REMATCH_REFERENCE_BYTES, SIGNATURE_BYTES } from './loops.js';
export { writePages } from './pages.js';
export { RawSocket } from './raw-socket.js';
export { AT_MARK, type ConnectOptions, FAILED, Socket, WOULD_BLOCK } from './socket.js';
export { closeDescriptor, SystemError } from './system.js';
export { Tap } from './tap.js';
export { TlsSocket } from './tls-socket.js';
export { type UdpAddress, udpAddress, type UdpMarks, UdpSocket } from './udp-socket.js';
export { sendUnixDatagram } from './unix-datagram.js';

export const { cut, sign, matchForward, matchBackward, rematch, gcmSeal, gcmOpen, crc32c } = addon;
export const { openPage, readPage, tuneHeap, trimHeap } = addon;
