import { formatHostPort } from '@wanopt/config/plain';
import type { HeldFrame, PacketPath, TcpSegment } from '@wanopt/intercept';
import { Socket } from '@wanopt/native';
import type { ResetReason, Route } from '@wanopt/tunnel';
import type { PassReason } from '../commands.js';
import type { Hosts } from '../intake/hosts.js';
import type { Decider, Decision } from './decider.js';

/** Besides a round trip, the far end has this long to reach the server. Then the SYN goes on by itself. */
const ANSWER_PATIENCE_MS = 1000;
const HANDSHAKE_PATIENCE_MS = 15_000;
/** A client that sends its SYN this often after we have answered is not hearing us. */
const MAX_UNHEARD_ANSWERS = 2;
const UNHEARD_AFTER_MS = 500;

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
  pairId: string;
  peer: number;
  timer: NodeJS.Timeout;
  answeredAtMs: number | undefined;
  unheardAnswers: number;
}

export const nameOf = ({ client, server }: Route): string => `${formatHostPort(client)} ${formatHostPort(server)}`;

/** Clients' SYNs that wait while the far end tries their servers, so that each client learns what it would without us. */
export class HeldSyns {
  readonly #path: PacketPath;
  readonly #hosts: Hosts;
  readonly #decider: Decider;
  readonly #pass: (syn: Syn, reason: PassReason, peer: number) => void;
  readonly #byName = new Map<string, Hold>();
  readonly #byId = new Map<number, Hold>();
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

  hold(syn: Syn, { pairId, peer, rttMs, action }: Extract<Decision, { pairId: string }>): void {
    const timer = setTimeout(() => this.#giveUp(hold, 'no-answer'), ANSWER_PATIENCE_MS + rttMs);
    const hold: Hold = { ...syn, id: ++this.#lastId, pairId, peer, timer, answeredAtMs: undefined, unheardAnswers: 0 };
    this.#byName.set(nameOf(syn.route), hold);
    this.#byId.set(hold.id, hold);
    const route = { ...syn.route, transparent: true, compressOnly: action === 'compress' };
    this.#hosts.tell(pairId, { kind: 'syn', hold: hold.id, pairId, route });
  }

  /** Deals with a SYN that is held already. False if it is a new one. */
  repeated({ route, segment }: Syn): boolean {
    const hold = this.#byName.get(nameOf(route));
    if (hold?.segment.sequence !== segment.sequence) {
      if (hold) this.#cancel(hold);
      return false;
    }
    if (hold.answeredAtMs === undefined) return true;
    if (performance.now() - hold.answeredAtMs > UNHEARD_AFTER_MS) hold.unheardAnswers++;
    if (hold.unheardAnswers < MAX_UNHEARD_ANSWERS) this.#path.deliver(hold.frame.packet);
    else this.#giveUp(hold, 'blocked');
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
    clearTimeout(hold.timer);
    hold.timer = setTimeout(() => this.#cancel(hold), HANDSHAKE_PATIENCE_MS);
    hold.answeredAtMs = performance.now();
    this.#path.deliver(hold.frame.packet);
  }

  /** The listener has completed a client's handshake. */
  accepted(fd: number): void {
    const socket = new Socket(fd);
    const [client, server] = [socket.remote, socket.local];
    const hold = client && server && this.#byName.get(nameOf({ client, server }));
    if (hold?.answeredAtMs === undefined) return socket.reset();
    this.#forget(hold);
    this.#hosts.tell(hold.pairId, { kind: 'accepted', hold: hold.id, fd: socket.release() });
  }

  /** The server's answer to the far appliance came here, over the WAN: it has a way around that appliance. */
  strayAnswer(route: Route): boolean {
    const hold = this.#byName.get(nameOf(route));
    if (hold && hold.answeredAtMs === undefined) this.#giveUp(hold, 'one-way');
    return hold !== undefined;
  }

  releaseAll(): void {
    for (const hold of this.#byId.values()) {
      this.#cancel(hold);
      if (hold.answeredAtMs === undefined) this.#path.release(hold.frame, 'passToWan');
    }
  }

  #giveUp(hold: Hold, reason: PassReason): void {
    this.#cancel(hold);
    this.#decider.failed(hold.route, reason);
    this.#pass(hold, reason, hold.peer);
  }

  #cancel(hold: Hold): void {
    this.#forget(hold);
    this.#hosts.tell(hold.pairId, { kind: 'cancel', hold: hold.id });
  }

  #forget(hold: Hold): void {
    clearTimeout(hold.timer);
    this.#byName.delete(nameOf(hold.route));
    this.#byId.delete(hold.id);
  }
}
