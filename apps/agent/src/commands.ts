/** What the control plane tells the data plane, and what it hears back. */
import type { CrlLocation, TlsEvent, TlsPolicy } from '@wanopt/adapters';
import type { Authority } from '@wanopt/adapters/authority';
import type { Bypass, Label } from '@wanopt/adapters/figures';
import type { Application, Link, TrafficClass } from '@wanopt/config';
import type { Action, HostPort, NameConstraint, Rule, Settings, TraceLevel } from '@wanopt/config';
import type { RepositoryFigures, ScrubCounts } from '@wanopt/repository';
import type { KmipServer } from '@wanopt/repository/kmip';
import type { Agreement, CallResult, LinkPlan, LinkStatus, Orphan, Trust, TunnelCounters } from '@wanopt/tunnel';
import type { Identity, Invitation, JoinAnswer, JoinRequest } from '@wanopt/tunnel/trust';
import type { NodeCheck } from './node-check.js';
import type { NodeLines } from './node-lines.js';
import type { Survey } from './discovery/survey.js';
import type { OneArmedPolicy, OneArmedStatus } from './one-armed/terms.js';
import type { FailoverStatus } from './failover/keeper.js';
import type { FailoverState } from './failover/standing.js';
import type { LinkStateStatus } from './link-state/link-state.js';
import type { AdapterFigures, Totals } from './tally.js';
import type { Gauges, UsageEvent } from './usage.js';

export type { AdapterFigures, Authority, Bypass, Label, TlsEvent, TlsPolicy };
export type { Survey };
export type * from './one-armed/terms.js';
export type { CallResult, LinkPlan, LinkStatus, Orphan };
export type { Identity, Invitation, JoinAnswer, KmipServer, ScrubCounts, Totals, Trust };

export interface KnownIdentity extends Identity {
  fingerprint: string;
}

export interface PeerPolicy {
  /** The same at both ends. */
  pairId: string;
  name: string;
  /** Stands for the peer in the context table. */
  number: number;
  /** Any of these is the peer. */
  fingerprints: string[];
  /** Those of this end's that it is known to accept. */
  accepts: string[];
  /** Where to dial it; undefined if it dials this end. */
  address: HostPort | undefined;
  /** The key that this end keeps for the peer's repository. */
  heldKey: Uint8Array;
  /** What it serves, as it last announced. */
  subnets: string[];
  /** Its links, as it last announced them. */
  links: LinkPlan | undefined;
}

export type Entrance = { listen: HostPort } & (
  { kind: 'tunnel' | 'socks' | 'proxy' } | { kind: 'forward'; target: HostPort }
);

/** All that the data plane is to do. It is never changed, only replaced. */
export interface Policy {
  settings: Settings;
  /** Oldest first. There are two during a rollover. */
  identities: KnownIdentity[];
  /** Where the repository's key comes from. A KMIP server's is undefined while it cannot be had. */
  repositoryKey: { source: 'peer' } | { source: 'kmip'; key: Uint8Array | undefined };
  /** What this site serves. */
  subnets: string[];
  peers: PeerPolicy[];
  entrances: Entrance[];
  rules: Rule[];
  applications: Application[];
  /** One of them is the default. */
  classes: TrafficClass[];
  /** With none, there is one way to each peer: the host's own route, at `wan.uploadRate`. */
  links: Link[];
  bridge: BridgePorts | undefined;
  /** Never beside a bridge. */
  oneArmed?: OneArmedPolicy;
  tls: TlsPolicy;
  /** The site's other appliances, and the identity by which they know this one. */
  nodes?: { own: KnownIdentity; others: NodePolicy[] };
  /** Another node dials the peers that this site dials. Two that did would take turns at ending each other's lanes. */
  leavesDialling?: boolean;
  /** It is a cluster's node, and sees no traffic but its peers': it connects for their clients from its own address. */
  isBehindProxy?: boolean;
  /** Another node is the active one: this one has no lanes, and keeps its repository like that node's. */
  isStandby?: boolean;
}

export interface NodePolicy {
  name: string;
  fingerprint: string;
  /** Its tunnel port, at an address that is its alone. */
  address: HostPort;
}

export interface BridgePorts {
  lan: string;
  wan: string;
}

/** What the self-check or real handshakes have found wrong. Each is also an alarm. */
export interface PathFault {
  code: 'diversion-failed' | 'forwarding-blocked';
  cause: string;
  remedy: string;
}

export interface BridgeStatus extends BridgePorts {
  /** Of the bridge device, once there is one. */
  name: string | undefined;
  /** Whether connections are being taken for optimizing. */
  active: boolean;
  /** Why not: the cause, then the remedy. */
  fault: string | undefined;
  /** Undefined if there are none. With some, one family or some servers may still be optimized. */
  pathFaults?: PathFault[];
  /** Undefined unless shaping is on, and a rate is known. */
  shaping?: ShapingStatus;
  /** Undefined while `bridge.linkState` is off. */
  linkState?: LinkStateStatus;
}

export interface ShapingStatus {
  /** Why the WAN port is not shaped after all: the cause, then the remedy. */
  fault: string | undefined;
  /** Counted by the kernel since the classes were last changed. Without links, `link` is empty. */
  classes: { link: string; class: string; sentBytes: number; droppedPackets: number; queuedBytes: number }[];
}

/** One peer's channel for datagrams. */
export interface ChannelStatus {
  pairId: string;
  /** While it is down, datagrams pass. */
  state: 'up' | 'down';
  cause: string | undefined;
  bytes: { lan: number; wan: number };
  counters: Record<string, number>;
}

/** What of a policy could not be put into effect. Each is tried again by itself. */
export interface Shortfalls {
  listeners: ListenFailure[];
  /** Or the one-armed mode. */
  bridge: string | undefined;
  /** Why the links' gateways cannot be routed to. */
  links?: string;
}

/** The parts of a coming policy that the host may refuse. */
export interface Preparation {
  /** Those that are new, and can be bound while all present listeners are open. */
  entrances: Entrance[];
  /** Given if the change is to be refused unless this bridge or one-armed mode can be set up. */
  interception?: Pick<Policy, 'bridge' | 'oneArmed'>;
}

/** Why a change cannot be made. */
export type Obstacle =
  { kind: 'thread'; thread: string } | ({ kind: 'listener' } & ListenFailure) | { kind: 'bridge'; cause: string };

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
  /** Whether its bridge takes connections just now. */
  inline: boolean;
  /** The versions of IP in which it takes none all the same. */
  blockedVersions?: (4 | 6)[];
  /** Set when the path drops large packets silently, and the lane therefore sends none. */
  maxSegmentBytes: number | undefined;
  compression: string;
  congestionControl: string | undefined;
  bytes: { lan: number; wan: number };
  counters: TunnelCounters | undefined;
  links: LinkStatus[];
  /** While it is up. */
  agreed?: Pick<Agreement, 'protocol' | 'blockSize'>;
  /** Set while its release and this one have no version of the protocol in common. */
  release?: 'older' | 'newer';
  repository: RepositoryFigures & { copy?: CopyStatus };
}

/** How a standby's repository follows the active node's. */
export interface CopyStatus {
  state: 'warm' | 'copying' | 'waiting' | 'cut-off';
  behindBytes?: number;
  cause?: string;
}

export interface DataPlaneStatus {
  peers: PeerStatus[];
  totals: Totals;
  adapters: AdapterFigures;
  listenFailures: ListenFailure[];
  bridge: BridgeStatus | undefined;
  oneArmed: OneArmedStatus | undefined;
  /** Empty unless a rule has UDP carried. */
  channels: ChannelStatus[];
  /** Why the links' gateways cannot be routed to. */
  linksFault: string | undefined;
  failover: FailoverStatus;
}

export const FLOW_ORIGINS = ['forward', 'socks', 'peer', 'bridge', 'proxy'] as const;
export const FLOW_STATES = ['connecting', 'open', 'closed'] as const;
export const PASS_REASONS = [
  'no-peer',
  'peer-down',
  'peer-version',
  'peer-not-inline',
  'peer-refused',
  'rule',
  'limit',
  'open-before-start',
  'one-way',
  'tagged',
  'no-answer',
  'no-route',
  'tcp-option',
  'blocked',
  'other-site',
  'udp',
  'not-redirected',
  'draining',
] as const;
export type PassReason = (typeof PASS_REASONS)[number];
export type FlowCommand = 'optimize' | 'compress' | 'end' | { trace: TraceLevel };
export type FlowOrigin = (typeof FLOW_ORIGINS)[number];

export interface FlowRecord {
  id: number;
  peerNumber: number;
  origin: FlowOrigin;
  state: (typeof FLOW_STATES)[number];
  action: Action;
  reason?: PassReason;
  adapter: Label;
  transport: 'tcp' | 'udp';
  /** Each is `codeOf` a name: its application, the protocol beneath that if it has one, and its class. */
  codes: Record<'application' | 'protocol' | 'class', number>;
  trace?: TraceLevel;
  client: HostPort;
  server: HostPort;
  startedAtMs: number;
  bytes: { lanIn: number; lanOut: number; wanIn: number; wanOut: number };
}

/** What the adapters hold just now. */
export interface AdapterStatus {
  cache: { objects: number; usedBytes: number };
  /** Listed hosts whose last TLS could not be opened. */
  doubts: { host: string; cause: string; atMs: number }[];
  /** For each listed host, the last connection that was left alone for what it was. */
  skipped: { host: string; client: string; cause: string; atMs: number }[];
}

/** Whether the CRL of the CA for TLS interception is served. */
export type CrlStatus =
  | { state: 'off' | 'cannot-sign' }
  | { state: 'cannot-listen'; address: string; code: string }
  | { state: 'served'; location: CrlLocation };

export interface Finding {
  check:
    | 'one-armed'
    | 'wccp'
    | 'tracking'
    | 'redirection'
    | 'forwarding'
    | 'self-check'
    | 'capabilities'
    | 'kernel'
    | 'bridge'
    | 'cables'
    | 'link-state'
    | 'routes'
    | 'firewall'
    | 'symmetry'
    | 'datagrams'
    | 'disk'
    | 'mtu'
    | 'shaping'
    | 'peer';
  level: 'ok' | 'warning' | 'problem';
  detail: string;
  remedy?: string;
}

export interface TraceLine {
  kind: 'trace';
  module: 'bridge' | 'flows' | 'repository' | 'tunnel';
  message: string;
  /** A `pairId` stands for its peer. */
  fields: Record<string, string | number | undefined>;
}

export type DataPlaneEvent =
  | TraceLine
  | UsageEvent
  | { kind: 'bridgeFailed'; cause: string }
  | { kind: 'adapterFailed'; cause: string }
  | TlsEvent
  /** A key that is had just when the pair's repository can be opened. */
  | { kind: 'sealingKey'; pairId: string; key: Uint8Array }
  | { kind: 'failover'; state: FailoverState }
  | { kind: 'orphans'; pairId: string; orphans: Orphan[] }
  | { kind: 'peerUp'; pairId: string }
  | { kind: 'peerDown'; pairId: string; cause: string }
  | { kind: 'peerSubnets'; pairId: string; from: string; subnets: string[] }
  | { kind: 'peerLinks'; pairId: string; from: string; links: LinkPlan }
  /** One of several links to a peer has come into use, or has failed. */
  | { kind: 'linkChanged'; pairId: string; link: string; isUp: boolean; cause?: string }
  | { kind: 'peerTrust'; pairId: string; from: string; trust: Trust }
  | { kind: 'threadFailed'; thread: string; cause: string };

/** From a peer's thread, whenever the ways to that peer change. It never leaves the data plane. */
export interface PeerWays {
  kind: 'peerWays';
  pairId: string;
  /** Known to the two ends alone, and new each time that the tunnel comes up. Undefined while it is down. */
  secret: Uint8Array | undefined;
  dials: boolean;
  /** The links in use, best first, with the ends of a lane on each. `index` is among this site's own links. */
  ways: { link: string; index: number | undefined; local: HostPort; remote: HostPort }[];
}

export type ProbeResult = { isReached: true } | { isReached: false; cause: string };

/** A question from a peer's control plane. */
export interface PeerCall {
  pairId: string;
  from: string;
  bytes: Uint8Array;
}

/** What a peers' thread tells the main one. */
export type HostEvent = DataPlaneEvent | PeerWays | ({ kind: 'peerCall'; ticket: number } & PeerCall);

export interface DataPlaneOptions {
  siteName: () => string;
  repositoryFolder: string;
  /** Where to note what must be undone on the bridge, even after a crash. */
  bridgeNotesFile: string;
  onEvent(event: DataPlaneEvent): void;
  /** Must not reject. */
  onCall(call: PeerCall): Promise<Uint8Array>;
  onJoiner(request: JoinRequest & { fingerprint: string; from: string }): Promise<JoinAnswer>;
}

/** Without a fingerprint, the token is for the site's newest identity. */
export type InvitationTerms = Omit<Invitation, 'fingerprint' | 'secret'> & { fingerprint?: string };

export interface DataPlane {
  readonly nodeCheck: Pick<NodeCheck, 'objection'>;
  readonly nodeLines: Pick<NodeLines, 'ask' | 'onQuestion'>;
  /** Those being carried. */
  readonly flowCount: number;
  /** While it is set, new connections through the bridge or the arm pass, here and at the peers. */
  isDraining: boolean;
  /** Those that pass as well. */
  readonly contextCount: number;
  /** The repositories whose savings are estimated, as multiples of this one. */
  readonly biggerSizes: number[];
  /** Whether this box is one of a failover pair, and not the active one. Each policy is then applied as a standby's. */
  readonly isStandby: boolean;
  /** The threads that have not put the latest policy into effect, though they have had the time to. */
  readonly lateThreads: string[];
  /** Acquires what a coming policy needs, and gives up nothing. It must be followed by `apply` or by `abort`. */
  prepare(preparation: Preparation): Promise<Obstacle | undefined>;
  /** Releases what `prepare` acquired. */
  abort(): Promise<void>;
  /** Resolves once the policy is in effect, except in `lateThreads`. */
  apply(policy: Policy): Promise<Shortfalls>;
  status(): Promise<DataPlaneStatus>;
  /** The pairs that are up. Undefined if a thread does not answer. */
  pairsUp(): Promise<string[] | undefined>;
  /** Has each thread send what it has carried, as events. Those of all that are not stuck have come when it resolves. */
  collectUsage(): Promise<void>;
  gauges(): Gauges;
  survey(): Survey;
  /** Reads the context table, in this thread. */
  flows(): Iterable<FlowRecord>;
  flow(id: number): FlowRecord | undefined;
  /** False if there is no such flow being carried. */
  command(id: number, command: FlowCommand): Promise<boolean>;
  /** What is wrong with these ports for a bridge, if anything. It changes nothing. */
  vetBridge(ports: BridgePorts): Promise<string | undefined>;
  vetArm(place: { interface: string; routers: string[] }): Promise<string | undefined>;
  /** Checks this host and its cabling. `peers` are where each is, by name. */
  examine(peers: { name: string; host: string }[]): Promise<Finding[]>;
  /** Resets, on this site's LAN, connections that a peer was carrying with a box that is gone. */
  resetOrphans(orphans: Orphan[]): Promise<void>;
  createIdentity(): Promise<KnownIdentity>;
  createCertificate(siteName: string): Promise<Identity>;
  /** Checks the repository, and drops what is bad. A second call takes the first to its own pace, and shares its result. */
  scrub(bytesPerSecond: number): Promise<ScrubCounts & { failure?: string }>;
  clearRepository(): Promise<void>;
  adapterStatus(): Promise<AdapterStatus>;
  readonly crl: CrlStatus;
  /** Drops the cached responses whose address starts so, and says how many. */
  purgeCache(urlPrefix: string): Promise<number>;
  createAuthority(siteName: string, domains: string[]): Promise<Authority>;
  /** Rejects with a `Refusal` unless the certificate can sign others. */
  constraintsOf(certificate: string): Promise<NameConstraint[]>;
  /** Gets the key of that id from a KMIP server; or makes one, if there is no id or `mayCreate` and the key is gone. */
  fetchKey(server: KmipServer, id: string | undefined, mayCreate: boolean): Promise<{ id: string; key: Uint8Array }>;
  /** Asks a peer's control plane. Question and answer must each fit a frame. */
  call(pairId: string, question: Uint8Array, patienceMs: number): Promise<CallResult>;
  /** Makes a new, authenticated connection to a peer that this end dials, at HOST:PORT. It disturbs no lane. */
  probePeer(pairId: string, address: string): Promise<ProbeResult>;
  /** Has a peer that dials this end make one more connection. Resolves with whether that came in time. */
  requestLane(pairId: string, timeoutMs: number): Promise<boolean>;
  makeToken(invitation: InvitationTerms): { token: string; secret: Uint8Array };
  readToken(token: string): Invitation | 'foreign' | 'damaged';
  /** Rejects if the inviter cannot be reached. */
  join(invitation: Invitation, ownName: string): Promise<JoinAnswer | 'wrongIdentity'>;
  stop(): Promise<void>;
}
