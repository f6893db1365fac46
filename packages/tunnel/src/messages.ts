/** The messages of a lane. */
import type { Notice } from '@wanopt/dedup';
import type { Endpoint } from '@wanopt/native';
import type { LinkPlan } from './links/plan.js';

/** The versions that this release speaks. Two ends use the highest that both do. */
export const PROTOCOL_VERSIONS: Versions = { lowest: 1, highest: 1 };
export const BLOCK_SIZES = { least: 1024, most: 32 * 1024 };
export const MAX_FRAME_BYTES = 2 * 1024 * 1024;
export const MAX_CALL_BYTES = 1024 * 1024;
export const MAX_SUBNETS = 4096;
export const KEY_BYTES = 32;
export const NOTES = { most: 8, maxBytes: 2048 };
/** The class of the lane that each link has first, and of flows that have been given no other. */
export const BASE_CLASS = 'default';
/** The lane of the base class's flows, on a link whose base lane is reserved for management. No class can have this name. */
export const BASE_FLOWS_CLASS = 'default/flows';
export const MAX_LANES = 256;

/** Why a flow ended other than cleanly. The position of each is its number on the wire. */
export const RESET_REASONS = ['reset', 'refused', 'unreachable', 'timeout', 'forbidden', 'limit', 'peerLost'] as const;
export type ResetReason = (typeof RESET_REASONS)[number];

export type IpVersion = 4 | 6;

export interface Versions {
  lowest: number;
  highest: number;
}

export interface LaneKey {
  link: string;
  class: string;
}

/** Adds a lane to a session. An end that does not have that session answers with another. */
export interface Join extends LaneKey {
  kind: 'join';
  session: string;
  lane: number;
}

/** The most that compression may look back, as a power of two. */
export const HISTORY_LOGS = { least: 17, most: 23 };

/** What one end can afford. */
export interface Terms {
  /** Both use the larger, since each end's is what its memory can index. */
  blockSize: number;
  /** Both use the smaller. */
  historyLog: number;
}

/** Begins a session, with lane 0. */
export interface Hello {
  kind: 'hello';
  versions: Versions;
  session: string;
  link: string;
  /** Random. It changes whenever this end forgets its flows. */
  epoch: string;
  /** The other end's epoch, as this end last knew it. Flows go on only if both ends are right. */
  peerEpoch: string;
  /** The key to the other end's repository, which only this end has on disk. */
  key: Buffer;
  subnets: string[];
  links: LinkPlan;
  terms: Terms;
  /** This end understands `urgent`. Release 0.1.0 does not. */
  carriesUrgent: boolean;
}

/** Bytes as a lane's compressor left them. */
export interface Packed {
  method: number;
  bytes: Buffer;
}

export interface Data {
  kind: 'data';
  flow: number;
  /** How often the sender has gone back. The frames of one take follow each other; those of an earlier one are stale. */
  take: number;
  offset: number;
  /** The stream ends cleanly after these bytes. The end takes up one offset, so that it is acknowledged too. */
  end: boolean;
  checksum: number;
  steps: Packed;
  literals: Packed;
}

/** Fingerprints, in hex, by which identities roll over. */
export interface Trust {
  /** All that this end may show, oldest first. Any other is retired. */
  own: string[];
  /** Those of the other end's that this end has stored, and accepts. */
  accepted: string[];
}

export interface Route {
  client: Endpoint;
  server: Endpoint;
  /** The far end is to connect from the client's own address and port. */
  transparent?: boolean;
  /** Neither end is to store or cite the flow's bytes. */
  compressOnly?: boolean;
}

export type FlowMessage =
  | { kind: 'mode'; flow: number; compressOnly: boolean }
  | { kind: 'opened'; flow: number }
  /** From the flow's adapter at one end to that at the other. Each end numbers its own from 0. */
  | { kind: 'note'; flow: number; index: number; text: string }
  /** All before `received` has arrived, and bytes before `limit` may be sent. */
  | { kind: 'ack'; flow: number; received: number; limit: number }
  /** Also says: go back there, unless a later take than this has begun. */
  | { kind: 'resend'; flow: number; received: number; limit: number; take: number }
  /** Asks for one of those at once. */
  | { kind: 'poll'; flow: number }
  | { kind: 'reset'; flow: number; reason: ResetReason }
  /** The answer to `reset`, `resend` or `poll` from an end that does not have the flow, or no longer. */
  | { kind: 'gone'; flow: number };

/** It holds until the end of the session, or the next of its kind. */
export type Statement =
  | Extract<Notice, { able: boolean }>
  /** Whether this end takes transparent flows just now. In a new session it does not, until it says so. */
  | { kind: 'inline'; able: boolean; blockedVersions: IpVersion[] }
  | ({ kind: 'trust' } & Trust)
  | { kind: 'subnets'; subnets: string[] }
  /** What this end is set to, of what the two must agree on. */
  | ({ kind: 'terms' } & Terms)
  | ({ kind: 'links' } & LinkPlan)
  /** For the end that dials to open. */
  | { kind: 'needs'; lanes: LaneKey[] }
  /** The other end's inventory has come, so it may cite on any lane. */
  | { kind: 'inventoried' };

/** An empty answer means that too many calls were open. */
export interface CallMessage {
  kind: 'call' | 'answer';
  id: number;
  bytes: Uint8Array;
}

export type Message =
  | CallMessage
  | Hello
  /** All that can be read of a `hello` with no version in common, and the answer to one. */
  | { kind: 'versions'; versions: Versions }
  | Join
  | Data
  | FlowMessage
  | Notice
  | Statement
  /** It may be repeated. No flow before `floor` will be opened from now on. */
  | ({ kind: 'open'; flow: number; floor: number } & Route)
  /** This end reads these lanes no more. */
  | { kind: 'closed'; lanes: number[] }
  /** Means nothing. It makes the path carry packets of full size. */
  | { kind: 'padding'; bytes: number }
  /** The first byte of the next `data` on this lane is TCP urgent data. */
  | { kind: 'urgent' }
  | { kind: 'ping' }
  | { kind: 'pong' }
  /** This end is stopping, and its flows will not come back. */
  | { kind: 'bye' };
