import { expect, test } from 'vitest';
import { owned } from '../e2e/fixtures.js';
import { Appliance, dial, freeAddress, Link, MiB, PASSWORD, prose, readAll, serve, until } from '../harness/index.js';
import { shareBrowser } from './fixtures.js';

const visit = shareBrowser();

async function setUp(name) {
  const appliance = await owned(Appliance.running(name));
  const visitor = await visit(appliance);
  await visitor.page.goto(/https:\S+/.exec(await appliance.cli('user', 'link'))[0]);
  await visitor.see('Make the first administrator');
  expect(await visitor.violations()).toEqual([]);
  const fields = { Name: 'admin', Password: PASSWORD, 'Password again': PASSWORD };
  await visitor.submit(visitor.page, fields, 'Make administrator');
  await visitor.see('Get started');
  return { appliance, visitor };
}

test('the guide leads from two empty appliances to a pair whose dashboards show what a relay saw', async () => {
  const [hq, branch] = [await setUp('hq'), await setUp('branch')];
  const file = prose(8 * MiB);
  const link = await owned(Link.open(hq.appliance.tunnel));
  const server = await owned(serve((socket) => socket.end(file).resume()));
  const entrance = await freeAddress();
  expect(await hq.visitor.violations()).toEqual([]);

  await hq.visitor.fillIn('Invite a peer', { Address: link.address }, 'Make token');
  const token = await hq.visitor.dialog.getByLabel('Token').inputValue();
  await hq.visitor.press('Done');
  await branch.visitor.fillIn('Join a peer', { Token: token.slice(0, -9) }, 'Join');
  await branch.visitor.dialog.getByText(/damaged|cut/).waitFor();
  await branch.visitor.submit(branch.visitor.dialog, { Token: token }, 'Join');
  await branch.visitor.see('Joined hq');
  await hq.visitor.fillIn('Add subnet', { Subnet: '127.0.0.1/32' }, 'Add');
  await branch.visitor.see('hq serves 127.0.0.1/32');
  await branch.visitor.fillIn('Add forward', { 'Listen on': entrance, Target: server.address }, 'Add');
  await branch.visitor.see(`Connect to ${entrance}`);

  for (let i = 0; i < 2; i++) {
    const client = dial(entrance);
    expect((await readAll(client)).equals(file)).toBe(true);
    client.end();
  }
  for (const { visitor } of [hq, branch]) {
    const shown = async (label) =>
      Number(
        await visitor.page
          .locator('.stat', { hasText: new RegExp(`^${label}`) })
          .locator('data')
          .getAttribute('value'),
      );
    await until(async () => (await shown('LAN bytes')) === 2 * file.length, 'the dashboard to show both fetches');
    expect(Math.abs((await shown('WAN bytes')) / link.bytes - 1)).toBeLessThan(0.01);
    await visitor.page.getByText('Get started').waitFor({ state: 'detached' });
  }
});
