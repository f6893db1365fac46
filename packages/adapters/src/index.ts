export type { Site } from './adapter.js';
export { AdaptedSocket, type LanSocket } from './adapted-socket.js';
export { HttpCache, type ObjectStore } from './http/cache.js';
export type { TlsEvent } from './tls/bypasses.js';
export type { CrlLocation } from './tls/crl-address.js';
export type { SideConnection } from './side-connection.js';
export { type TlsPolicy, TlsTerms } from './tls/terms.js';
