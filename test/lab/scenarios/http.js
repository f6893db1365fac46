import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { edited, MiB, prose } from '../../harness/index.js';
import { Lab } from '../lab.js';
import { FAMILIES } from '../network/addresses.js';
import { percentOnWire, publishNew } from '../traffic/repeat.js';
import { WebServer } from '../traffic/web.js';

const WAN = { bitsPerSecond: 100e6, rttMs: 20 };
const SUITE = {
  client: '../traffic/cache-tests.js',
  server: '../../../node_modules/http-cache-tests/server/server.mjs',
  port: 8000,
};
/** Of the suite's tests, Squid 5.7 passes this many. */
const SQUID = { required: 122, optimal: 49 };

const carriedBytes = async ({ appliance }) => (await appliance.status()).bytes.lan;

export async function hits(lab, report) {
  const { branch, hq } = lab;
  const web = await WebServer.start(lab, hq.host);
  for (const family of FAMILIES) {
    const name = publishNew(web, 8 * MiB);
    const fetch = () => lab.wan.cost(() => web.fetch(branch.host, family, name, { under: 'fresh' }));
    await fetch();
    const before = await carriedBytes(hq);
    const { isIntact, wanBytes } = await fetch();
    report.holds(`IPv${family}: a fresh hit of 8 MiB is intact`, isIntact);
    report.atMost('  bytes of the flow that reach or leave HQ', (await carriedBytes(hq)) - before, 0, 'bytes');
    report.atMost('  all on the WAN meanwhile: opening, closing and keepalives', wanBytes, 4096, 'bytes');
  }

  const page = prose(MiB, 'page');
  const fetch = () => percentOnWire(lab, web, branch.host, 4, 'page', { under: 'gzip', options: ['--compressed'] });
  web.publish('page', page);
  await fetch();
  web.publish('page', edited(page, 5));
  report.atMost('a page of 1 MiB that the server would gzip, after five edits', await fetch(), 1, '%');
  await web.stop();
}

export async function conformance(lab, report) {
  const [client, server] = [SUITE.client, SUITE.server].map((path) => fileURLToPath(new URL(path, import.meta.url)));
  const env = {
    npm_config_protocol: 'http',
    npm_config_port: SUITE.port,
    npm_config_pidfile: join(lab.folder, 'suite.pid'),
  };
  const origin = await lab.hq.host.serve([process.execPath, server], SUITE.port, { env });
  const url = `http://${lab.hq.host.endpoint(4, SUITE.port)}`;
  const outcomes = JSON.parse(
    await lab.branch.host.run([process.execPath, '--no-warnings', client, url], { timeout: 100_000 }),
  );
  await origin.stop();
  for (const [kind, squid] of Object.entries(SQUID)) {
    const tests = outcomes.filter((outcome) => outcome.kind === kind);
    report.atLeast(
      `${kind} tests passed, of ${tests.length}; Squid 5.7 passes ${squid}`,
      tests.filter(({ passes }) => passes).length,
      squid + 1,
    );
    for (const { id, passes, why } of tests) if (!passes) report.say(`${id}: ${why}`);
  }
}

export const http = {
  purpose: 'the cache, with curl and nginx, and the suite http-cache-tests',
  parts: {
    hits: Lab.part('What a hit, and a changed page, cost', { wan: WAN }, hits),
    suite: Lab.part('http-cache-tests 0.4.5', { wan: WAN }, conformance),
  },
};
