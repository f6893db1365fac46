import { Timer } from '../clock.js';
import type { HeardDelta } from '../lane.js';
import { BASE_CLASS, type FlowMessage, type ResetReason, type Route } from '../messages.js';
import type { Carrier, FlowLane, LanSocket, Seat, Traffic } from './carrier.js';
import { nothingCrossed } from './crossed.js';
import { Inbound } from './inbound.js';
import { Outbound } from './outbound.js';

// Bytes that came before a reset get this long to reach their reader, as they would have without us.
const LAST_BYTES = { patienceMs: 1000, pollMs: 10 };

// A flow changes lanes when it has nothing on its way. It goes on by the old one this far, and then waits for that.
const MOVING = { bytes: 16 * 1024, ms: 1000 };

const CONNECT_FAILURES: Record<string, ResetReason> = {
  ECONNREFUSED: 'refused',
  ETIMEDOUT: 'timeout',
  EHOSTUNREACH: 'unreachable',
  ENETUNREACH: 'unreachable',
};

export interface FlowEvents {
  /** The server has accepted the connection. No byte was written to the socket before this. */
  opened(): void;
  /** It is the same object each time, and may still change until the flow has ended. */
  moved(traffic: Traffic): void;
  modeChanged?(compressOnly: boolean): void;
  /** Each of the other end's notes comes once, in order, and before any byte that was read after it. */
  noted?(text: string): void;
  /** The flow is done with its socket, which the owner must now close: cleanly only if this says so. */
  ended(how: 'clean' | ResetReason): void;
}

/** What a flow needs of the set that it is in. */
export interface FlowHome {
  /** Moves it, if another lane suits it better. */
  place(flow: Flow): void;
  /** Whether the peer is known to have it. */
  isAnswered(flow: Flow): boolean;
  owesAck(flow: Flow): void;
  forget(flow: Flow): void;
}

/** One carried connection at one end: its two directions, and how it opens and ends. */
export class Flow implements Seat {
  readonly id: number;
  readonly route: Route;
  class = BASE_CLASS;
  lane: FlowLane | undefined;
  readonly #socket: LanSocket;
  readonly #events: FlowEvents;
  readonly #carrier: Carrier;
  readonly #home: FlowHome;
  readonly #side: 'client' | 'server';
  readonly #traffic: Traffic = {
    lanIn: 0,
    lanOut: 0,
    wanIn: 0,
    wanOut: 0,
    sent: nothingCrossed(),
    received: nothingCrossed(),
  };
  readonly #outbound: Outbound;
  readonly #inbound: Inbound;
  readonly #gatherTimer: Timer;
  readonly #notes: string[] = [];
  #move: { to: FlowLane; lastOffset: number; lastAtMs: number } | undefined;
  #heardNotes = 0;
  #isOpen = false;
  #hasBegun = false;
  #hasSocket = true;
  /** This end was the last to change the mode, so it is the one to say so again on a new lane. */
  #choseMode = false;
  /** False from the loss of the last lane until the peer says where to go on. */
  #maySend = false;
  /** Set once either end has reset the flow. */
  #reset: ResetReason | undefined;

  constructor(
    id: number,
    side: 'client' | 'server',
    route: Route,
    { socket, events }: { socket: LanSocket; events: FlowEvents },
    carrier: Carrier,
    home: FlowHome,
  ) {
    this.id = id;
    this.route = route;
    this.#side = side;
    this.#socket = socket;
    this.#events = events;
    this.#carrier = carrier;
    this.#home = home;
    this.#outbound = new Outbound(this, socket, carrier, this.#traffic);
    this.#outbound.compressOnly = Boolean(route.compressOnly);
    this.#inbound = new Inbound(this, socket, carrier, this.#traffic);
    this.#gatherTimer = new Timer(carrier.clock, () => this.#askForTurn());
    socket.onReadable = () => {
      this.#outbound.readable();
      this.#askForTurn();
    };
    socket.onWritable = () => {
      if (this.#isOpen) this.#inbound.deliver();
      else if (side === 'server') this.#open();
      this.#settle();
    };
    socket.onFailure = () => this.#settle();
  }

  get compressOnly(): boolean {
    return this.#outbound.compressOnly;
  }

  get peerCarriesUrgent(): boolean {
    return this.#carrier.peerCarriesUrgent;
  }

  /** For both directions. */
  setCompressOnly(compressOnly: boolean): void {
    this.#takeMode(compressOnly, true);
    this.#send({ kind: 'mode', flow: this.id, compressOnly });
  }

  /** For what this end sends. */
  setClass(name: string): void {
    if (name === this.class) return;
    this.class = name;
    this.#home.place(this);
  }

  get awaitsAnswer(): boolean {
    return this.isReset || this.#outbound.awaitsAck;
  }

  get isMoving(): boolean {
    return this.#move !== undefined;
  }

  moveTo(lane: FlowLane): void {
    if (lane === (this.#move?.to ?? this.lane) || this.#reset) return;
    const [lastOffset, lastAtMs] = [this.#outbound.furthest + MOVING.bytes, this.#carrier.clock.nowMs() + MOVING.ms];
    this.#move = lane === this.lane ? undefined : { to: lane, lastOffset, lastAtMs };
    this.#tryMove();
    if (this.#move) this.poll();
    else this.#askForTurn();
  }

  /** For the other end's adapter, within the limits of `NOTES`. */
  note(text: string): void {
    if (!this.#reset) this.#send({ kind: 'note', flow: this.id, index: this.#notes.push(text) - 1, text });
  }

  repeatNotes(): void {
    this.#notes.forEach((text, index) => this.#send({ kind: 'note', flow: this.id, index, text }));
  }

  get isReset(): boolean {
    return this.#reset !== undefined;
  }

  /** Sends from the first byte that the peer has not acknowledged. */
  begin(): void {
    // Before its first byte there is nothing to go back over, unless the peer waits for a new take.
    if (this.#hasBegun) this.#outbound.rewind();
    this.#maySend = this.#hasBegun = true;
    this.#move = undefined;
    this.#askForTurn();
  }

  suspend(): void {
    this.#maySend = false;
    this.lane = this.#move = undefined;
    if (this.#hasBegun) this.#inbound.suspend();
  }

  /** Says again all that may be lost or overtaken on its last lane. None of it does harm if it comes twice. */
  restate(): void {
    if (this.#reset) return this.#send({ kind: 'reset', flow: this.id, reason: this.#reset });
    if (this.#side === 'server' && this.#isOpen) this.#send({ kind: 'opened', flow: this.id });
    if (this.#choseMode) this.#send({ kind: 'mode', flow: this.id, compressOnly: this.compressOnly });
    this.repeatNotes();
    this.#inbound.restate();
  }

  /** Asks the peer to say where it stands. */
  poll(): void {
    this.#send(this.#reset ? { kind: 'reset', flow: this.id, reason: this.#reset } : { kind: 'poll', flow: this.id });
  }

  /** Sends at most one frame. True if it may have another. */
  takeTurn(): boolean {
    if (!this.#maySend || this.#reset || this.#mustDrain()) return false;
    const turn = this.#outbound.takeTurn();
    if (typeof turn === 'number') this.#gatherTimer.start(Math.ceil(turn));
    else this.#gatherTimer.stop();
    if (turn === 'sent' && this.#move) this.poll();
    // What the socket took in before it failed has now been sent, as far as the window allows.
    if (turn === 'idle' && this.#socket.error) this.reset(this.#failure());
    else if (turn === 'sent') this.#settle();
    return turn === 'sent';
  }

  /** Its home has let go of it. */
  forgotten(): void {
    this.#maySend = false;
    this.#move = undefined;
    this.lane?.leave(this);
    this.#inbound.dropTail();
  }

  sendOwedAck(): void {
    if (this.#inbound.owesAck && !this.#reset) this.#inbound.report('ack');
  }

  hear(message: FlowMessage | HeardDelta, wireBytes: number, from: FlowLane): void {
    this.#traffic.wanIn += wireBytes;
    this.#tryMove();
    switch (message.kind) {
      case 'opened':
        if (this.#side === 'client' && !this.#isOpen && !this.#reset) this.#open();
        return;
      case 'mode':
        return this.#takeMode(message.compressOnly, false);
      case 'note':
        if (message.index !== this.#heardNotes || !this.#hasSocket) return;
        this.#heardNotes++;
        return this.#events.noted?.(message.text);
      case 'delta':
        this.#outbound.gathering.answered();
        this.#inbound.receive(message, from);
        if (this.#inbound.owesAck) this.#home.owesAck(this);
        return this.#settle();
      case 'ack':
      case 'resend':
        if (this.#reset) return;
        this.#outbound.acknowledge(message.received, message.limit);
        if (message.kind === 'resend' && (!this.#maySend || message.take >= this.#outbound.take)) {
          this.begin();
          this.#home.place(this);
        }
        this.#tryMove();
        this.#askForTurn();
        return this.#settle();
      case 'poll':
        return this.#reset ? undefined : this.#inbound.restate();
      case 'reset':
        this.#send({ kind: 'gone', flow: this.id });
        return this.#resetByPeer(message.reason);
      case 'gone':
        // The peer forgets a flow of its own accord only once all has arrived both ways.
        if (this.#reset || !this.#inbound.hasEnd || !this.#outbound.hasSentEnd) return this.#resetByPeer('reset');
        this.#outbound.acknowledgeAll();
        return this.#settle();
    }
  }

  /** Ends the flow from this side. It is remembered until the peer confirms, to keep what is still on its way. */
  reset(reason: ResetReason): void {
    if (this.#reset) return;
    this.#send({ kind: 'reset', flow: this.id, reason });
    this.#stop(reason);
    this.#letGo(reason);
  }

  /** Ends the flow at once, with no word to the peer, which does not have it or cannot be reached. */
  abandon(reason: ResetReason): void {
    this.#stop(reason);
    this.#letGo(reason);
    this.#home.forget(this);
  }

  #tryMove(): void {
    const to = this.#move?.to;
    if (!to?.isOpen || this.#reset || !this.#outbound.isDrained || !this.#home.isAnswered(this)) return;
    this.lane?.leave(this);
    [this.lane, this.#move] = [to, undefined];
    this.#outbound.changeLane();
    this.restate();
    this.#askForTurn();
  }

  #mustDrain(): boolean {
    if (!this.#move || this.#socket.error) return false;
    return this.#outbound.furthest >= this.#move.lastOffset || this.#carrier.clock.nowMs() >= this.#move.lastAtMs;
  }

  #takeMode(compressOnly: boolean, isOwnChoice: boolean): void {
    this.#outbound.compressOnly = compressOnly;
    this.#choseMode = isOwnChoice;
    this.#events.modeChanged?.(compressOnly);
  }

  #open(): void {
    this.#isOpen = true;
    if (this.#side === 'server' && !this.#reset) this.#send({ kind: 'opened', flow: this.id });
    this.#events.opened();
    this.#inbound.deliver();
    this.#askForTurn();
  }

  #askForTurn(): void {
    // A server's socket has nothing to read before it is connected, but it may have failed to.
    if (this.#maySend && (this.#side === 'client' || this.#isOpen || this.#socket.error)) this.lane?.wantsTurn(this);
  }

  #settle(): void {
    if (this.#reset) return;
    if (this.#hasSocket) this.#events.moved(this.#traffic);
    if (this.#socket.error) {
      // With nothing left to send it may never get another turn: a peer that is done does not answer with `resend`.
      if (this.#outbound.isFinished) return this.reset(this.#failure());
      // A server that accepts, speaks and resets at once is seen only as a failure; its words are still to be read.
      if (this.#side === 'server' && !this.#isOpen && this.#failure() === 'reset') this.#open();
      this.#outbound.readable();
      return this.#askForTurn();
    }
    if (!this.#inbound.isFinished) return;
    if (this.#outbound.source === 'ended') this.#letGo('clean');
    if (this.#outbound.isFinished) this.#home.forget(this);
  }

  #failure(): ResetReason {
    return (!this.#isOpen && CONNECT_FAILURES[this.#socket.error!]) || 'reset';
  }

  #resetByPeer(reason: ResetReason): void {
    this.#stop(reason);
    this.#home.forget(this);
    this.#inbound.isMute = true;
    const giveUpAtMs = this.#carrier.clock.nowMs() + LAST_BYTES.patienceMs;
    const waitForReader = (): void => {
      if (!this.#hasSocket) return;
      const isPending = !this.#socket.error && this.#inbound.queuedBytes + this.#socket.unacknowledgedBytes > 0;
      if (!isPending || this.#carrier.clock.nowMs() >= giveUpAtMs) return this.#letGo(reason);
      this.#carrier.clock.after(LAST_BYTES.pollMs, waitForReader);
    };
    waitForReader();
  }

  #stop(reason: ResetReason): void {
    this.#reset ??= reason;
    this.#gatherTimer.stop();
    this.#outbound.release();
  }

  #letGo(how: 'clean' | ResetReason): void {
    if (!this.#hasSocket) return;
    this.#hasSocket = false;
    this.#inbound.release();
    this.#events.ended(how);
  }

  #send(message: FlowMessage): void {
    this.#traffic.wanOut += this.lane?.send(message) ?? 0;
  }
}
