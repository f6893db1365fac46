import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { owned, sharePair } from '../e2e/fixtures.js';
import { Origin } from '../e2e/web.js';
import { drain, MiB, PASSWORD, prose, splitAddress, until } from '../harness/index.js';
import { DESK, PHONE } from './browser.js';
import { shareBrowser } from './fixtures.js';

const visit = shareBrowser();
let pair;
sharePair(async (started) => {
  pair = started;
  for (const role of ['admin', 'viewer']) await pair.branch.addUser(role, role, PASSWORD);
  await pair.branch.cli('rule', 'add', 'pass', '--port', '22');
  for (let i = 0; i < 2; i++) await pair.download(prose(MiB));
});

async function signedIn(name, path, options = {}) {
  const visitor = await visit(pair.branch, options);
  await visitor.signIn(name);
  await visitor.open(path);
  return visitor;
}

test('a viewer is refused a change, by the page and by the appliance', async () => {
  const viewer = await signedIn('viewer', '/settings');
  await viewer.press('Change compression');
  await viewer.page.locator('.toasts').getByText('Your role, viewer, may not change this.').waitFor();
  expect(await viewer.dialog.count()).toBe(0);
  const status = await viewer.page.evaluate(async () => {
    const { user } = await (await fetch('/api/v1/session')).json();
    const headers = { 'content-type': 'application/json', 'x-csrf-token': user.csrfToken };
    const body = JSON.stringify({ value: 'off', revision: '*' });
    return (await fetch('/api/v1/settings/compression', { method: 'PUT', headers, body })).status;
  });
  expect(status).toBe(403);
  expect(await pair.branch.cli('get', 'compression')).toBe('auto\n');
});

test("an admin's change takes effect, and is in the audit", async () => {
  const admin = await signedIn('admin', '/settings');
  await admin.fillIn('Change compression', { Value: 'lz4' }, 'Save');
  await admin.see('compression is now lz4');
  expect((await pair.branch.status()).peers[0].compression).toBe('lz4');
  await admin.open('/audit');
  const latest = admin.page.getByRole('row').nth(1);
  expect(await latest.innerText()).toMatch(/admin\s.*127\.0\.0\.1.*compression: auto → lz4/s);
});

test('an edit that meets another overwrites it only when told to', async () => {
  const admin = await signedIn('admin', '/settings');
  await admin.press('Change flows.limit');
  await pair.branch.cli('set', 'flows.limit', '500');
  await admin.submit(admin.dialog, { Value: '600' }, 'Save');
  await admin.see('Someone else changed this meanwhile');
  expect(await pair.branch.cli('get', 'flows.limit')).toBe('500\n');
  expect(await admin.violations()).toEqual([]);
  await admin.press('Save anyway');
  await admin.see('flows.limit is now 600');
});

test('a rule that has moved meanwhile is still the one that is removed', async () => {
  for (const port of ['443', '25']) await pair.branch.cli('rule', 'add', 'pass', '--port', port);
  const admin = await signedIn('admin', '/rules');
  await admin.press('Remove rule 2');
  await pair.branch.cli('rule', 'remove', '1');
  await admin.press('Remove', admin.dialog);
  await admin.press('Remove anyway');
  await admin.see('The rule is removed');
  expect((await pair.branch.json('rule', 'list')).rules).toMatchObject([{ ports: '25' }]);
});

test('a user who changes their own password stays signed in', async () => {
  await pair.branch.addUser('changer', 'viewer', PASSWORD);
  const user = await signedIn('changer', '/users/account');
  const password = 'another long password';
  const fields = { 'Present password': PASSWORD, 'New password': password, 'New password again': password };
  await user.fillIn('Change password', fields, 'Change');
  await user.see('Your password is changed');
  expect(await user.page.evaluate(async () => (await fetch('/api/v1/status')).status)).toBe(200);
});

test('a connection is found and ended with the keyboard alone', async () => {
  const [kept, ended] = [await pair.connect(), await pair.connect()];
  const ending = drain(ended.client);
  const admin = await signedIn('admin', '/connections');
  const { keyboard } = admin.page;
  const tabTo = async (target) => {
    for (let i = 0; i < 40 && !(await target.evaluate((element) => element.matches(':focus'))); i++)
      await keyboard.press('Tab');
  };
  await admin.see('2 connections');
  await tabTo(admin.page.getByRole('searchbox'));
  await keyboard.type(`:${ended.client.localPort}`);
  await admin.see('1 connection');
  await tabTo(admin.page.getByRole('button', { name: /^End/ }));
  await keyboard.press('Enter');
  await tabTo(admin.dialog.getByRole('button', { name: /^End/ }));
  await keyboard.press('Enter');
  expect((await ending).ending).toBe('ECONNRESET');
  const { flows } = await pair.branch.json('flows');
  expect(flows.map(({ client }) => splitAddress(client).port)).toEqual([kept.client.localPort]);
});

test("a report is saved as CSV, in the viewer's time zone", async () => {
  const viewer = await signedIn('viewer', '/reports?last=7d&step=day', { timezoneId: 'Asia/Kolkata' });
  const saving = viewer.page.waitForEvent('download');
  await viewer.page.getByRole('link', { name: 'CSV' }).click();
  const lines = readFileSync(await (await saving).path(), 'utf8')
    .trim()
    .split('\r\n');
  expect(lines.at(-1)).toMatch(/^[\d-]+ 00:00,[\d-]+T18:30:00\.000Z,/);
  expect(lines.slice(1).reduce((sum, line) => sum + Number(line.split(',')[3]), 0)).toBe(2 * MiB);
});

test('a drain is begun and ended on the network page, and a forward carries on meanwhile', async () => {
  const admin = await signedIn('admin', '/network');
  await admin.fillIn('Begin drain', {}, 'Drain');
  await admin.see('New connections now pass');
  expect((await pair.branch.status()).isDraining).toBe(true);
  const file = prose(MiB);
  expect((await pair.download(file)).received.equals(file)).toBe(true);
  await admin.press('End drain');
  await admin.see('The drain has ended');
  expect((await pair.branch.status()).isDraining).toBe(false);
});

test("a viewer sees a connection's application and class, and the state of the way that it takes", async () => {
  const { client, server } = await pair.connect();
  client.write('SSH-2.0-OpenSSH_9.2\r\n');
  const viewer = await signedIn('viewer', '/connections');
  await viewer.page.getByRole('row', { name: /SSH class interactive/ }).waitFor();
  await viewer.open('/links');
  await viewer.page.getByRole('row', { name: /^hq The host's route up .* ms / }).waitFor();
  for (const socket of [client, server]) socket.destroy();
});

test('an admin lists a host for TLS, makes an authority and saves its certificate', async () => {
  const admin = await signedIn('admin', '/adapters/tls');
  await admin.fillIn('Change hosts', { Value: '*.example.com' }, 'Save');
  await admin.see('tls.hosts is now');
  await admin.fillIn('Make one', { Domains: 'example.com' }, 'Make authority');
  await admin.see('Made by this appliance');
  const saving = admin.page.waitForEvent('download');
  await admin.press('Download certificate');
  const saved = readFileSync(await (await saving).path(), 'utf8');
  expect(saved.trim()).toBe((await pair.branch.cli('tls', 'ca', 'export')).trim());
});

test('an admin sees what the cache holds, and purges it', async () => {
  const file = (await owned(Origin.behind(pair))).file('kept');
  await until(async () => (await file.fetch()).isHit);
  const admin = await signedIn('admin', '/adapters');
  await admin.see('1 response,');
  await admin.fillIn('Purge', {}, 'Purge');
  await admin.see('Dropped 1 response.');
  expect((await file.fetch()).isHit).toBe(false);
});

test.each([
  ['light', DESK],
  ['dark', PHONE],
])(
  'every page fits its screen, and axe finds nothing serious: %s, %j',
  async (colorScheme, viewport) => {
    const admin = await signedIn('admin', '/', { colorScheme, viewport });
    const paths = await admin.paths();
    expect(paths.length).toBeGreaterThan(20);
    for (const path of paths) {
      await admin.open(path);
      const width = await admin.page.locator('html').evaluate(({ scrollWidth }) => scrollWidth);
      const failures = await admin.page.getByRole('button', { name: 'Try again' }).count();
      expect
        .soft({ width, failures, violations: await admin.violations() }, path)
        .toEqual({ width: viewport.width, failures: 0, violations: [] });
    }
  },
  300_000,
);

test('the page says when the appliance is gone, and asks for a sign-in when it is back', async () => {
  const admin = await signedIn('admin', '/');
  await pair.branch.stop();
  await admin.see('The appliance cannot be reached');
  await pair.branch.start();
  await admin.see('Your session has ended');
  expect(await admin.violations()).toEqual([]);
});
