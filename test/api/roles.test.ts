import { Validator } from '@seriousme/openapi-schema-validator';
import { OPERATIONS } from '@wanopt/config';
import { expect, test } from 'vitest';
import { ApiClient } from '../harness/index.js';
import { shareAppliance, V1 } from './fixtures.js';

const [ALL, ADMIN] = [['viewer', 'operator', 'admin', 'auditor'], ['admin']];
/** Stated here on their own, so that a slip in the product's table cannot pass. The first that matches counts. */
const ALLOWED: [RegExp, string[]][] = [
  [/^(GET \/session|POST \/(session|setup))$/, [...ALL, 'stranger']],
  [/^\w+ \/session/, ALL],
  [/^GET \/(audit|users|tokens|config\/versions)$/, ['admin', 'auditor']],
  [/^GET \/(log|support-bundle)$/, ['operator', 'admin', 'auditor']],
  [/^GET /, ALL],
  [
    /^\w+ \/(flows|drain|rules|applications|classes|subnets|forwards|socks|repository\/verify|cache|tls\/bypassed)/,
    ['operator', 'admin'],
  ],
  [/./, ADMIN],
];

let hq, stranger, description;
shareAppliance(async (started) => {
  hq = started;
  stranger = await ApiClient.stranger(hq);
  description = await stranger.must('GET', `${V1}/openapi.json`);
});

const routes = () =>
  Object.entries(description.paths).flatMap(([path, methods]) =>
    Object.keys(methods as object).map((method) => `${method.toUpperCase()} ${path.slice(V1.length)}`),
  );

/** The stray field has the request refused as bad input, if it gets that far, so that nothing changes. */
async function getsIn(client, route: string): Promise<boolean> {
  const [method, path] = route.split(' ');
  const { status, body } = await client.send(method, `${V1}${path.replace(/{\w+}/g, '1')}?stray=1`);
  expect([400, client === stranger ? 401 : 403], `${route}: ${body.error}`).toContain(status);
  return status === 400;
}

test('the description is public, valid OpenAPI, and has every operation', async () => {
  expect(await new Validator().validate(structuredClone(description))).toEqual({ valid: true });
  expect(
    routes()
      .map((route) => route.replace(/{(\w+)}/g, ':$1'))
      .sort(),
  ).toEqual(Object.keys(OPERATIONS).sort());
});

test.each([...ALL, 'stranger'])('every route lets %s in, or keeps it out, as the manual says', async (role) => {
  const clients =
    role === 'stranger' ? [stranger] : [await ApiClient.withToken(hq, role), await ApiClient.signedIn(hq, role)];
  const expected = routes().filter((route) => ALLOWED.find(([pattern]) => pattern.test(route))![1].includes(role));
  for (const client of clients) {
    const admitted: string[] = [];
    for (const route of routes()) if (await getsIn(client, route)) admitted.push(route);
    expect(admitted).toEqual(expected);
    expect((await client.send('GET', '/metrics')).status).toBe(role === 'stranger' ? 401 : 200);
  }
});

test('every answer has the form that the description gives it', async () => {
  const admin = await ApiClient.withToken(hq, 'admin', 'reader');
  const queries = { 'GET /reports/breakdown': '?by=peer' };
  const readable = Object.entries(OPERATIONS).filter(
    ([key]) => /^GET [^:]+$/.test(key) && !/events|bundle|authority/.test(key),
  );
  for (const [key, { response }] of readable) {
    const body = await admin.must('GET', `${V1}${key.slice(4)}${queries[key] ?? ''}`);
    expect(response.parse(body), key).toEqual(body);
  }
});

test('a caller over HTTPS cannot pass for the command line, nor reach a route by another spelling', async () => {
  const headers = { 'x-wanopt-operator': 'who=root' };
  expect((await stranger.send('GET', `${V1}/users`, undefined, { headers })).status).toBe(401);
  const paths = [
    `${V1}/%75sers`,
    `${V1}/users/`,
    `/${V1}/users`,
    `${V1}/users;x`,
    '/assets/../../package.json',
    '/%zz',
  ];
  for (const path of paths) expect([400, 401, 404], path).toContain((await stranger.send('GET', path)).status);
});

test('the GUI is served with a policy that lets it load nothing from elsewhere', async () => {
  const { status, headers, body } = await stranger.send('GET', '/');
  expect([status, headers['content-type']]).toEqual([200, 'text/html; charset=utf-8']);
  expect(String(body)).toContain('<title>');
  expect(headers['content-security-policy']).toMatch(/^default-src 'none';.*frame-ancestors 'none'$/);
  expect(headers['content-security-policy']).not.toMatch(/unsafe|\*|https?:/);
});

test('a body that is not a JSON object, or is too large, is refused with the cause', async () => {
  const admin = await ApiClient.withToken(hq, 'admin', 'writer');
  const post = async (body, headers = {}) => {
    const { status, body: answer } = await admin.send('POST', `${V1}/subnets`, body, { headers });
    return `${status} ${answer.error}`;
  };
  expect(await post('{')).toMatch(/^400 .*JSON/);
  for (const body of ['[]', 'null', '7']) expect(await post(body)).toMatch(/^400 the body is not a JSON object/);
  expect(await post('{"cidr":7}')).toMatch(/^400 cidr: /);
  expect(await post('{}', { 'content-type': 'text/plain' })).toMatch(/^415 /);
  expect(await post('{}', { 'content-length': 2 ** 21 })).toMatch(/^413 the request is over 1048576 bytes/);
});
