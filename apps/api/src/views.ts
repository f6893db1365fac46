/** What the control plane answers. `--json` prints these as they are. */
import type { BridgeStatus, Finding, FlowRecord, PeerStatus, ScrubCounts, Totals } from '@wanopt/agent';
import type { Rule } from '@wanopt/config';

export type BridgeView = BridgeStatus;

export interface RuleView extends Rule {
  /** From 1. */
  position: number;
}

export interface DoctorView {
  findings: Finding[];
}

export interface Alarm {
  code: string;
  cause: string;
  remedy: string;
}

export interface PeerView extends Omit<PeerStatus, 'pairId' | 'remote'> {
  name: string;
  /** Where it is dialled, or where it last dialled from. */
  address: string | undefined;
  /** The newest that it has announced. */
  fingerprint: string;
  subnets: string[];
}

export interface StatusView {
  name: string;
  version: string;
  fingerprint: string;
  tunnel: string;
  admin: string;
  uptimeSeconds: number;
  peers: PeerView[];
  /** Both directions, since the start. `wan` is all that the lanes' sockets carried. */
  bytes: { lan: number; wan: number };
  bridge: BridgeView | null;
  flows: number;
  repository: { usedBytes: number; limitBytes: number };
  counters: Omit<Totals, 'lanBytes' | 'wanBytes'>;
  alarms: Alarm[];
}

export interface FlowView extends Pick<FlowRecord, 'id' | 'origin' | 'state' | 'action' | 'reason'> {
  /** The reason in words, and what would have such a connection optimized. */
  cause?: string;
  remedy?: string;
  peer: string;
  client: string;
  server: string;
  startedAt: string;
  bytes: FlowRecord['bytes'] & { lan: number; wan: number };
}

export interface FlowsView {
  total: number;
  flows: FlowView[];
}

export interface ScrubView extends ScrubCounts {
  startedAt: string;
  finishedAt: string;
  /** Why it could not check everything. */
  failure?: string;
}

export interface KeysView {
  source: 'peer' | 'kmip';
  server?: string;
  keyId?: string;
}

export interface RepositoryView {
  usedBytes: number;
  limitBytes: number;
  keys: KeysView;
  peers: ({ name: string } & PeerView['repository'])[];
  isScrubbing: boolean;
  /** Latest first. */
  scrubs: ScrubView[];
}

export interface IdentityView {
  fingerprint: string;
  /** During a rollover. The old identity goes at `retireAt`, or later, once no peer is waited for. */
  old: { fingerprint: string; retireAt: string; waitingFor: string[] } | null;
}

export interface SettingView {
  key: string;
  value: string;
  default: string;
  purpose: string;
}

export interface SubnetView {
  cidr: string;
  /** The name of this appliance, or of the peer. */
  servedBy: string;
  local: boolean;
}

export interface ForwardView {
  listen: string;
  target: string;
}

export interface SocksView {
  listen: string;
}

export interface InvitationView {
  token: string;
  address: string;
  expiresAt: string;
}

/** The answer to a change that was made, but may not do what was meant. */
export interface Warned {
  warning?: string;
}
