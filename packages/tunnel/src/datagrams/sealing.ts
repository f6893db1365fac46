/** A packet is its channel's tag (3 bytes), its number (4), a body under AES-256-GCM, and the cipher's 16 bytes. */
import { gcmOpen, gcmSeal } from '@wanopt/native';

export const TAG_BYTES = 3;
export const HEADER_BYTES = TAG_BYTES + 4;
export const SEALING_BYTES = HEADER_BYTES + 16;
export const MAX_PACKET_BYTES = 1472;
/** This many full packets are a quarter of what TLS 1.3 lets one AES-GCM key seal. */
export const MAX_PACKETS = 2 ** 26;
/** How far a packet may be overtaken. A class of higher priority can put it well behind. */
const REPLAY_WINDOW = 8192;

// The nonce is the header, after this many zeros.
const NONCE_PADDING = 12 - HEADER_BYTES;
const NO_LABEL = Buffer.alloc(0);
const outgoing = Buffer.alloc(NONCE_PADDING + MAX_PACKET_BYTES);
const incoming = Buffer.alloc(NONCE_PADDING + MAX_PACKET_BYTES);
const opened = Buffer.alloc(MAX_PACKET_BYTES);

/** Which channel a packet is for. Now and then two channels have one tag. */
export const tagOf = (packet: Buffer): number => (packet.length < HEADER_BYTES ? -1 : packet.readUIntBE(0, TAG_BYTES));

export class Sealer {
  /** The number of the next packet. */
  next = 0;
  readonly #tag: number;
  readonly #key: Buffer;

  constructor(tag: number, key: Buffer) {
    this.#tag = tag;
    this.#key = key;
  }

  /** The packet is valid until this thread seals another. */
  seal(body: Buffer): Buffer {
    const sealed = outgoing.subarray(0, NONCE_PADDING + SEALING_BYTES + body.length);
    sealed.writeUIntBE(this.#tag, NONCE_PADDING, TAG_BYTES);
    sealed.writeUInt32BE(this.next++, NONCE_PADDING + TAG_BYTES);
    if (!gcmSeal(this.#key, NO_LABEL, body, sealed)) throw new Error('the cipher failed');
    return sealed.subarray(NONCE_PADDING);
  }
}

export interface Opened {
  number: number;
  /** No packet with a higher number has come. */
  isNewest: boolean;
  /** Valid until this thread opens another packet. */
  body: Buffer;
}

/** Opens each packet at most once. */
export class Opener {
  readonly #key: Buffer;
  readonly #seen = new NumberWindow(REPLAY_WINDOW);

  constructor(key: Buffer) {
    this.#key = key;
  }

  open(packet: Buffer): Opened | 'forged' | 'replayed' {
    if (packet.length < SEALING_BYTES || packet.length > MAX_PACKET_BYTES) return 'forged';
    const sealed = incoming.subarray(0, NONCE_PADDING + packet.copy(incoming, NONCE_PADDING));
    const body = opened.subarray(0, packet.length - SEALING_BYTES);
    if (!gcmOpen(this.#key, NO_LABEL, body, sealed)) return 'forged';
    const number = packet.readUInt32BE(TAG_BYTES);
    return this.#seen.add(number) ? { number, isNewest: number === this.#seen.highest, body } : 'replayed';
  }
}

/** A set of numbers that remembers only those close below its highest. */
export class NumberWindow {
  highest = -1;
  readonly #marks: Uint8Array;

  constructor(size: number) {
    this.#marks = new Uint8Array(size);
  }

  get lowest(): number {
    return Math.max(0, this.highest - this.#marks.length + 1);
  }

  has(number: number): boolean {
    return number >= this.lowest && number <= this.highest && this.#marks[number % this.#marks.length] === 1;
  }

  /** False if it is in the set, or is too low to tell. */
  add(number: number): boolean {
    if (number < this.lowest || this.has(number)) return false;
    const size = this.#marks.length;
    for (let gap = Math.max(this.highest + 1, number - size); gap < number; gap++) this.#marks[gap % size] = 0;
    this.highest = Math.max(this.highest, number);
    this.#marks[number % size] = 1;
    return true;
  }
}
