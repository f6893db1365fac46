import { formatHostPort } from '@wanopt/config/plain';
import type { HeldFrame, PacketPath, TcpSegment } from '@wanopt/intercept';
import type { Socket } from '@wanopt/native';
import type { ResetReason, Route } from '@wanopt/tunnel';
import type { PassReason } from '../commands.js';
import type { Hosts } from '../intake/hosts.js';
import type { Decider, Decision } from './decider.js';
import { MAX_WAIT_MS, OpenQueue } from './open-queue.js';

/** Besides a round trip, the far end has this long to reach the server. Then the SYN goes on by itself. */
const ANSWER_TIMEOUT_MS = 1000;
/**
 * When a handshake with a client has been open for this long, the rules are asked for the client's next packet. If one
 * comes, and the listener still has no connection after as long again, it is being stopped on the way. A client that is
 * merely silent proves nothing, since a PC's firewall drops our answer to a connect that was given up.
 */
const SLOW_HANDSHAKE_MS = 300;
const HANDSHAKE_TIMEOUT_MS = 15_000;
/** A client that sends its SYN again this long after we have answered has not heard us. */
const UNHEARD_AFTER_MS = 300;
/**
 * It is answered once more, and has this long to complete the handshake. The kernel repeats its own answer at about the
 * time that the client repeats its SYN, so to pass that SYN at once would break a connection that has just been made.
 * Answering anew also puts off the kernel's next repeat for at least a second.
 */
const LAST_ANSWER_WAIT_MS = 300;

const PASS_REASON_OF: Record<Exclude<ResetReason, 'refused'>, PassReason> = {
  reset: 'peer-refused',
  forbidden: 'peer-refused',
  unreachable: 'no-answer',
  timeout: 'no-answer',
  limit: 'limit',
  peerLost: 'peer-down',
};

export interface Syn {
  frame: HeldFrame;
  segment: TcpSegment;
  route: Route;
}

interface Hold extends Syn {
  id: number;
  decision: Extract<Decision, { pairId: string }>;
  /** Set once it has left the queue, and its flow is being opened. */
  timer: NodeJS.Timeout | undefined;
  answeredAtMs: number | undefined;
  /** Set once the client has been answered for the last time. */
  lastAnswerTimer?: NodeJS.Timeout;
}

export const nameOf = ({ client, server }: Route): string => `${formatHostPort(client)} ${formatHostPort(server)}`;

/** Timers run before the listener is polled, so a thread that is late must first look whether the client has come. */
const afterPolling = (delayMs: number, judge: () => void): NodeJS.Timeout =>
  setTimeout(() => setImmediate(judge), delayMs);

/** Clients' SYNs that wait while the far end tries their servers, so that each client learns what it would without us. */
export class HeldSyns {
  readonly #path: PacketPath;
  readonly #hosts: Hosts;
  readonly #decider: Decider;
  readonly #pass: (syn: Syn, reason: PassReason, peer: number) => void;
  readonly #byName = new Map<string, Hold>();
  readonly #byId = new Map<number, Hold>();
  /** By the id of the pair. */
  readonly #queues = new Map<string, OpenQueue<Hold>>();
  #expiry: NodeJS.Timeout | undefined;
  // Random at the start, so that a thread that takes over is not sent its predecessor's answers.
  #lastId = Math.floor(Math.random() * 2 ** 50);

  constructor(
    path: PacketPath,
    hosts: Hosts,
    decider: Decider,
    pass: (syn: Syn, reason: PassReason, peer: number) => void,
  ) {
    this.#path = path;
    this.#hosts = hosts;
    this.#decider = decider;
    this.#pass = pass;
  }

  hold(syn: Syn, decision: Hold['decision']): void {
    const hold: Hold = { ...syn, id: ++this.#lastId, decision, timer: undefined, answeredAtMs: undefined };
    this.#byName.set(nameOf(syn.route), hold);
    this.#byId.set(hold.id, hold);
    const queue = this.#queueOf(decision.pairId);
    queue.rttMs = decision.rttMs;
    queue.add(syn.route.client.host, hold, performance.now());
    if (queue.hasWaiting) this.#expiry ??= setInterval(() => this.#expire(), MAX_WAIT_MS / 10);
  }

  /** Deals with a SYN that is held already. False if it is a new one. */
  repeated({ route, segment }: Syn): boolean {
    const hold = this.#byName.get(nameOf(route));
    if (hold?.segment.sequence !== segment.sequence) {
      if (hold) this.#cancel(hold);
      return false;
    }
    if (hold.answeredAtMs === undefined || hold.lastAnswerTimer) return true;
    this.#path.deliver(hold.frame.packet);
    if (performance.now() - hold.answeredAtMs >= UNHEARD_AFTER_MS) {
      hold.lastAnswerTimer = afterPolling(LAST_ANSWER_WAIT_MS, () => this.#passUnheard(hold));
    }
    return true;
  }

  answer(id: number, answer: 'opened' | ResetReason): void {
    const hold = this.#byId.get(id);
    if (!hold) return;
    if (answer !== 'opened' && answer !== 'refused') return this.#giveUp(hold, PASS_REASON_OF[answer]);
    this.#decider.succeeded(hold.route);
    if (answer === 'refused') {
      this.#forget(hold);
      return this.#path.refuse(hold.frame);
    }
    this.#leaveQueue(hold);
    hold.answeredAtMs = performance.now();
    this.#awaitHandshake(hold);
    this.#path.deliver(hold.frame.packet);
  }

  /** The listener has completed a client's handshake. */
  accepted(socket: Socket, route: Route): void {
    const hold = this.#byName.get(nameOf(route));
    if (hold?.answeredAtMs === undefined) return socket.reset();
    this.#forget(hold);
    this.#decider.handshakes.succeeded(route);
    this.#hosts.tell(hold.decision.pairId, { kind: 'accepted', hold: hold.id, fd: socket.release() });
  }

  /** The client has reset a connection. If that was its answer to ours, it has heard us, as a port scanner does. */
  reset(route: Route, sequence: number): void {
    const hold = this.#byName.get(nameOf(route));
    if (hold?.answeredAtMs === undefined || sequence !== (hold.segment.sequence + 1) >>> 0) return;
    this.#decider.handshakes.succeeded(route);
    this.#cancel(hold);
  }

  /** The client of a slow handshake has sent something, so it takes the connection for made. */
  heardFrom(route: Route): void {
    const hold = this.#byName.get(nameOf(route));
    if (hold?.answeredAtMs === undefined) return;
    // This client hangs, and cannot be passed any more. So it counts double, and no second one need hang.
    afterPolling(SLOW_HANDSHAKE_MS, () => this.#byId.has(hold.id) && this.#decider.handshakes.failed(route, 2));
  }

  /** The server's answer to the far appliance came here, over the WAN: it has a way around that appliance. */
  strayAnswer(route: Route): boolean {
    const hold = this.#byName.get(nameOf(route));
    if (hold && hold.answeredAtMs === undefined) this.#giveUp(hold, 'one-way');
    return hold !== undefined;
  }

  /** Has the kernel pass this client's next SYNs, so that they cost the other clients nothing. */
  shed({ frame, route }: Syn): void {
    this.#path.shed(frame);
    this.#decider.shed(route.client.host);
  }

  releaseAll(): void {
    clearInterval(this.#expiry);
    this.#queues.clear();
    for (const hold of this.#byId.values()) {
      this.#cancel(hold);
      if (hold.answeredAtMs === undefined) this.#path.release(hold.frame, 'passToWan');
    }
  }

  #queueOf(pairId: string): OpenQueue<Hold> {
    const queue =
      this.#queues.get(pairId) ??
      new OpenQueue<Hold>({ open: (hold) => this.#open(hold), overloaded: (holds) => this.#passWaiting(holds) });
    this.#queues.set(pairId, queue);
    return queue;
  }

  #open(hold: Hold): void {
    const { pairId, rttMs, action } = hold.decision;
    hold.timer = setTimeout(() => this.#giveUp(hold, 'no-answer'), ANSWER_TIMEOUT_MS + rttMs);
    const route = { ...hold.route, transparent: true, compressOnly: action === 'compress' };
    this.#hosts.tell(pairId, { kind: 'syn', hold: hold.id, pairId, route });
  }

  #expire(): void {
    const queues = [...this.#queues.values()].filter(({ hasWaiting }) => hasWaiting);
    for (const queue of queues) queue.expire(performance.now());
    if (queues.length) return;
    clearInterval(this.#expiry);
    this.#expiry = undefined;
  }

  /** These are of one client. */
  #passWaiting(holds: Hold[]): void {
    this.shed(holds[0]!);
    for (const hold of holds) this.#giveUp(hold, 'limit');
  }

  #awaitHandshake(hold: Hold): void {
    clearTimeout(hold.timer);
    hold.timer = setTimeout(() => {
      this.#path.awaitClient(hold.frame);
      hold.timer = setTimeout(() => this.#cancel(hold), HANDSHAKE_TIMEOUT_MS);
    }, SLOW_HANDSHAKE_MS);
  }

  #passUnheard(hold: Hold): void {
    if (!this.#byId.has(hold.id)) return;
    this.#path.withdraw(hold.frame);
    this.#decider.handshakes.failed(hold.route, 1);
    this.#giveUp(hold, 'blocked');
  }

  #giveUp(hold: Hold, reason: PassReason): void {
    this.#cancel(hold);
    this.#decider.failed(hold.route, reason);
    this.#pass(hold, reason, hold.decision.peer);
  }

  #cancel(hold: Hold): void {
    this.#forget(hold);
    if (hold.timer) this.#hosts.tell(hold.decision.pairId, { kind: 'cancel', hold: hold.id });
  }

  #forget(hold: Hold): void {
    clearTimeout(hold.timer);
    clearTimeout(hold.lastAnswerTimer);
    this.#byName.delete(nameOf(hold.route));
    this.#byId.delete(hold.id);
    this.#leaveQueue(hold);
  }

  #leaveQueue(hold: Hold): void {
    this.#queues.get(hold.decision.pairId)?.remove(hold.route.client.host, hold);
  }
}
