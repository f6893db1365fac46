import { ProtocolError } from '../bytes.js';
import { Timer } from '../clock.js';
import type { HeardDelta } from '../lane.js';
import type { FlowMessage, Message, ResetReason, Route } from '../messages.js';
import type { Carrier, LanSocket } from './carrier.js';
import { Flow, type FlowEvents, type FlowHome } from './flow.js';
import { skipDelta } from './inbound.js';

// An acknowledgement that opens no window only frees the sender's memory, so several wait and go together.
const LAZY_ACK_MS = 100;
/** How long a new connection waits for a lane. */
const OPEN_PATIENCE_MS = 10_000;
/** Counts flows that were reset and wait for the peer to confirm, which hold no socket and no context. */
const MAX_FLOWS = 200_000;

export interface LanEnd {
  socket: LanSocket;
  events: FlowEvents;
  /** Gives the owner the flow, so that it can change or end it. */
  onFlow?(flow: Flow): void;
}

export type Open = Extract<Message, { kind: 'open' }>;

export interface FlowSetOwner extends Carrier {
  send(message: FlowMessage | Open): number;
  /** A flow has something to send. */
  wake(): void;
  /** Connects to the server for a flow that the peer opens, or says why not. */
  accept(route: Route): LanEnd | ResetReason;
}

/** The flows to one peer: their numbers, their turns at the lane, and what becomes of them when it changes. */
export class FlowSet implements FlowHome {
  /** The highest flow that the peer has opened here. */
  lastPeerFlow = 0;
  readonly #owner: FlowSetOwner;
  readonly #flows = new Map<number, Flow>();
  /** Flows of this end that the peer has not answered, with their deadlines while no lane has taken them. */
  readonly #unanswered = new Map<Flow, { route: Route; waiting: Timer | undefined }>();
  readonly #ready = new Set<Flow>();
  readonly #owingAcks = new Set<Flow>();
  readonly #ackTimer: Timer;
  /** The end that dials numbers its flows 1, 3, 5, and the other 2, 4, 6. */
  #nextFlow: number;
  #hasLane = false;

  constructor(owner: FlowSetOwner, dials: boolean) {
    this.#owner = owner;
    this.#nextFlow = dials ? 1 : 2;
    this.#ackTimer = new Timer(owner.clock, () => {
      for (const flow of this.#owingAcks) flow.sendOwedAck();
      this.#owingAcks.clear();
    });
  }

  get size(): number {
    return this.#flows.size;
  }

  get hasReady(): boolean {
    return this.#ready.size > 0;
  }

  open(route: Route, lan: LanEnd): Flow {
    const flow = this.#add(this.#nextFlow, 'client', route, lan);
    this.#nextFlow += 2;
    if (this.#hasLane) this.#announce(flow, route);
    else {
      const waiting = new Timer(this.#owner.clock, () => flow.abandon('peerLost'));
      waiting.start(OPEN_PATIENCE_MS);
      this.#unanswered.set(flow, { route, waiting });
    }
    return flow;
  }

  /** Gives the flow that has waited longest one frame. */
  takeTurn(): void {
    const flow = this.#ready.values().next().value!;
    this.#ready.delete(flow);
    if (flow.takeTurn()) this.#ready.add(flow);
  }

  hear(message: FlowMessage | HeardDelta | Open, wireBytes: number): void {
    if (message.kind === 'open') return this.#accept(message);
    const flow = this.#flows.get(message.flow);
    if (flow) {
      this.#unanswered.get(flow)?.waiting?.stop();
      this.#unanswered.delete(flow);
      flow.hear(message, wireBytes);
    } else if (message.kind === 'delta') skipDelta(message.delta, this.#owner.segments);
    else if (message.kind === 'reset' || message.kind === 'resend')
      this.#owner.send({ kind: 'gone', flow: message.flow });
  }

  suspend(): void {
    this.#hasLane = false;
    this.#ready.clear();
    for (const flow of this.#flows.values()) flow.suspend();
  }

  /** A lane is up, and the peer has this end's flows up to `lastFlow`, or had them. */
  resume(lastFlow: number): void {
    this.#hasLane = true;
    for (const flow of this.#flows.values()) {
      const route = this.#unanswered.get(flow)?.route;
      if (!route || flow.id <= lastFlow) flow.resume();
      else if (flow.isReset) this.forget(flow);
      else this.#announce(flow, route);
    }
  }

  /** The peer no longer has our flows. Those that it may have had cannot start again: a server may have acted on them. */
  abandon(which: 'announced' | 'all'): void {
    this.lastPeerFlow = 0;
    for (const flow of this.#flows.values()) {
      if (which === 'all' || !this.#unanswered.get(flow)?.waiting) flow.abandon('peerLost');
    }
    this.#ackTimer.stop();
  }

  wantsTurn(flow: Flow): void {
    this.#ready.add(flow);
    this.#owner.wake();
  }

  owesAck(flow: Flow): void {
    this.#owingAcks.add(flow);
    this.#ackTimer.start(LAZY_ACK_MS);
  }

  forget(flow: Flow): void {
    flow.forgotten();
    this.#unanswered.get(flow)?.waiting?.stop();
    if (this.#flows.get(flow.id) === flow) this.#flows.delete(flow.id);
    for (const set of [this.#unanswered, this.#ready, this.#owingAcks]) set.delete(flow);
  }

  #announce(flow: Flow, route: Route): void {
    this.#unanswered.get(flow)?.waiting?.stop();
    this.#unanswered.set(flow, { route, waiting: undefined });
    this.#owner.send({ kind: 'open', flow: flow.id, ...route, compressOnly: flow.compressOnly });
    flow.repeatNotes();
    flow.begin();
  }

  #accept(open: Open): void {
    const id = open.flow;
    if (id <= this.lastPeerFlow || id % 2 === this.#nextFlow % 2) throw new ProtocolError('it reused a flow number');
    this.lastPeerFlow = id;
    const lan = this.#flows.size < MAX_FLOWS ? this.#owner.accept(open) : 'limit';
    if (typeof lan === 'string') return void this.#owner.send({ kind: 'reset', flow: id, reason: lan });
    this.#add(id, 'server', open, lan).begin();
  }

  #add(id: number, side: 'client' | 'server', route: Route, lan: LanEnd): Flow {
    const flow = new Flow(id, side, { ...lan, compressOnly: Boolean(route.compressOnly) }, this.#owner, this);
    this.#flows.set(id, flow);
    lan.onFlow?.(flow);
    return flow;
  }
}
