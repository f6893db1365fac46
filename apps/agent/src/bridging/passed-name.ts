import type { Namer, Transport } from '@wanopt/classify';
import type { Judge, Names } from '@wanopt/config/plain';
import type { ContextTable, SafeRef } from '@wanopt/context-table';
import type { Ends, PacketPath } from '@wanopt/intercept';
import type { PassReason } from '../commands.js';
import { namingCodes, unpacked } from '../contexts.js';
import type { Naming } from '../naming.js';
import type { PassedTotals } from './passed-totals.js';

/** The rules forget what they are not reminded of, after many times this. */
const REMIND_MS = 1000;
/** A connection that has not shown what it is in this many packets keeps the name that it has. */
const MAX_NAMING_PACKETS = 256;
/** A call's media may start at any time after its set-up. So after that many datagrams, a few are read now and then. */
const LATER_LOOKS = { datagrams: 24, pauseMs: 2000 };

export type Side = 'lan' | 'wan';

/** All who are to know what a passing flow is. */
export interface Passing {
  table: ContextTable;
  naming: Naming;
  totals: PassedTotals;
  rules: Pick<PacketPath, 'tell'>;
}

interface Flow {
  ref: SafeRef;
  transport: Transport;
  /** From client to server. */
  key: Ends;
  clientSide: Side;
  reason: PassReason;
}

/** The name and class of one flow that passes. It keeps them the same in its context, in the totals and in the rules. */
export class PassedName {
  readonly #passing: Passing;
  readonly #flow: Flow;
  #namer: Namer | undefined;
  #packetsLeft = MAX_NAMING_PACKETS;
  #pausedUntilMs = 0;
  #names: Names;
  #judged: { names: Names; judge: Judge; classCode: number } | undefined;
  #told: { isNamed: boolean; classCode: number; atMs: number } | undefined;

  constructor(passing: Passing, flow: Flow) {
    this.#passing = passing;
    this.#flow = flow;
    const namer = passing.naming.begin(flow.transport, unpacked(flow.key.source), unpacked(flow.key.destination));
    this.#namer = namer.state === 'done' ? undefined : namer;
    this.#names = namer.names;
    this.#total(1, 0);
  }

  get clientSide(): Side {
    return this.#flow.clientSide;
  }

  get isReading(): boolean {
    return this.#namer !== undefined;
  }

  get reason(): PassReason {
    return this.#flow.reason;
  }

  set reason(reason: PassReason) {
    this.#total(-1, 0);
    this.#flow.reason = reason;
    this.#total(1, 0);
  }

  /** Direction 0 is from the client. */
  feed(direction: 0 | 1, bytes: Buffer): void {
    const namer = this.#namer;
    if (!namer) return;
    namer.feed(direction ? 'server' : 'client', bytes);
    if (namer.names !== this.#names) {
      this.#total(-1, 0);
      this.#names = namer.names;
      this.#total(1, 0);
    }
    if (namer.state === 'done') return this.stopReading();
    if (namer.state === 'following' || this.#isPaused || --this.#packetsLeft > 0) return;
    if (this.#flow.transport === 'tcp') return this.stopReading();
    this.#packetsLeft = LATER_LOOKS.datagrams;
    this.#pausedUntilMs = performance.now() + LATER_LOOKS.pauseMs;
  }

  stopReading(): void {
    this.#namer = undefined;
  }

  count(bytes: number): void {
    this.#total(0, bytes);
  }

  /** Call with each packet that is seen. A SYN has made the rules forget the flow. */
  publish(isForgotten = false): void {
    const [classCode, isNamed, atMs] = [this.#classCode(), !this.#namer || this.#isPaused, performance.now()];
    const told = this.#told;
    const isNewClass = classCode !== told?.classCode;
    if (!isForgotten && !isNewClass && isNamed === told.isNamed && atMs - told.atMs < REMIND_MS) return;
    this.#told = { isNamed, classCode, atMs };
    const { transport, key, clientSide } = this.#flow;
    const outward = clientSide === 'lan' ? key : { source: key.destination, destination: key.source };
    this.#passing.rules.tell({ transport, outward, isNamed, classCode, isNewClass });
  }

  get #isPaused(): boolean {
    return performance.now() < this.#pausedUntilMs;
  }

  /** It is judged anew when its name or the policy has changed. */
  #classCode(): number {
    const { naming, table } = this.#passing;
    const [names, judge] = [this.#names, naming.judge];
    if (this.#judged?.names !== names || this.#judged.judge !== judge) {
      const { ref, transport, key } = this.#flow;
      const codes = namingCodes(names, judge(transport, unpacked(key.source), unpacked(key.destination), names).class);
      table.modify(ref, codes);
      this.#judged = { names, judge, classCode: codes.class };
    }
    return this.#judged.classCode;
  }

  #total(flows: number, bytes: number): void {
    this.#passing.totals.add(this.#flow.reason, this.#names[0], flows, bytes);
  }
}
