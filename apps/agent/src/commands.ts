/** What the control plane tells the data plane, and what it hears back. */
import type { HostPort, Settings } from '@wanopt/config';
import type { RepositoryFigures } from '@wanopt/repository';
import type { TunnelCounters } from '@wanopt/tunnel';
import type { Identity, Invitation, JoinAnswer, JoinRequest } from '@wanopt/tunnel/trust';
import type { Totals } from './tally.js';

export type { Identity, Invitation, JoinAnswer, Totals };

export interface PeerPolicy {
  /** The same at both ends. */
  pairId: string;
  /** Stands for the peer in the context table. */
  number: number;
  fingerprint: string;
  /** Where to dial it; undefined if it dials this end. */
  address: HostPort | undefined;
  /** The key that this end keeps for the peer's repository. */
  heldKey: Uint8Array;
  /** What it serves, as it last announced. */
  subnets: string[];
}

export type Entrance = { listen: HostPort } & ({ kind: 'tunnel' | 'socks' } | { kind: 'forward'; target: HostPort });

/** All that the data plane is to do. It is never changed, only replaced. */
export interface Policy {
  settings: Settings;
  /** What this site serves. */
  subnets: string[];
  peers: PeerPolicy[];
  entrances: Entrance[];
}

export interface ListenFailure {
  entrance: Entrance;
  /** Such as `EADDRINUSE`. */
  code: string;
}

export interface PeerStatus {
  pairId: string;
  state: 'up' | 'down';
  /** Why it is down. */
  cause: string | undefined;
  remote: HostPort | undefined;
  rttMs: number | undefined;
  compression: string;
  congestionControl: string | undefined;
  bytes: { lan: number; wan: number };
  counters: TunnelCounters;
  repository: RepositoryFigures;
}

export interface DataPlaneStatus {
  peers: PeerStatus[];
  totals: Totals;
  listenFailures: ListenFailure[];
}

export const FLOW_ORIGINS = ['forward', 'socks', 'peer'] as const;
export const FLOW_STATES = ['connecting', 'open'] as const;
export type FlowOrigin = (typeof FLOW_ORIGINS)[number];

export interface FlowRecord {
  id: number;
  peerNumber: number;
  origin: FlowOrigin;
  state: (typeof FLOW_STATES)[number];
  client: HostPort;
  server: HostPort;
  startedAtMs: number;
  bytes: { lanIn: number; lanOut: number; wanIn: number; wanOut: number };
}

export type DataPlaneEvent =
  | { kind: 'peerUp'; pairId: string }
  | { kind: 'peerDown'; pairId: string; cause: string }
  | { kind: 'peerSubnets'; pairId: string; subnets: string[] }
  | { kind: 'threadFailed'; thread: string; cause: string };

export interface DataPlaneOptions {
  identity: Identity;
  repositoryFolder: string;
  onEvent(event: DataPlaneEvent): void;
  onJoiner(request: JoinRequest & { fingerprint: string }): Promise<JoinAnswer>;
}

export interface DataPlane {
  /** This appliance's own, as peers know it. */
  readonly fingerprint: string;
  readonly flowCount: number;
  /** Resolves once the policy is in effect. An entrance that could not be opened is tried again by itself. */
  apply(policy: Policy): Promise<ListenFailure[]>;
  status(): Promise<DataPlaneStatus>;
  /** Reads the context table, in this thread. */
  flows(): Iterable<FlowRecord>;
  makeToken(invitation: Omit<Invitation, 'fingerprint' | 'secret'>): { token: string; secret: Uint8Array };
  readToken(token: string): Invitation | 'foreign' | 'damaged';
  /** Rejects if the inviter cannot be reached. */
  join(invitation: Invitation, ownName: string): Promise<JoinAnswer | 'wrongIdentity'>;
  stop(): Promise<void>;
}
