import { edited, KiB, MiB, noise, peppered } from '../../../dedup/test/samples.js';
import { MAX_URGENT_BYTES } from '../../src/flow/carrier.js';
import type { Habits } from './host.js';
import type { Random } from './random.js';

// With too few words, hardly any 16 bytes make a cut, and blocks are then found only by the cursor.
const WORDS = Array.from({ length: 256 }, (_, i) => `${noise(2 + (i % 5), i).toString('base64url')} `);
const PROSE = Buffer.from(Array.from(noise(MiB / 4), (n) => WORDS[n]).join(''));

/** Makes up what hosts send and how they behave. */
export class Traffic {
  readonly files: Buffer[] = [];
  readonly #random: Random;

  constructor(random: Random) {
    this.#random = random;
  }

  /** A client and its server, which never wait for each other in a circle. */
  habits(): [Habits, Habits] {
    const random = this.#random;
    const [first, second] = [this.#host(), this.#host()];
    second.sendsAfter = random.pick([undefined, 'allBytes', 'end']);
    if (second.sendsAfter !== 'end') first.endsAfter = random.pick([undefined, 'allBytes', 'end']);
    const [client, server] = random.chance(0.7) ? [first, second] : [second, first];
    server.connects = { afterMs: random.scale(0, 3000), error: random.chance(0.04) ? 'ECONNREFUSED' : undefined };
    if (random.chance(0.2)) {
      const [quitter, other] = random.chance(0.5) ? [client, server] : [server, client];
      const cancels = { receivedBytes: random.below(other.sends.length) };
      quitter.resetsAfter = random.pick([cancels, cancels, { ms: random.scale(0, 5000) }, 'sending' as const]);
    }
    return [client, server];
  }

  #host(): Habits {
    const random = this.#random;
    const sends = random.chance(0.35) ? random.bytes(random.scale(0, 2000)) : this.#file();
    const habits: Habits = { sends };
    if (random.chance(0.5)) {
      habits.writes = { bytes: 1 + Math.floor(sends.length / random.scale(1, 30)), pauseMs: random.scale(0, 3000) };
    }
    if (random.chance(0.5)) habits.reads = { bytes: random.scale(8 * KiB, 256 * KiB), pauseMs: random.scale(0, 2000) };
    if (habits.reads && random.chance(0.1)) habits.stalls = true;
    if (random.chance(0.25))
      habits.frames = {
        headerBytes: Math.ceil(random.scale(1, 300)),
        everyBytes: Math.ceil(random.scale(30, 100_000)),
      };
    if (sends.length && random.chance(0.2)) habits.urgent = this.#marks(sends.length);
    return habits;
  }

  /** A few anywhere, and some at the edges. Now and then, more in a row than a flow holds. */
  #marks(length: number): number[] {
    const random = this.#random;
    const marks = Array.from({ length: 1 + random.below(6) }, () => random.below(length));
    marks.push(...[0, length - 1].filter(() => random.chance(0.3)));
    const inARow = random.chance(0.05) ? 2 * MAX_URGENT_BYTES : random.below(3);
    marks.push(...Array.from({ length: inARow }, (_, i) => marks[0]! + i));
    return [...new Set(marks)].filter((mark) => mark < length).sort((a, b) => a - b);
  }

  #file(): Buffer {
    const random = this.#random;
    const known = this.files.length ? random.pick(this.files) : undefined;
    if (known && random.chance(0.45)) return known;
    const file = known && random.chance(0.5) ? this.#edit(known) : this.#fresh();
    this.files.push(file);
    return file;
  }

  #edit(file: Buffer): Buffer {
    const random = this.#random;
    if (random.chance(0.3)) return peppered(file, random.scale(500, 50_000), random.below(3));
    const change = () => [random.below(2 ** 30), random.scale(0, 9000), random.scale(1, 9000)];
    return edited(file, Array.from({ length: random.scale(1, 6) }, change));
  }

  #fresh(): Buffer {
    const random = this.#random;
    // Longer than a window, yet cheap to carry.
    if (random.chance(0.04)) return Buffer.alloc(MiB + random.below(MiB / 2), random.bytes(random.scale(1, 90_000)));
    const length = random.scale(10 * KiB, 400 * KiB);
    const at = random.below(PROSE.length - length);
    return random.chance(0.7) ? random.bytes(length) : PROSE.subarray(at, at + length);
  }
}
