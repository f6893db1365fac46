import { join } from 'node:path';
import { expect, test } from 'vitest';
import { expectRefusal, filesHolding } from '../e2e/fixtures.js';
import { ApiClient, execute, launch, PASSWORD, prerequisite, until, WANOPT } from '../harness/index.js';
import { latestAudit, shareAppliance, V1 } from './fixtures.js';

let hq, admin;
shareAppliance(async (started) => {
  hq = started;
  admin = await ApiClient.stranger(hq);
});

const statusFor = async (client) => (await client.send('GET', `${V1}/status`)).status;
const signIn = (name, password, options = {}) =>
  admin.anew().send('POST', `${V1}/session`, { name, password }, options);

test('there is no user at first, and the link makes the first administrator once', async () => {
  expect(await admin.must('GET', `${V1}/session`)).toEqual({ user: null, needsSetup: true });
  const tokenOf = ({ url }) => /^https:\/\/[\d.:]+\/#\/setup\?token=(.+)$/.exec(url)![1];
  const [replaced, token] = [tokenOf(await hq.json('user', 'link')), tokenOf(await hq.json('user', 'link'))];
  const setUp = (client, token, name, password = PASSWORD) =>
    client.send('POST', `${V1}/setup`, { token, name, password });
  for (const wrong of ['', replaced]) expect((await setUp(admin, wrong, 'first')).status).toBe(403);
  expect((await setUp(admin, token, 'first', 'short')).body.error).toMatch(/12 characters/);

  const answers = await Promise.all([setUp(admin, token, 'first'), setUp(admin, token, 'first')]);
  expect(answers.map(({ status }) => status).sort()).toEqual([200, 403]);
  const { headers, body } = answers.find(({ status }) => status === 200)!;
  expect(headers['set-cookie'][0]).toMatch(/^__Host-[^;]+; Path=\/; Secure; HttpOnly; SameSite=Strict$/);
  admin.headers['x-csrf-token'] = body.user.csrfToken;
  expect(await admin.must('GET', `${V1}/users`)).toMatchObject([{ name: 'first', role: 'admin' }]);
  expectRefusal(await hq.attempt('user', 'link'), /there is an administrator already/);
  expect(filesHolding(hq, PASSWORD)).toEqual([]);
});

test("a change needs the session's CSRF token, and must not come from another site's page", async () => {
  const change = async (headers) =>
    (await admin.send('POST', `${V1}/subnets`, { cidr: '10.9.0.0/16' }, { headers })).status;
  expect(await change({ 'x-csrf-token': '' })).toBe(403);
  expect(await change({ origin: 'https://example.com' })).toBe(403);
  expect(await change({ 'sec-fetch-site': 'same-site' })).toBe(403);
  expect((await signIn('first', PASSWORD, { headers: { origin: 'null' } })).status).toBe(403);
  expect(await hq.json('subnet', 'list')).toEqual([]);
  expect(await change({ origin: `https://${hq.admin}` })).toBe(200);
});

test('a new role holds at once, and signing out, a new password and removal each end a session', async () => {
  const user = await ApiClient.signedIn(hq, 'auditor', 'second');
  await hq.cli('user', 'set', 'second', '--role', 'viewer');
  expect((await user.send('GET', `${V1}/audit`)).status).toBe(403);

  const { cookie } = user.headers;
  await user.must('DELETE', `${V1}/session`);
  expect((await user.send('GET', `${V1}/status`, undefined, { headers: { cookie } })).status).toBe(401);

  const elsewhere = user.anew();
  await Promise.all([user.signIn('Second'), elsewhere.signIn('second')]);
  const password = 'another long password';
  expect((await user.send('PUT', `${V1}/session/password`, { current: password, password })).status).toBe(400);
  await user.must('PUT', `${V1}/session/password`, { current: PASSWORD, password });
  expect([await statusFor(user), await statusFor(elsewhere)]).toEqual([200, 401]);

  await hq.cli('user', 'remove', 'second');
  await hq.addUser('second', 'admin', password);
  expect(await statusFor(user)).toBe(401);
  await hq.cli('user', 'remove', 'second');
});

test('the only administrator cannot be removed or demoted', async () => {
  expectRefusal(await hq.attempt('user', 'remove', 'first'), /only administrator/);
  expectRefusal(await hq.attempt('user', 'set', 'first', '--role', 'viewer'), /only administrator/);
  expect(await hq.json('user', 'list')).toMatchObject([{ name: 'first', role: 'admin' }]);
});

test('guesses are slowed down and audited, without what was typed, and lock nobody else out', async () => {
  const guesser = { localAddress: '127.0.0.7' };
  expect((await signIn('my secret typed as a name', 'x', guesser)).body).toEqual(
    (await signIn('first', 'x', guesser)).body,
  );
  const guesses = await Promise.all(Array.from({ length: 8 }, (_, i) => signIn('first', `guess ${i}`, guesser)));
  expect(guesses.map(({ status }) => status).sort()).toEqual([401, 401, 401, 401, 429, 429, 429, 429]);
  expect(Number(guesses.find(({ status }) => status === 429)!.headers['retry-after'])).toBeGreaterThan(0);
  expect((await signIn('first', PASSWORD)).status).toBe(200);

  const refusal = 'the name or the password is wrong.';
  expect(await latestAudit(admin, '127.0.0.7')).toMatchObject({
    who: 'first',
    via: 'stranger',
    action: 'Sign in',
    refusal,
  });
  expect(filesHolding(hq, 'my secret typed')).toEqual([]);
  expect(hq.log).not.toContain('my secret typed');
});

test('a token is stored only as a hash, and stops working when it is revoked or expires', async () => {
  const client = await ApiClient.withToken(hq, 'viewer', 'script');
  expect(filesHolding(hq, client.headers.authorization.slice(-30))).toEqual([]);
  expect(await statusFor(client)).toBe(200);
  await hq.cli('token', 'remove', 'script');
  expect(await statusFor(client)).toBe(401);

  client.headers.authorization = `Bearer ${(await hq.json('token', 'add', 'brief', '--expires-in', '1s')).token}`;
  await until(async () => (await statusFor(client)) === 401);
  expect(await hq.json('token', 'list')).toMatchObject([{ name: 'brief' }]);
});

test('on a terminal a password is asked for twice, and not shown', async (context) => {
  prerequisite(context, 'script');
  const line = `exec '${process.execPath}' '${WANOPT}' user add typed --role viewer --dir '${hq.dir}'`;
  const { child, output, ended } = launch(['script', '--quiet', '--return', '--command', line, '/dev/null']);
  for (const prompt of ['Password: ', 'Again: ']) {
    await until(() => output.stdout.includes(prompt));
    child.stdin.write(`${PASSWORD}\r`);
  }
  expect(await ended).toMatchObject({ status: 0, stdout: expect.not.stringContaining(PASSWORD) });
  expect((await signIn('typed', PASSWORD)).status).toBe(200);
});

test('a session expires, and its stream of events ends with it', async () => {
  const events = await admin.open('GET', `${V1}/events`);
  await hq.cli('set', 'admin.sessionTimeout', '1s');
  await events.toArray();
  expect(await statusFor(admin)).toBe(401);
});

test("the owner's certificate is served at once and after a restart, and a wrong key changes nothing", async (context) => {
  prerequisite(context, 'openssl');
  const make = async (name) => {
    const [cert, key] = ['pem', 'key'].map((kind) => join(hq.dir, `${name}.${kind}`));
    const about = ['-subj', `/CN=${name}`, '-addext', 'subjectAltName=IP:127.0.0.1', '-days', '2'];
    await execute(['openssl', 'req', '-x509', '-newkey', 'rsa:2048', '-nodes', ...about, '-out', cert, '-keyout', key]);
    return { cert, key };
  };
  const [mine, other] = [await make('mine'), await make('other')];
  expectRefusal(await hq.attempt('certificate', 'import', '--cert', mine.cert, '--key', other.key), /not that of/);
  expect((await admin.send('GET', '/healthz')).status).toBe(200);

  await hq.cli('certificate', 'import', '--cert', mine.cert, '--key', mine.key);
  await expect(admin.send('GET', '/healthz')).rejects.toThrow(/self-signed/);
  const trusting = await ApiClient.stranger(hq);
  await hq.restart();
  expect((await trusting.send('GET', '/healthz')).status).toBe(200);
  expect((await hq.status()).alarms).toMatchObject([{ code: 'certificate-expiring' }]);
  expect(await hq.json('certificate', 'reset')).toMatchObject({ source: 'own', subject: 'CN=hq' });
  expect((await hq.status()).alarms).toEqual([]);
});
