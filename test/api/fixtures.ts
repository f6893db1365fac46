import { afterAll, beforeAll, expect } from 'vitest';
import { Appliance } from '../harness/index.js';

/** One appliance for all the tests of a file. It is given to `keep` before they run. */
export function shareAppliance(keep: (appliance: Appliance) => unknown): void {
  let appliance: Appliance;
  beforeAll(async () => void (await keep((appliance = await Appliance.running('hq')))));
  afterAll(async () => {
    const log = appliance?.log ?? '';
    await appliance?.close();
    expect(log).not.toContain('"level":"error"');
  });
}

export const V1 = '/api/v1';

export async function latestAudit(client, search = '') {
  return (await client.must('GET', `${V1}/audit?limit=1&search=${encodeURIComponent(search)}`)).entries[0];
}
