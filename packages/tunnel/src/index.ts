export { type Clock, systemClock, Timer } from './clock.js';
export { ThreadLoad } from './compression/governor.js';
export type { LanSocket, Traffic, TunnelCounters } from './flow/carrier.js';
export type { Flow, FlowEvents } from './flow/flow.js';
export type { LanEnd } from './flow/flow-set.js';
export { FlowMemory } from './flow/memory.js';
export type { Transport } from './lane.js';
export type { ResetReason, Route, Trust } from './messages.js';
export { type Observer, Tunnel, type TunnelSettings } from './tunnel.js';
