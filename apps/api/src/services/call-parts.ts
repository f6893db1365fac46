/** A question or an answer that is too large for one call crosses in parts, each a call of its own. */
import { randomUUID } from 'node:crypto';
import { KiB, MiB, Refusal } from '@wanopt/config';
import { z } from 'zod';

export const PART_BYTES = 256 * KiB;
/** For all peers together. */
const MAX_HELD = { bytes: 64 * MiB, transfers: 64 };
const IDLE_TIMEOUT_MS = 60_000;

const id = z.string().max(64);
const place = z.object({ id, index: z.int().min(0) });

export const PUT_PART = { name: 'parts.put', question: place.extend({ base64: z.string() }), answer: z.object({}) };
export const GET_PART = { name: 'parts.get', question: place, answer: z.object({ base64: z.string() }) };
/** Stands for the question whose parts were put. */
export const CALL_WITH_PARTS = { name: 'parts.call', question: z.object({ id }) };

export function splitIntoParts(bytes: Buffer): Buffer[] {
  const count = Math.ceil(bytes.length / PART_BYTES);
  return Array.from({ length: count }, (_, index) => bytes.subarray(index * PART_BYTES, (index + 1) * PART_BYTES));
}

const lost = (): Refusal => new Refusal('a large transfer through the tunnel was cut off. Try again.');

/** The parts that peers have sent, or have yet to fetch. A peer reaches only its own. */
export class HeldParts {
  readonly #transfers = new Map<string, { parts: Buffer[]; timer: NodeJS.Timeout }>();

  /** Parts must come in order. */
  put(pairId: string, id: string, index: number, part: Buffer): void {
    const key = `${pairId} ${id}`;
    const held = [...this.#transfers.values()].flatMap(({ parts }) => parts);
    const bytes = held.reduce((sum, { length }) => sum + Math.max(length, PART_BYTES), part.length);
    if (bytes > MAX_HELD.bytes || (index === 0 && this.#transfers.size >= MAX_HELD.transfers)) {
      this.#drop(key);
      throw new Refusal('too many large transfers through the tunnel are under way. Try again in a minute.');
    }
    if (index === 0 && !this.#transfers.has(key)) {
      this.#transfers.set(key, { parts: [], timer: setTimeout(() => this.#drop(key), IDLE_TIMEOUT_MS).unref() });
    }
    const transfer = this.#transfers.get(key);
    if (transfer?.parts.length !== index) throw lost();
    transfer.parts.push(part);
    transfer.timer.refresh();
  }

  takeWhole(pairId: string, id: string): Buffer {
    const transfer = this.#transfers.get(`${pairId} ${id}`);
    if (!transfer) throw lost();
    this.#drop(`${pairId} ${id}`);
    return Buffer.concat(transfer.parts);
  }

  /** Holds an answer until the peer has fetched it. */
  offer(pairId: string, bytes: Buffer): { id: string; count: number } {
    const id = randomUUID();
    const parts = splitIntoParts(bytes);
    parts.forEach((part, index) => this.put(pairId, id, index, part));
    return { id, count: parts.length };
  }

  get(pairId: string, id: string, index: number): Buffer {
    const transfer = this.#transfers.get(`${pairId} ${id}`);
    const part = transfer?.parts[index];
    if (!transfer || !part) throw lost();
    transfer.timer.refresh();
    if (index === transfer.parts.length - 1) this.#drop(`${pairId} ${id}`);
    return part;
  }

  #drop(key: string): void {
    clearTimeout(this.#transfers.get(key)?.timer);
    this.#transfers.delete(key);
  }
}
