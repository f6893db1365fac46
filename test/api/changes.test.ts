import { writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { call, expectRefusal, greeter, heldKey, owned } from '../e2e/fixtures.js';
import { ApiClient, Appliance, execute, freeAddress, WANOPT } from '../harness/index.js';
import { latestAudit, shareAppliance, V1 } from './fixtures.js';

let hq, admin;
shareAppliance(async (started) => {
  hq = started;
  admin = await ApiClient.signedIn(hq, 'admin');
});

describe('the audit', () => {
  test('has who, when, from where, and the record before and after', async () => {
    const startMs = Date.now();
    await admin.must(
      'PUT',
      `${V1}/settings/compression`,
      { value: 'LZ4', revision: '*' },
      { localAddress: '127.0.0.8' },
    );
    const entry = await latestAudit(admin);
    expect(entry).toMatchObject({ who: 'admin', via: 'session', from: '127.0.0.8', action: 'Change a setting' });
    expect(Date.parse(entry.at)).toBeGreaterThanOrEqual(startMs);
    const [before, after] = ['auto', 'lz4'].map((value) => ({ key: 'compression', value }));
    expect(entry.changes).toEqual([{ record: 'setting compression', before, after }]);
  });

  test('names who is at the command line, also while the appliance is stopped', async () => {
    await hq.stop();
    const env = { SUDO_USER: 'engineer', SSH_CONNECTION: '192.0.2.9 50000 192.0.2.1 22' };
    const run = (...args) => execute([process.execPath, WANOPT, ...args, '--dir', hq.dir], { env });
    await run('set', 'compression', 'auto');
    await hq.start();
    await run('subnet', 'add', '10.1.0.0/16');
    const author = { who: `engineer as ${userInfo().username}`, via: 'command line', from: '192.0.2.9' };
    expect((await hq.json('audit', '--limit', '2')).entries).toMatchObject([
      { ...author, changes: [{ record: 'subnet 10.1.0.0/16', before: null }] },
      { ...author, changes: [{ record: 'setting compression' }] },
    ]);
    await admin.signIn('admin');
  });

  test('has what a role was refused, and nothing of a change that could not take effect', async () => {
    const viewer = await ApiClient.withToken(hq, 'viewer');
    await viewer.send('DELETE', `${V1}/repository`);
    const refused = await latestAudit(admin);
    expect(refused).toMatchObject({ who: 'viewer', via: 'token', refusal: expect.stringContaining('role admin') });
    expect((await admin.send('POST', `${V1}/socks`, { listen: hq.tunnel })).status).toBe(400);
    expect(await latestAudit(admin)).toEqual(refused);
  });

  test('has what a peer changes, and masks every secret', async () => {
    const branch = await owned(Appliance.running('branch'));
    await branch.join(hq);
    await branch.addSubnet('10.2.0.0/16', hq);
    expect(await latestAudit(admin)).toMatchObject({
      ...{ who: 'branch', via: 'peer', from: '127.0.0.1' },
      changes: [{ before: { subnets: [] }, after: { name: 'branch', subnets: ['10.2.0.0/16'], heldKey: '********' } }],
    });
    const key = heldKey(hq);
    await hq.addUser('other', 'viewer', 'the first password');
    await hq.feed('the second password', 'user', 'set', 'other', '--password');
    expect((await latestAudit(admin)).changes).toMatchObject([{ after: { password: '******** (new)' } }]);
    await hq.cli('peer', 'remove', 'branch');
    const all = await hq.cli('audit', '--limit', '1000', '--json');
    for (const secret of ['PRIVATE KEY', 'scrypt', 'Buffer', key.toString('hex')]) expect(all).not.toContain(secret);
  });
});

test('of two edits of one record, the second is refused and changes nothing', async () => {
  await hq.cli('rule', 'add', 'pass', '--port', '22');
  const edits = [
    ['/settings/flows.limit', '/settings/flows.limit', { value: '10' }, { value: '20' }],
    ['/rules', '/rules/1', { action: 'compress' }, { action: 'optimize' }],
    ['/users', '/users/other', { role: 'auditor' }, { role: 'operator' }],
    ['/config', '/config', { text: 'socks: []\nsubnets: []' }, { text: 'subnets: [10.3.0.0/16]' }],
  ] as const;
  for (const [read, write, first, second] of edits) {
    const { revision } = [await admin.must('GET', V1 + read)].flat().at(-1);
    await admin.must('PUT', V1 + write, { ...first, revision });
    const between = await admin.must('GET', V1 + read);
    expect(await admin.send('PUT', V1 + write, { ...second, revision })).toMatchObject({ status: 409 });
    expect(await admin.must('GET', V1 + read)).toEqual(between);
  }
  expect((await admin.send('PUT', `${V1}/settings/flows.limit`, { value: '20' })).body.error).toMatch(
    /^revision: send/,
  );
  expect(await hq.cli('set', 'flows.limit', '20')).toBe('flows.limit is 20. It was 10.\n');
  expectRefusal(await hq.attempt('rule', 'remove', '1', '--revision', 'stale'), /someone else has changed/);
});

describe('the configuration', () => {
  const file = (bytes) => {
    const path = join(hq.dir, 'given');
    writeFileSync(path, bytes);
    return path;
  };

  test('is the same on another appliance after an export and an import, however the file was saved', async () => {
    await hq.cli('rule', 'add', 'pass', '--from', '2001:db8::/48', '--port', '80', '--protocol', 'tcp');
    await hq.cli('subnet', 'add', '10.4.0.0/16');
    const other = await owned(Appliance.running('other'));
    const moved = (text) => text.replace(hq.admin, other.admin).replace(hq.tunnel, other.tunnel);
    const [yaml, json] = [moved(await hq.cli('config', 'export')), moved(await hq.cli('config', 'export', '--json'))];
    const windows = (text) => `\uFEFF${text.replaceAll('\n', '\r\n')}`;
    const preview = await other.cli('config', 'import', file(yaml), '--dry-run');
    expect(preview).toMatch(/^~ setting flows.limit: value 65536 -> 20\n\+ subnet 10.4.0.0\/16\n\+ rule 1: .*dry run/s);
    const saved = [
      windows(yaml),
      Buffer.from(windows(json), 'utf16le'),
      Buffer.from(windows(yaml), 'utf16le').swap16(),
    ];
    for (const bytes of saved) expect(await other.cli('config', 'import', file(bytes), '--dry-run')).toBe(preview);

    await other.cli('config', 'import', file(json));
    expect(await other.cli('config', 'export')).toBe(yaml);
  });

  test('is imported whole or not at all', async () => {
    const [before, free, taken] = [await hq.cli('config', 'export'), await freeAddress(), await greeter('mine')];
    const good = `settings:\n  compression: lz4\nsocks:\n  - ${free}\n`;
    expectRefusal(await hq.attempt('config', 'import', file(`${good}  - here\n`)), /line 5, socks\[2\]: "here" is not/);
    expectRefusal(await hq.attempt('config', 'import', file(`${good}  - ${taken.address}\n`)), /the port is in use/);
    expect([await hq.cli('config', 'export'), await call(free)]).toEqual([before, 'ECONNREFUSED']);
  });

  test('can be rolled back, which is a version of its own', async () => {
    const [before, [{ version }], socks] = [
      await hq.cli('config', 'export'),
      await hq.json('config', 'history'),
      await freeAddress(),
    ];
    await hq.cli('socks', 'add', socks);
    await hq.cli('rule', 'move', '2', '1');
    expect(await hq.cli('config', 'export', String(version))).toBe(before);
    await hq.cli('config', 'rollback', String(version));
    expect([await hq.cli('config', 'export'), await call(socks)]).toEqual([before, 'ECONNREFUSED']);
    expect((await hq.json('config', 'history'))[0]).toMatchObject({
      version: version + 3,
      action: `Roll the configuration back to version ${version}`,
    });
    expectRefusal(await hq.attempt('config', 'rollback', '9999'), /there is no version 9999/);
  });
});

test('the request that moves the admin address is still answered', async () => {
  const moved = await freeAddress();
  expect((await admin.send('PUT', `${V1}/settings/admin.listen`, { value: hq.tunnel, revision: '*' })).status).toBe(
    400,
  );
  await admin.must('PUT', `${V1}/settings/admin.listen`, { value: moved, revision: '*' });
  hq.admin = moved;
  expect((await admin.send('GET', '/healthz')).status).toBe(200);
});

test('an import that names no revision is refused, and an empty body counts as none', async () => {
  const script = await ApiClient.withToken(hq, 'admin', 'importer');
  const { status, body } = await script.send('PUT', `${V1}/config`, { text: 'subnets: [10.77.0.0/16]' });
  expect({ status, error: body.error }).toEqual({ status: 400, error: expect.stringMatching(/^revision: send/) });
  await script.must('POST', `${V1}/repository/verify`, '');
});
