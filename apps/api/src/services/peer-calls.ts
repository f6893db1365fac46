/** Questions to a peer's control plane, through the tunnel. Each is deflated JSON, as docs/formats.md has it. */
import { randomUUID } from 'node:crypto';
import { promisify } from 'node:util';
import { deflateRaw, inflateRaw } from 'node:zlib';
import type { CallResult, PeerCall } from '@wanopt/agent';
import { KiB, MiB, parseOrRefuse, Refusal } from '@wanopt/config';
import { z } from 'zod';
import type { Control } from '../control.js';
import type { Log } from '../log.js';
import { CALL_WITH_PARTS, GET_PART, HeldParts, PART_BYTES, PUT_PART, splitIntoParts } from './call-parts.js';

/** Of one call. What is larger goes in parts. */
const MAX_BYTES = { plain: 16 * MiB, packed: 1000 * KiB };
/** The difference between two of the largest configurations fits. */
const MAX_BYTES_IN_PARTS = 48 * MiB;
const TOO_MUCH = 'this is too much to send through the tunnel. Do it at that site itself.';
const PATIENCE_MS = 15_000;

const question = z.object({ topic: z.string(), body: z.unknown() });
const reply = z.object({
  body: z.unknown().optional(),
  refusal: z.string().optional(),
  isUnknown: z.boolean().optional(),
  /** Where the real reply can be fetched. It comes with a refusal, which is all that 0.1.0 reads. */
  parts: z.object({ id: z.string(), count: z.int().max(MAX_BYTES_IN_PARTS / PART_BYTES) }).optional(),
});

/** Both schemas check what a peer sent, so they should let fields from a later release by. */
export interface Topic<Question = unknown, Answer = unknown> {
  name: string;
  question: z.ZodType<Question>;
  answer: z.ZodType<Answer>;
}

export interface CallingPeer {
  pairId: string;
  name: string;
  /** Its address. */
  from: string;
}

/** No answer came. What was asked for may have been done all the same, unless `why` is `unknown`. */
export class Unanswered extends Refusal {
  readonly why: Exclude<CallResult, Uint8Array> | 'unknown';

  constructor(why: Unanswered['why'], peer: string) {
    const texts = {
      down: `${peer} is down. Try again once it is back.`,
      busy: `${peer} is being asked too much at once. Try again in a moment.`,
      timeout: `${peer} did not answer in time. See whether it did as asked before you try again.`,
      unknown: `${peer} runs a release that cannot do this. Upgrade it.`,
    };
    super(texts[why]);
    this.why = why;
  }
}

async function pack(value: unknown): Promise<{ bytes: Buffer; isOneCall: boolean }> {
  const plain = Buffer.from(JSON.stringify(value));
  if (plain.length > MAX_BYTES_IN_PARTS) throw new Refusal(TOO_MUCH);
  const bytes = await promisify(deflateRaw)(plain);
  return { bytes, isOneCall: plain.length <= MAX_BYTES.plain && bytes.length <= MAX_BYTES.packed };
}

const packSmall = async (value: unknown): Promise<Uint8Array> => Uint8Array.from((await pack(value)).bytes);

async function unpack<T>(schema: z.ZodType<T>, bytes: Uint8Array, maxBytes = MAX_BYTES.plain): Promise<T> {
  try {
    return schema.parse(JSON.parse(String(await promisify(inflateRaw)(bytes, { maxOutputLength: maxBytes }))));
  } catch {
    throw new Refusal('what came through the tunnel cannot be read. Upgrade the older of the two ends.');
  }
}

export class PeerCalls {
  /** Asks by way of the node that serves the peer. Undefined if no other node does. */
  detour: (pairId: string, question: Uint8Array, patienceMs: number) => Promise<CallResult | undefined> = () =>
    Promise.resolve(undefined);
  readonly #control: Control;
  readonly #log: Log;
  readonly #handlers = new Map<string, (body: unknown, peer: CallingPeer) => unknown>();
  readonly #held = new HeldParts();
  readonly #greeters: ((pairId: string) => void)[] = [];

  constructor(control: Control, log: Log) {
    this.#control = control;
    this.#log = log;
    this.serve(PUT_PART, ({ id, index, base64 }, { pairId }) => {
      this.#held.put(pairId, id, index, Buffer.from(base64, 'base64'));
      return {};
    });
    this.serve(GET_PART, ({ id, index }, { pairId }) => ({
      base64: this.#held.get(pairId, id, index).toString('base64'),
    }));
  }

  /** Rejects with `Unanswered`, or with the peer's own `Refusal`. Never await it within a change: the peer may ask back. */
  async ask<Question, Answer>(
    pairId: string,
    topic: Topic<Question, Answer>,
    body: Question,
    patienceMs = PATIENCE_MS,
  ): Promise<Answer> {
    const name = this.#control.state.peerName(pairId) ?? 'the peer';
    const { bytes, isOneCall } = await pack({ topic: topic.name, body });
    const packed = Uint8Array.from(isOneCall ? bytes : await this.#putParts(pairId, bytes, patienceMs));
    const result =
      (await this.detour(pairId, packed, patienceMs)) ?? (await this.#control.plane.call(pairId, packed, patienceMs));
    if (typeof result === 'string') throw new Unanswered(result, name);
    const first = await unpack(reply, result);
    const answer =
      first.parts && topic.name !== GET_PART.name ? await this.#getParts(pairId, first.parts, patienceMs) : first;
    if (answer.isUnknown) throw new Unanswered('unknown', name);
    if (answer.refusal !== undefined) throw new Refusal(answer.refusal);
    const checked = topic.answer.safeParse(answer.body);
    if (checked.success) return checked.data;
    throw new Refusal(`the answer of ${name} cannot be read. Upgrade the older of the two ends.`);
  }

  /** Any peer may ask: it is for `handler` to say who may have what. A `Refusal` that it throws goes to the peer. */
  serve<Question, Answer>(
    topic: Topic<Question, Answer>,
    handler: (question: Question, peer: CallingPeer) => Answer | Promise<Answer>,
  ): void {
    this.#handlers.set(topic.name, (body, peer) => handler(parseOrRefuse(topic.question, body), peer));
  }

  /** `greet` is called each time that a peer has come up. */
  onPeerUp(greet: (pairId: string) => void): void {
    this.#greeters.push(greet);
  }

  peerCameUp(pairId: string): void {
    for (const greet of this.#greeters) greet(pairId);
  }

  /** Never rejects. */
  async answer({ pairId, from, bytes }: PeerCall): Promise<Uint8Array> {
    try {
      const name = this.#control.state.peerName(pairId);
      if (name === undefined) throw new Refusal('it has been removed as a peer there. Pair the two again.');
      const { topic, body } = await this.#questionIn(pairId, bytes);
      const handler = this.#handlers.get(topic);
      const packed = await pack(handler ? { body: await handler(body, { pairId, name, from }) } : { isUnknown: true });
      if (packed.isOneCall) return Uint8Array.from(packed.bytes);
      return await packSmall({ refusal: TOO_MUCH, parts: this.#held.offer(pairId, packed.bytes) });
    } catch (error) {
      if (error instanceof Refusal) return packSmall({ refusal: error.message.slice(0, 4 * KiB) });
      this.#log.write('error', "a peer's call failed", { cause: (error as Error).stack });
      return packSmall({ refusal: `the request failed at ${this.#control.site.name}. See its log.` });
    }
  }

  async #questionIn(pairId: string, bytes: Uint8Array): Promise<z.infer<typeof question>> {
    const asked = await unpack(question, bytes);
    if (asked.topic !== CALL_WITH_PARTS.name) return asked;
    const { id } = parseOrRefuse(CALL_WITH_PARTS.question, asked.body);
    return unpack(question, this.#held.takeWhole(pairId, id), MAX_BYTES_IN_PARTS);
  }

  /** Resolves with the small question that stands for the large one. */
  async #putParts(pairId: string, bytes: Buffer, patienceMs: number): Promise<Uint8Array> {
    const id = randomUUID();
    try {
      for (const [index, part] of splitIntoParts(bytes).entries()) {
        await this.ask(pairId, PUT_PART, { id, index, base64: part.toString('base64') }, patienceMs);
      }
    } catch (error) {
      throw error instanceof Unanswered && error.why === 'unknown' ? new Refusal(TOO_MUCH) : error;
    }
    return packSmall({ topic: CALL_WITH_PARTS.name, body: { id } });
  }

  async #getParts(
    pairId: string,
    { id, count }: { id: string; count: number },
    patienceMs: number,
  ): Promise<z.infer<typeof reply>> {
    const parts: Buffer[] = [];
    for (let index = 0; index < count; index++) {
      const { base64 } = await this.ask(pairId, GET_PART, { id, index }, patienceMs);
      parts.push(Buffer.from(base64, 'base64').subarray(0, PART_BYTES));
    }
    return unpack(reply, Buffer.concat(parts), MAX_BYTES_IN_PARTS);
  }
}
