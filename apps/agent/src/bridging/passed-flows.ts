import type { ContextTable, SafeRef } from '@wanopt/context-table';
import { TCP_FLAG, type TcpSegment } from '@wanopt/intercept';
import type { PassReason } from '../commands.js';
import { newContext, stateCode, tcpKey, treatmentCode } from '../contexts.js';
import type { Tally } from '../tally.js';
import { InOrder, Room } from './in-order.js';
import { PassedName, type Passing, type Side } from './passed-name.js';

const MAX_PASSED = 50_000;
/** For segments that have come early, of all connections together. */
const EARLY_BYTES = 8 * 1024 * 1024;
/** How long a connection stays listed after it has closed, has failed to open, or was last seen. */
const LISTED_MS = { closed: 30_000, connecting: 30_000, open: 3_600_000 };
/** Longer than the rules take to sample the other direction. */
const ONE_WAY_AFTER_MS = 3000;
/** These say only that the cause is not known here. */
const VAGUE: PassReason[] = ['open-before-start', 'other-site', 'no-answer'];

interface Direction {
  nextSequence: number;
  bytes: number;
  hasEnded: boolean;
}

interface Passed {
  reason: PassReason;
  name: PassedName;
  /** From the client, and from the server, for as long as they are read. Each starts at its SYN. */
  streams: [InOrder?, InOrder?];
  /** Of its SYN, if that was seen. */
  firstSequence: number | undefined;
  state: keyof typeof LISTED_MS;
  /** From the client, and from the server. */
  directions: [Direction?, Direction?];
  seenAtMs: number;
  /** When a packet first showed that the other end had answered. */
  answeredAtMs: number | undefined;
  hasHandshaken: boolean;
}

/**
 * Keeps a context for each connection that crosses the bridge as it is. Only samples of its packets come here, so its
 * bytes are read off its sequence numbers.
 */
export class PassedFlows {
  /** How many contexts it has added and removed. */
  turnover = 0;
  readonly #table: ContextTable;
  readonly #tally: Tally;
  /** Least recently seen first. */
  readonly #flows = new Map<SafeRef, Passed>();
  readonly #passing: Passing;
  readonly #room = new Room(EARLY_BYTES);
  readonly #onHandshake: (fromClient: TcpSegment) => void;

  /** `onHandshake` is called when a client whose SYN was seen has accepted its server's answer. */
  constructor(passing: Passing, tally: Tally, onHandshake: (fromClient: TcpSegment) => void) {
    this.#onHandshake = onHandshake;
    this.#passing = passing;
    this.#table = passing.table;
    this.#tally = tally;
  }

  /** Whether this SYN is one that has passed before, sent again. */
  isRepeat(syn: TcpSegment): boolean {
    const match = this.#table.lookup(tcpKey(syn.source, syn.destination));
    return match !== undefined && this.#flows.get(match.ref)?.firstSequence === syn.sequence;
  }

  /** Whether the client that sent this has been seen to accept its server's answer. */
  hasHandshaken({ source, destination }: TcpSegment): boolean {
    const match = this.#table.lookup(tcpKey(source, destination));
    return Boolean(match && this.#flows.get(match.ref)?.hasHandshaken);
  }

  /** Takes note of a segment, and returns false if its connection is not known. */
  saw(segment: TcpSegment, packet: Buffer): boolean {
    const match = this.#table.lookup(tcpKey(segment.source, segment.destination));
    const flow = match && this.#flows.get(match.ref);
    if (!flow) return match !== undefined;
    const { flags, sequence, payloadBytes } = segment;
    this.#read(flow, match.direction, segment, packet);
    flow.name.publish(Boolean(flags & TCP_FLAG.syn));
    const end = (sequence + payloadBytes + (flags & TCP_FLAG.syn ? 1 : 0)) >>> 0;
    const direction = (flow.directions[match.direction] ??= {
      nextSequence: (end - payloadBytes) >>> 0,
      bytes: 0,
      hasEnded: false,
    });
    // Signed, so that a segment that is sent again counts for nothing.
    const advance = direction.hasEnded || flags & TCP_FLAG.rst ? 0 : (end - direction.nextSequence) | 0;
    if (advance > 0) {
      [direction.bytes, direction.nextSequence] = [direction.bytes + advance, end];
      flow.name.count(advance);
    }
    if (flags & TCP_FLAG.fin) direction.hasEnded = true;

    flow.seenAtMs = performance.now();
    if ((flags & (TCP_FLAG.ack | TCP_FLAG.rst)) === TCP_FLAG.ack) flow.answeredAtMs ??= flow.seenAtMs;
    if (match.direction === 0 && flags & TCP_FLAG.ack && !flow.hasHandshaken) {
      flow.hasHandshaken = true;
      if (flow.firstSequence !== undefined && flow.reason !== 'tagged') this.#onHandshake(segment);
    }
    const isOver =
      flags & TCP_FLAG.rst || flow.directions.every((seen) => seen?.hasEnded ?? flow.firstSequence !== undefined);
    const state = isOver || flow.state === 'closed' ? 'closed' : flow.answeredAtMs ? 'open' : 'connecting';
    if (state !== flow.state) this.#table.modify(match.ref, { state: stateCode((flow.state = state)) });
    const bytes = [0, 1].map((i) => flow.directions[i]?.bytes ?? 0) as [number, number];
    const [outward, inward] = flow.name.clientSide === 'lan' ? bytes : [bytes[1], bytes[0]];
    this.#table.setCounters(match.ref, { lanIn: outward, wanOut: outward, wanIn: inward, lanOut: inward });
    this.#flows.delete(match.ref);
    this.#flows.set(match.ref, flow);
    return true;
  }

  /** Starts a context in place of any other with these addresses. `segment` came from `side`. */
  add(segment: TcpSegment, packet: Buffer, side: Side, isFromClient: boolean, reason: PassReason, peer: number): void {
    const { source, destination, flags, sequence } = segment;
    const key = isFromClient ? tcpKey(source, destination) : tcpKey(destination, source);
    const earlier = this.#table.lookup(key);
    if (earlier) this.#remove(earlier.ref);
    if (this.#flows.size >= MAX_PASSED) this.#remove(this.#flows.keys().next().value!);
    this.turnover++;
    this.#tally.add('flowsPassed');
    if (reason === 'one-way') this.#tally.add('flowsOneWay');
    const ref = this.#table.insert(newContext(key, { peer, origin: 'bridge', treatment: reason }));
    if (typeof ref === 'string') return this.#passing.totals.add(reason, undefined, 1, 0);
    const clientSide = isFromClient === (side === 'lan') ? 'lan' : 'wan';
    const name = new PassedName(this.#passing, { ref, transport: 'tcp', key, clientSide, reason });
    // What is seen of a connection's middle could be taken for anything.
    if (!(flags & TCP_FLAG.syn)) name.stopReading();
    this.#flows.set(ref, {
      reason,
      name,
      streams: [],
      firstSequence: isFromClient && flags & TCP_FLAG.syn ? sequence : undefined,
      state: 'connecting',
      directions: [undefined, undefined],
      seenAtMs: 0,
      answeredAtMs: undefined,
      hasHandshaken: false,
    });
    this.saw(segment, packet);
  }

  /** Call about once a second. */
  sweep(): void {
    const nowMs = performance.now();
    for (const [ref, flow] of this.#flows) {
      if (nowMs - flow.seenAtMs > LISTED_MS[flow.state]) this.#remove(ref);
      else if (VAGUE.includes(flow.reason)) {
        // Only one that has gone on talking can tell, since in a burst some SYNs and FINs are not sampled.
        const talkedMs = flow.seenAtMs - (flow.answeredAtMs ?? flow.seenAtMs);
        const isOneWay = flow.directions.includes(undefined) && talkedMs > ONE_WAY_AFTER_MS;
        const reason = isOneWay ? 'one-way' : flow.reason;
        if (reason === flow.name.reason) continue;
        if (isOneWay) this.#tally.add('flowsOneWay');
        flow.name.reason = reason;
        this.#table.modify(ref, { reason: treatmentCode(reason) });
      }
    }
  }

  clear(): void {
    for (const ref of this.#flows.keys()) this.#remove(ref);
  }

  #read({ name, streams }: Passed, direction: 0 | 1, segment: TcpSegment, packet: Buffer): void {
    if (!name.isReading) return;
    const { flags, sequence, payloadAt, payloadBytes } = segment;
    const start = (sequence + (flags & TCP_FLAG.syn ? 1 : 0)) >>> 0;
    if (flags & TCP_FLAG.syn) streams[direction] ??= new InOrder(start, this.#room);
    if (!payloadBytes || flags & TCP_FLAG.rst) return;
    const bytes = packet.subarray(payloadAt, payloadAt + payloadBytes);
    const isWhole = streams[direction]?.add(start, bytes, payloadBytes, (next) => name.feed(direction, next));
    if (!isWhole) name.stopReading();
    if (!name.isReading) for (const stream of streams.splice(0)) stream?.close();
  }

  #remove(ref: SafeRef): void {
    for (const stream of this.#flows.get(ref)?.streams ?? []) stream?.close();
    this.turnover++;
    this.#table.remove(ref);
    this.#flows.delete(ref);
  }
}
