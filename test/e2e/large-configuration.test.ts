import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ask, Folder } from '@wanopt/api/client';
import { expect, test } from 'vitest';
import { manyApplications } from '../harness/configurations.js';
import { expectRefusal, lastingFlow, sharePair } from './fixtures.js';

let pair;
sharePair((started) => (pair = started));

function file(text: string): string {
  const path = join(pair.hq.dir, 'given');
  writeFileSync(path, text);
  return path;
}

test('a large file that is no configuration is refused with its cause', async () => {
  expectRefusal(await pair.hq.attempt('config', 'import', file(']'.repeat(780_000))), /line 1: this is neither YAML/);
  expectRefusal(await pair.hq.attempt('config', 'import', file('#'.repeat(21 * 2 ** 20))), /too large: over 20/);
  expectRefusal(await pair.hq.attempt('config', 'import', '/dev/zero'), /too large/);
});

test('200 applications of 256 hosts are imported, exported and rolled back through a hub', async () => {
  const checkFlow = await lastingFlow(pair);
  const [hub, site] = [new Folder(pair.hq.dir), 'branch'];
  await pair.branch.cli('hub', 'agree', 'hq');
  const applications = manyApplications(1);
  const classes = [{ name: 'default' }];
  await pair.hq.cli('config', 'import', file(JSON.stringify({ applications, classes })), '--site', site);
  const [{ version }] = await ask({ hub, site }, 'GET /config/versions');
  const { text } = await ask({ hub, site }, 'GET /config', {});
  expect(text).toContain(applications.at(-1).hosts.at(-1));
  await pair.branch.cli('application', 'remove', 'application-0');
  const { changes } = await ask({ hub, site }, 'POST /config/rollback', { version, revision: '*' });
  expect(changes).toMatchObject([{ record: 'application application-0', before: null }]);
  expect(await pair.branch.cli('config', 'import', file(text), '--dry-run')).toBe('There is no difference.\n');
  await checkFlow();
});
