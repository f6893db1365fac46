import type { ContextTable, SafeRef } from '@wanopt/context-table';
import { TCP_FLAG, type TcpSegment } from '@wanopt/intercept';
import type { PassReason } from '../commands.js';
import { newContext, stateCode, tcpKey, treatmentCode } from '../contexts.js';
import type { Tally } from '../tally.js';
import type { PassedUsage } from '../usage.js';

const MAX_PASSED = 50_000;
/** How long a connection stays listed after it has closed, has failed to open, or was last seen. */
const LISTED_MS = { closed: 30_000, connecting: 30_000, open: 3_600_000 };
/** Longer than the rules take to sample the other direction. */
const ONE_WAY_AFTER_MS = 3000;
/** These say only that the cause is not known here. */
const VAGUE: PassReason[] = ['open-before-start', 'other-site', 'no-answer'];

export type Side = 'lan' | 'wan';

interface Direction {
  nextSequence: number;
  bytes: number;
  hasEnded: boolean;
}

interface Passed {
  reason: PassReason;
  clientSide: Side;
  /** Of its SYN, if that was seen. */
  firstSequence: number | undefined;
  state: keyof typeof LISTED_MS;
  /** From the client, and from the server. */
  directions: [Direction?, Direction?];
  seenAtMs: number;
  /** When a packet first showed that the other end had answered. */
  answeredAtMs: number | undefined;
  hasHandshaken: boolean;
  isOneWay: boolean;
}

/**
 * Keeps a context for each connection that crosses the bridge as it is. Only samples of its packets come here, so its
 * bytes are read off its sequence numbers.
 */
export class PassedFlows {
  readonly #table: ContextTable;
  readonly #tally: Tally;
  /** Least recently seen first. */
  readonly #flows = new Map<SafeRef, Passed>();
  readonly #usage = new Map<PassReason, PassedUsage>();

  constructor(table: ContextTable, tally: Tally) {
    this.#table = table;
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
  saw(segment: TcpSegment): boolean {
    const match = this.#table.lookup(tcpKey(segment.source, segment.destination));
    const flow = match && this.#flows.get(match.ref);
    if (!flow) return match !== undefined;
    const { flags, sequence, payloadBytes } = segment;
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
      this.#usageOf(flow.isOneWay ? 'one-way' : flow.reason).bytes += advance;
    }
    if (flags & TCP_FLAG.fin) direction.hasEnded = true;

    flow.seenAtMs = performance.now();
    if ((flags & (TCP_FLAG.ack | TCP_FLAG.rst)) === TCP_FLAG.ack) flow.answeredAtMs ??= flow.seenAtMs;
    if (match.direction === 0 && flags & TCP_FLAG.ack) flow.hasHandshaken = true;
    const isOver =
      flags & TCP_FLAG.rst || flow.directions.every((seen) => seen?.hasEnded ?? flow.firstSequence !== undefined);
    const state = isOver || flow.state === 'closed' ? 'closed' : flow.answeredAtMs ? 'open' : 'connecting';
    if (state !== flow.state) this.#table.modify(match.ref, { state: stateCode((flow.state = state)) });
    const bytes = [0, 1].map((i) => flow.directions[i]?.bytes ?? 0) as [number, number];
    const [outward, inward] = flow.clientSide === 'lan' ? bytes : [bytes[1], bytes[0]];
    this.#table.setCounters(match.ref, { lanIn: outward, wanOut: outward, wanIn: inward, lanOut: inward });
    this.#flows.delete(match.ref);
    this.#flows.set(match.ref, flow);
    return true;
  }

  /** Starts a context in place of any other with these addresses. `segment` came from `side`. */
  add(segment: TcpSegment, side: Side, isFromClient: boolean, reason: PassReason, peer: number): void {
    const { source, destination, flags, sequence } = segment;
    const key = isFromClient ? tcpKey(source, destination) : tcpKey(destination, source);
    const earlier = this.#table.lookup(key);
    if (earlier) this.#remove(earlier.ref);
    if (this.#flows.size >= MAX_PASSED) this.#remove(this.#flows.keys().next().value!);
    this.#tally.add('flowsPassed');
    this.#usageOf(reason).flows++;
    if (reason === 'one-way') this.#tally.add('flowsOneWay');
    const ref = this.#table.insert(newContext(key, { peer, origin: 'bridge', treatment: reason }));
    if (typeof ref === 'string') return;
    this.#flows.set(ref, {
      reason,
      clientSide: isFromClient === (side === 'lan') ? 'lan' : 'wan',
      firstSequence: isFromClient && flags & TCP_FLAG.syn ? sequence : undefined,
      state: 'connecting',
      directions: [undefined, undefined],
      seenAtMs: 0,
      answeredAtMs: undefined,
      hasHandshaken: false,
      isOneWay: false,
    });
    this.saw(segment);
  }

  /** Call about once a second. */
  sweep(): void {
    const nowMs = performance.now();
    for (const [ref, flow] of this.#flows) {
      if (nowMs - flow.seenAtMs > LISTED_MS[flow.state]) this.#remove(ref);
      else if (VAGUE.includes(flow.reason)) {
        const isOneWay = flow.directions.includes(undefined) && nowMs - (flow.answeredAtMs ?? nowMs) > ONE_WAY_AFTER_MS;
        if (isOneWay === flow.isOneWay) continue;
        flow.isOneWay = isOneWay;
        if (isOneWay) this.#tally.add('flowsOneWay');
        this.#usageOf(isOneWay ? flow.reason : 'one-way').flows--;
        const reason = isOneWay ? 'one-way' : flow.reason;
        this.#usageOf(reason).flows++;
        this.#table.modify(ref, { reason: treatmentCode(reason) });
      }
    }
  }

  clear(): void {
    for (const ref of this.#flows.keys()) this.#remove(ref);
  }

  /** What has passed since the last call. */
  takeUsage(): PassedUsage[] {
    const usage = [...this.#usage.values()];
    this.#usage.clear();
    return usage;
  }

  #usageOf(reason: PassReason): PassedUsage {
    let usage = this.#usage.get(reason);
    if (!usage) this.#usage.set(reason, (usage = { reason, bytes: 0, flows: 0 }));
    return usage;
  }

  #remove(ref: SafeRef): void {
    this.#table.remove(ref);
    this.#flows.delete(ref);
  }
}
