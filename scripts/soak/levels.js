import { readlinkSync } from 'node:fs';
import { MiB } from '../../test/harness/index.js';

/** How far the last third of the samples may lie above the middle third. The first third is for warming up. */
const GAUGES = {
  'memory, MiB': { read: (appliance) => appliance.residentBytes / MiB, share: 0.1, slack: 16 },
  descriptors: { read: (appliance) => appliance.descriptors.length, share: 0, slack: 24 },
};

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

export function countSockets(appliance) {
  return appliance.descriptors.filter((path) => {
    try {
      return readlinkSync(path).startsWith('socket:');
    } catch {
      return false;
    }
  }).length;
}

/** Memory and descriptors over one life of an appliance. */
export class Levels {
  #appliance;
  #samples = Object.fromEntries(Object.keys(GAUGES).map((gauge) => [gauge, []]));

  constructor(appliance) {
    this.#appliance = appliance;
  }

  sample() {
    for (const [gauge, { read }] of Object.entries(GAUGES)) this.#samples[gauge].push(read(this.#appliance));
  }

  judge() {
    return Object.entries(GAUGES).map(([gauge, { share, slack }]) => {
      const samples = this.#samples[gauge];
      const third = samples.length / 3;
      const thirds = [0, 1, 2].map((i) => Math.round(median(samples.slice(i * third, (i + 1) * third))));
      const peak = Math.round(samples.reduce((a, b) => Math.max(a, b)));
      return {
        text: `${this.#appliance.name} ${gauge}: ${thirds.join(', ')} by thirds; at most ${peak}`,
        isLevel: thirds[2] <= thirds[1] * (1 + share) + slack,
      };
    });
  }
}
