import type { EncodeOptions, LaneSegments, Range } from '@wanopt/dedup';
import type { Socket } from '@wanopt/native';
import type { Clock } from '../clock.js';
import type { DeltaCost, DeltaMessage } from '../lane.js';
import type { Message } from '../messages.js';
import type { Crossed } from './crossed.js';
import type { Flow } from './flow.js';
import type { FlowMemory } from './memory.js';

/** Each end may send this much of a new flow before it hears from the other. */
export const INITIAL_WINDOW_BYTES = 1024 * 1024;
/** Each queue of a flow holds at most this many urgent bytes. Any more wait, as they would for memory. */
export const MAX_URGENT_BYTES = 256;

/** The connection, to a client or a server, that a flow carries. */
export type LanSocket = Pick<
  Socket,
  | 'onReadable'
  | 'onWritable'
  | 'onFailure'
  | 'error'
  | 'read'
  | 'readUrgent'
  | 'write'
  | 'writeUrgent'
  | 'end'
  | 'unacknowledgedBytes'
> & {
  /** Where a protocol's headers are in what was read, in order. The socket adds to it, and the flow takes from it. */
  readonly headers?: Range[];
};

/** Bytes read from and written to the LAN, and received from and sent to the WAN, less TLS. */
export interface Traffic {
  lanIn: number;
  lanOut: number;
  wanIn: number;
  wanOut: number;
  sent: Crossed;
  received: Crossed;
}

export interface TunnelCounters {
  lanIn: number;
  lanOut: number;
  /** Times that this end asked for bytes again: cited ones were missing, failed their checksum, or found no memory. */
  resendsForMissing: number;
  resendsForChecksum: number;
  resendsForMemory: number;
  /** Lanes that were closed for what the peer sent; and those of them where a frame, or its expansion, was too large. */
  protocolErrors: number;
  oversizedFrames: number;
  overExpandedFrames: number;
}

export const noCounts = (): TunnelCounters => ({
  ...{ lanIn: 0, lanOut: 0, resendsForMissing: 0, resendsForChecksum: 0, resendsForMemory: 0 },
  ...{ protocolErrors: 0, oversizedFrames: 0, overExpandedFrames: 0 },
});

/** What a flow needs of its tunnel. */
export interface Carrier {
  readonly clock: Clock;
  readonly memory: FlowMemory;
  readonly counters: TunnelCounters;
  /** False if the peer would deliver an urgent byte as an ordinary one. */
  readonly peerCarriesUrgent: boolean;
}

/** What a flow needs of a lane. */
export interface FlowLane {
  readonly link: string;
  readonly isOpen: boolean;
  readonly rttMs: number;
  /** About how much of the wire one frame may take. */
  readonly frameBytes: number;
  /** How much of a stream one frame may stand for. */
  readonly longestDeltaBytes: number;
  readonly encodeOptions: EncodeOptions;
  /** Undefined while the repository cannot be used. */
  readonly segments: LaneSegments | undefined;
  /** Returns the message's length on the lane; 0, and it is lost, if the lane has closed. */
  send(message: Message): number;
  sendDelta(message: DeltaMessage): DeltaCost;
  wantsTurn(flow: Flow): void;
  leave(flow: Flow): void;
}

/** A flow's number, and the lane by which this end says all that it has to say about it. */
export interface Seat {
  readonly id: number;
  readonly lane: FlowLane | undefined;
}
