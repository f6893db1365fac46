import { createHash } from 'node:crypto';
import type { Scene } from '../adapter.js';
import { Broken } from '../pipe.js';
import type { Entry } from './cache.js';
import { validatorsOf } from './freshness.js';
import { writeResponse } from './head.js';
import type { Reply } from './reply.js';

/**
 * A client that shares another's fetch goes on alone, when that has stopped or its client has held it up this long. So it
 * does before its own connection seems idle to the server, since it needs that if the other client leaves.
 */
const SHARING = { stallMs: 10_000, heldUpMs: 1000, mostMs: 15_000, pollMs: 200 };
const LINE_END = Buffer.from('\r\n');
const LAST_CHUNK = Buffer.from('0\r\n\r\n');

/** Gives one client one reply from the cache. If the cache fails it midway, the server's own body can complete it. */
export class Serving {
  /** Nothing can take the place of this reply once its head is out. */
  hasBegun = false;
  readonly #scene: Scene;
  readonly #entry: Entry;
  readonly #reply: Reply;
  readonly #sent = createHash('sha256');
  readonly #heldUpMs: number;
  readonly #startMs = performance.now();
  #at: number;

  constructor(scene: Scene, entry: Entry, reply: Reply) {
    this.#scene = scene;
    this.#entry = entry;
    this.#reply = reply;
    this.#at = reply.from;
    this.#heldUpMs = entry.heldUpMs();
  }

  /** False if the cache could not give it all. */
  fromCache(): Promise<boolean> {
    return this.#give().finally(this.#entry.object.hold());
  }

  async #give(): Promise<boolean> {
    const { status, reason, fields, to } = this.#reply;
    const { site, lan } = this.#scene;
    for (;;) {
      const bytes = this.#at < to ? await this.#read() : Buffer.alloc(0);
      if (!bytes) return false;
      const head = this.hasBegun ? undefined : writeResponse(status, reason, fields);
      this.hasBegun = true;
      if (head) lan.out.push(head);
      const part = bytes.subarray(0, Math.min(bytes.length, to - this.#at));
      site.spared(part.length + (head?.length ?? 0));
      if (!part.length) break;
      await this.#send(part);
    }
    await this.#end();
    return true;
  }

  /** Takes the whole body again, piece by piece. It goes on only if that has the very bytes that the client has had. */
  fromServer(): { take(bytes: Buffer): Promise<void>; end(): Promise<void> } {
    const { from, to } = this.#reply;
    const [had, resumeAt] = [this.#sent.copy().digest(), this.#at];
    const again = createHash('sha256');
    let offset = 0;
    let isChecked = false;
    const check = (): void => {
      if (!isChecked && !again.digest().equals(had)) throw new Broken('the object has changed');
      isChecked = true;
    };
    return {
      take: async (bytes) => {
        const part = (start: number, end: number): Buffer =>
          bytes.subarray(Math.max(0, start - offset), Math.min(bytes.length, Math.max(0, end - offset)));
        const [old, rest] = [part(from, resumeAt), part(resumeAt, to)];
        offset += bytes.length;
        if (old.length) again.update(old);
        if (!rest.length) return;
        check();
        await this.#send(rest);
      },
      end: async () => {
        check();
        if (offset !== (this.#entry.length ?? offset)) throw new Broken('the object has changed its length');
        await this.#end();
      },
    };
  }

  /** No bytes at the end of the body; undefined if the rest cannot be had. */
  async #read(): Promise<Buffer | undefined> {
    const [entry, { lan, wan }] = [this.#entry, this.#scene];
    const isReady = (): boolean => ['whole', 'gone'].includes(entry.state) || entry.object.length > this.#at;
    for (let waitedMs = 0; !isReady(); waitedMs += SHARING.pollMs) {
      const isHeldUp = waitedMs >= SHARING.stallMs || entry.heldUpMs() - this.#heldUpMs > SHARING.heldUpMs;
      // Without a validator, a second fetch may well give other bytes.
      const isLate = performance.now() - this.#startMs > SHARING.mostMs && validatorsOf(entry.kept).length > 0;
      if (lan.out.isOver || ((isHeldUp || isLate) && !wan.in.hasNews)) return undefined;
      await entry.bell.until(isReady, SHARING.pollMs);
    }
    if (entry.length === this.#at) return Buffer.alloc(0);
    return this.#at < entry.object.length ? entry.object.read(this.#at) : undefined;
  }

  async #send(bytes: Buffer): Promise<void> {
    this.#sent.update(bytes);
    this.#at += bytes.length;
    const isChunked = this.#reply.to === Infinity;
    await this.#scene.lan.out.write(
      isChunked ? Buffer.concat([Buffer.from(bytes.length.toString(16)), LINE_END, bytes, LINE_END]) : bytes,
    );
  }

  async #end(): Promise<void> {
    await this.#scene.lan.out.write(this.#reply.to === Infinity ? LAST_CHUNK : Buffer.alloc(0));
  }
}
