/** The appliance's own view of the wall clock is stepped. The machine's clock is left alone. */
import { expect, test } from 'vitest';
import { ApiClient, until } from '../harness/index.js';
import { sabotage, setFault, sharePair } from './fixtures.js';

let pair;
sharePair((started) => (pair = started), { prepare: ({ hq }) => sabotage(hq) });

/** A new token's expiry shows which time the appliance believes in. */
async function step(fault: string, isOn: boolean, isThere: (offsetMs: number) => boolean): Promise<void> {
  setFault(pair.hq, fault, isOn);
  await until(async () => {
    const { expiresAt } = await pair.hq.json('invite', '--address', pair.hq.tunnel, '--expires-in', '1m');
    return isThere(Date.parse(expiresAt) - Date.now());
  });
}

test('a step ahead ends no session, and a step back does not hold up the end of a rollover', async () => {
  const admin = await ApiClient.signedIn(pair.hq, 'admin');
  await pair.hq.cli('identity', 'roll', '--retire-after', '1m');
  await step('clock-ahead', true, (offsetMs) => offsetMs > 600_000);
  await admin.must('GET', '/api/v1/status');
  setFault(pair.hq, 'clock-ahead', false);

  await step('clock-back', true, (offsetMs) => offsetMs < 0);
  setFault(pair.hq, 'a-minute-later');
  const hasRetired = async () => (await pair.hq.json('identity', 'show')).old === null;
  await until(hasRetired, 'the old identity to retire', { timeoutMs: 30_000 });
  expect((await admin.must('GET', '/api/v1/identity')).old).toBeNull();
});
