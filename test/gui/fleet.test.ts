import { expect, test } from 'vitest';
import { sharePair } from '../e2e/fixtures.js';
import { MiB, PASSWORD, prose } from '../harness/index.js';
import { shareBrowser } from './fixtures.js';

const visit = shareBrowser();
let pair;
sharePair(async (started) => {
  pair = started;
  await Promise.all([pair.hq.addUser('alice', 'admin', PASSWORD), pair.branch.addUser('bob', 'admin', PASSWORD)]);
  for (let i = 0; i < 2; i++) await pair.download(prose(MiB));
});

async function atFleet(appliance, name) {
  const visitor = await visit(appliance);
  await visitor.signIn(name);
  await visitor.open('/fleet');
  return visitor;
}

test("a site agrees, is edited from the hub's pages, goes down and withdraws", async () => {
  const [alice, bob] = await Promise.all([atFleet(pair.hq, 'alice'), atFleet(pair.branch, 'bob')]);
  const goTo = (name) => alice.page.getByRole('navigation', { name: 'Pages' }).getByRole('link', { name }).click();
  const addRule = (Ports) => alice.fillIn('Add rule', { Ports }, 'Add').then(() => alice.see('The rule is added'));
  await alice.see('Not managed from here');
  await bob.fillIn('Agree to be managed', {}, 'Agree');
  await bob.see('hq now manages this site');

  await goTo('Rules');
  await alice.see('What you change here is shared with 1 site');
  await addRule('2201');
  await bob.see('Version 2');
  await alice.page.getByLabel('Site', { exact: true }).selectOption('branch');
  await alice.see('You are working on branch, through hq');
  await alice.see('2201');
  await addRule('2202');
  await bob.see('rule for port 2202');
  expect((await pair.hq.json('rule', 'list')).rules).toMatchObject([{ ports: '2201' }]);

  await goTo('Fleet');
  await alice.press('Withdraw');
  await alice.see('This can be changed only at branch itself');
  await alice.press('Drop rule for port 2202');
  await alice.dialog.getByText('at branch').waitFor();
  expect(await alice.violations()).toEqual([]);
  await alice.press('Drop', alice.dialog);
  await bob.see('Nothing is overridden');
  // The site shows a change before its answer has reached the hub, and before it has proved that it still can.
  await alice.dialog.waitFor({ state: 'detached' });
  await expect.poll(async () => (await pair.branch.status()).pendingChanges ?? [], { timeout: 30_000 }).toEqual([]);

  pair.link.cut();
  await alice.see('branch cannot be reached');
  await alice.page.getByRole('link', { name: 'Back to hq' }).click();
  await alice.page.getByRole('row', { name: /^branch down Reported .* ago 2\.00? MiB .*Version 2/ }).waitFor();
  expect(await alice.violations()).toEqual([]);
  pair.link.restore();
  await bob.fillIn('Withdraw', {}, 'Withdraw');
  await alice.see('Not managed from here');
});
