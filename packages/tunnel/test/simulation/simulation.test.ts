/**
 * Two real tunnels and their real repositories, in simulated time. For a longer run, or one seed:
 *
 *     SIMULATION_SEEDS=10000 SIMULATION_FIRST_SEED=1 npx vitest run packages/tunnel/test/simulation
 */
import { expect, test } from 'vitest';
import { simulate, type Tally } from './scenario.js';

const FIRST_SEED = Number(process.env.SIMULATION_FIRST_SEED ?? 1);
const SEEDS = Number(process.env.SIMULATION_SEEDS ?? 300);
const SEEDS_PER_TEST = 50;

const batches = Array.from({ length: Math.ceil(SEEDS / SEEDS_PER_TEST) }, (_, i) => [
  FIRST_SEED + i * SEEDS_PER_TEST,
  FIRST_SEED + Math.min(SEEDS, (i + 1) * SEEDS_PER_TEST) - 1,
]);
const total: Tally = {};

test.each(batches)(
  'no fault yields a wrong byte, a false end, a hang or a leak: seeds %i to %i',
  async (first, last) => {
    for (let seed = first; seed <= last; seed++) {
      try {
        for (const [name, count] of Object.entries(await simulate(seed))) total[name] = (total[name] ?? 0) + count;
      } catch (error) {
        const again = `SIMULATION_FIRST_SEED=${seed} SIMULATION_SEEDS=1`;
        expect.soft(error, `seed ${seed} fails; run it alone with ${again}\n${(error as Error).stack}`).toBeUndefined();
      }
    }
  },
);

test.runIf(SEEDS >= 100)('the seeds reach resends, resets and refusals, and many flows that must finish', () => {
  console.log(total);
  for (const count of Object.values(total)) expect(count).toBeGreaterThan(0);
  expect(total.flowsFinished).toBeGreaterThan(SEEDS);
});

test.runIf(SEEDS >= 100)('a seed runs the same way each time', async () => {
  for (const seed of [1, 2, 3]) expect(await simulate(seed)).toEqual(await simulate(seed));
});
