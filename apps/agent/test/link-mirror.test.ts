import fc from 'fast-check';
import { expect, test } from 'vitest';
import { LinkMirror, type Side } from '../src/link-state/link-mirror.js';

const STEP_MS = 150;
const SIDES = ['lan', 'wan'] as const;

/** Two ports that have a carrier some time after they are both plugged in and up. */
class Bench {
  readonly mirror: LinkMirror;
  readonly isPlugged = { lan: true, wan: true };
  held: Side | undefined;
  holds = 0;
  nowMs = 0;
  readonly #negotiationMs: Record<Side, number>;
  readonly #deadAtMs = { lan: -Infinity, wan: -Infinity };

  constructor(negotiationMs: Record<Side, number>, isArmed = true) {
    this.#negotiationMs = negotiationMs;
    this.mirror = new LinkMirror(isArmed);
  }

  hasCarrier(side: Side): boolean {
    return this.nowMs - this.#deadAtMs[side] > this.#negotiationMs[side] + STEP_MS;
  }

  run(forMs: number): void {
    for (const endMs = this.nowMs + forMs; this.nowMs < endMs; this.nowMs += STEP_MS) {
      for (const side of SIDES) if (!this.isPlugged[side] || this.held === side) this.#deadAtMs[side] = this.nowMs;
      const stateOf = (side: Side) => ({ isUp: this.held !== side, hasCarrier: this.hasCarrier(side), carrierUps: 0 });
      const held = this.mirror.decide({ lan: stateOf('lan'), wan: stateOf('wan') }, this.nowMs);
      if (held && held !== this.held) this.holds++;
      this.held = held;
    }
  }
}

test.each(SIDES)('a cable at the %s port that goes and returns drops the other port once', (side) => {
  const bench = new Bench({ lan: 4000, wan: 7000 });
  bench.isPlugged[side] = false;
  bench.run(STEP_MS);
  expect(bench.held).toBe(side === 'lan' ? 'wan' : 'lan');
  bench.isPlugged[side] = true;
  bench.run(60_000);
  expect(bench).toMatchObject({ held: undefined, holds: 1 });
});

test('whatever was done to the cables, and however slow the ports, both end up as the cables are', () => {
  const slowness = fc.record({ lan: fc.nat(40_000), wan: fc.nat(40_000) });
  const deeds = fc.array(fc.tuple(fc.constantFrom(...SIDES), fc.boolean(), fc.nat(12_000)), { maxLength: 12 });
  fc.assert(
    fc.property(slowness, deeds, (slowness, deeds) => {
      const bench = new Bench(slowness);
      for (const [side, isPlugged, thenMs] of deeds) {
        bench.isPlugged[side] = isPlugged;
        bench.run(thenMs);
      }
      bench.run(300_000);
      const { holds } = bench;
      bench.run(150_000);
      expect(bench.holds).toBe(holds);
      const isWhole = bench.isPlugged.lan && bench.isPlugged.wan;
      for (const side of SIDES) expect(bench.hasCarrier(side)).toBe(isWhole);
    }),
    { seed: 1 },
  );
});

test('a new bridge holds no port until both have had a link', () => {
  const bench = new Bench({ lan: 0, wan: 0 }, false);
  for (const [isPlugged, held] of [[false], [true], [false, 'wan']] as const) {
    bench.isPlugged.lan = isPlugged;
    bench.run(1000);
    expect(bench.held).toBe(held);
  }
});

test('a port that something else keeps setting up is left alone until the link is back', () => {
  const bench = new Bench({ lan: 0, wan: 0 });
  bench.isPlugged.lan = false;
  for (let round = 0; round < 20; round++) {
    bench.run(1000);
    if (bench.held) bench.mirror.interrupted(bench.nowMs);
    bench.held = undefined;
  }
  expect([bench.holds, bench.mirror.hasGivenUp]).toEqual([5, true]);
  bench.isPlugged.lan = true;
  bench.run(1000);
  expect(bench.mirror.hasGivenUp).toBe(false);
});

test.each([
  { what: 'that links at once and loses its cable between two readings has the other held', linkMs: 150, held: 'lan' },
  { what: 'that negotiates for seconds and then bounces takes no other down', linkMs: 3000, held: undefined },
])('a port $what', ({ linkMs, held }) => {
  const mirror = new LinkMirror(true);
  const port = (hasCarrier: boolean, carrierUps = 1) => ({ isUp: true, hasCarrier, carrierUps });
  expect(mirror.decide({ lan: port(false), wan: port(true) }, 0)).toBe('wan');
  expect(mirror.decide({ lan: port(true), wan: port(false) }, 0)).toBeUndefined();
  expect(mirror.decide({ lan: port(true), wan: port(false, 2) }, linkMs)).toBe(held);
});
