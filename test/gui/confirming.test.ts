import { expect, test } from 'vitest';
import { owned, sabotage, setFault } from '../e2e/fixtures.js';
import { Appliance, PASSWORD } from '../harness/index.js';
import { shareBrowser } from './fixtures.js';

const visit = shareBrowser();

test('a change that needs confirmation is kept, reverted on request, or reverted when its time is up', async () => {
  const hq = await owned(Appliance.create('hq'));
  sabotage(hq);
  await hq.start();
  await hq.addUser('alice', 'admin', PASSWORD);
  const alice = await visit(hq);
  const banner = alice.page.getByRole('region', { name: 'Pending changes' });
  const untilSettled = () => banner.getByText('must be confirmed within 1m').waitFor();
  const addRule = async (Ports) => {
    await alice.fillIn('Add rule', { Ports }, 'Add');
    await banner.getByText(/Reverted in .* unless confirmed/).waitFor();
  };
  await alice.signIn('alice');
  await alice.open('/settings/configuration');
  await alice.page.getByLabel('Confirm within').selectOption('1m');
  await alice.open('/rules');

  await addRule('2201');
  expect(await alice.violations()).toEqual([]);
  await alice.press('Confirm', banner);
  await untilSettled();
  await addRule('2202');
  await alice.press('Revert now', banner);
  await untilSettled();
  await addRule('2203');
  setFault(hq, 'a-minute-later');
  await untilSettled();
  await alice.page.getByText('2203').waitFor({ state: 'detached' });
  expect((await hq.json('rule', 'list')).rules).toMatchObject([{ ports: '2201' }]);
});
