import { expect, test } from 'vitest';
import { owned } from '../e2e/fixtures.js';
import { manyApplications } from '../harness/configurations.js';
import { Appliance, PASSWORD } from '../harness/index.js';
import { shareBrowser } from './fixtures.js';

const visit = shareBrowser();

test('a file of several MiB is imported', async () => {
  const appliance = await owned(Appliance.running('hq'));
  await appliance.addUser('admin', 'admin', PASSWORD);
  const admin = await visit(appliance);
  await admin.signIn('admin');
  await admin.open('/settings/configuration');
  await admin.press('Import');
  const applications = manyApplications(1).slice(0, 110);
  const buffer = Buffer.from(JSON.stringify({ applications, classes: [{ name: 'default' }] }));
  await admin.dialog.getByLabel('read from a file').setInputFiles({ name: 'hq.json', mimeType: 'text/plain', buffer });
  await admin.see('too long to show');
  await admin.press('Show the difference');
  await admin.press('Apply');
  await admin.see(/Applied \d+ changes/);
  expect(await appliance.cli('config', 'export', '--json')).toContain(applications.at(-1).hosts.at(-1));
});
