/** What the intake thread and a peers' thread tell each other. A descriptor belongs to the thread that receives it. */
import type { HostPort } from '@wanopt/config/plain';
import type { IpVersion } from '@wanopt/intercept';
import type { ResetReason, Route } from '@wanopt/tunnel';

/** A client that was accepted at an entrance. `early` is what was read from it, and is still to be carried. */
export type Client =
  | { origin: 'forward' | 'socks' }
  /** `proxied` is the server as the client named it, unless the client asked for a tunnel. */
  | { origin: 'proxy'; proxied: string | undefined; early: Uint8Array };

/** One address of a client's target, and the peer that serves it. */
export interface Destination {
  pairId: string;
  server: HostPort;
  hasTimedOut: boolean;
}

/** A client's connection. `destinations` are those that are still to be tried, and `route` leads to the first. */
export interface ClientHandover {
  fd: number;
  route: Route;
  client: Client;
  destinations: Destination[];
}

export type Handover =
  | { kind: 'lane'; fd: number; pairId: string; from?: HostPort }
  /** From a standby, for this pair's repository. */
  | { kind: 'copy'; fd: number; pairId: string; from?: HostPort }
  | ({ kind: 'client'; pairId: string } & ClientHandover)
  /** The bridge holds a client's SYN: open its flow, which gets its socket only if the server accepts. */
  | { kind: 'syn'; hold: number; pairId: string; route: Route }
  | { kind: 'accepted'; hold: number; fd: number }
  | { kind: 'cancel'; hold: number }
  /** Its client has started anew with the same ports, without us. */
  | { kind: 'end'; ref: number }
  /** `blockedVersions` are the families in which a connection to a server at this site would not work. */
  | { kind: 'bridge'; isActive: boolean; blockedVersions: IpVersion[] };

export interface PeerHealth {
  pairId: string;
  rttMs: number;
  /** Why a connection through the bridge cannot go to it just now. */
  obstacle: 'peer-down' | 'peer-version' | 'peer-not-inline' | undefined;
  /** The families in which it takes none, though it is inline. */
  blockedVersions: IpVersion[];
}

export type Handback =
  /** The oldest descriptor that was handed over has arrived. */
  | { kind: 'claimed' }
  /** A client of the proxy wants another server. */
  | { kind: 'proxy'; fd: number; early: Uint8Array }
  /** A client's first destination has failed, and it has others. Nothing was read from the client or sent to it. */
  | { kind: 'retry'; failed: ClientHandover; reason: ResetReason }
  | { kind: 'answer'; hold: number; answer: 'opened' | ResetReason }
  /** Sent every `HEALTH_MS` while the bridge is active, so that a thread that hangs is noticed. */
  | { kind: 'health'; peers: PeerHealth[] };

export const HEALTH_MS = 200;
