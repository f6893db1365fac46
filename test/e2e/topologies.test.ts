import { expect, test } from 'vitest';
import { Appliance, dial, drain, hasIpv6, Link, MiB, noise, Pair, prerequisite, readAll } from '../harness/index.js';
import { call, greeter, owned, wanCost } from './fixtures.js';

test('the tunnel and forwards work over IPv6, and carry between the two families', async (context) => {
  prerequisite(context, 'IPv6 on loopback', hasIpv6());
  const pair = await owned(Pair.start({ host: '::1' }));
  await wanCost(pair, 'download', noise(MiB));
  expect((await pair.hq.status()).peers[0].address).toMatch(/^\[::1\]:\d+$/);

  await pair.hq.addSubnet('127.0.0.1/32', pair.branch);
  const [four, six] = [await greeter('four'), await greeter('six', { host: '::1' })];
  expect(await call(await pair.branch.forward(four.address, '::1'))).toBe('four');
  expect(await call(await pair.branch.forward(six.address, '127.0.0.1'))).toBe('six');
});

test('a hub serves three branches: either end opens flows, and no branch shares in what another stored', async () => {
  const names = ['north', 'south', 'west'];
  const [hub, ...branches] = await Promise.all(['hub', ...names].map((name) => owned(Appliance.running(name))));
  await hub.addSubnet('127.0.0.1/32');
  const file = noise(2 * MiB);
  const atHub = await greeter(file);
  const sites = await Promise.all(
    branches.map(async (branch, i) => {
      const [link, host] = [await owned(Link.open(hub.tunnel)), `127.0.0.${10 + i}`];
      await branch.join(hub, link.address);
      await branch.addSubnet(`${host}/32`, hub);
      const fromHub = await hub.forward((await greeter(branch.name, { host })).address);
      return { link, fromHub, toHub: await branch.forward(atHub.address) };
    }),
  );
  async function fetchCost({ link, toHub }) {
    const before = await link.settled();
    expect((await readAll(dial(toHub).end())).equals(file)).toBe(true);
    return (await link.settled()) - before;
  }

  expect(await Promise.all(sites.map(({ fromHub }) => call(fromHub)))).toEqual(names);
  for (const site of sites) expect(await fetchCost(site)).toBeGreaterThan(file.length);
  for (const cost of await Promise.all(sites.map(fetchCost))) expect(cost).toBeLessThan(file.length / 500);

  // The loss of one branch, or its removal, is nothing to the others.
  await branches[0].kill();
  await hub.untilPeer('north', 'down');
  const waiting = drain(dial(sites[0].fromHub));
  expect(await call(sites[1].fromHub)).toBe('south');
  await hub.cli('peer', 'remove', 'north');
  expect((await waiting).ending).toBe('ECONNRESET');
  expect(await fetchCost(sites[2])).toBeLessThan(file.length / 500);
  const { peers } = await hub.status();
  expect(peers.map(({ name, state }) => `${name} ${state}`).sort()).toEqual(['south up', 'west up']);
});

test('a state folder may have spaces in its path, and be too deep for a Unix socket', async () => {
  const [hq, branch] = await Promise.all([
    owned(Appliance.running('hq', { folderName: `${'very-long-'.repeat(20)}/${'and-deep-'.repeat(20)}` })),
    owned(Appliance.running('São Paulo', { folderName: "Ana's state #1 (50%)" })),
  ]);
  await hq.addSubnet('127.0.0.1/32');
  await branch.join(hq);
  const entrance = await branch.forward((await greeter('hello')).address);
  await Promise.all([hq.restart(), branch.restart()]);
  await hq.untilPeer('São Paulo', 'up');
  expect(await call(entrance)).toBe('hello');
  for (const appliance of [hq, branch]) expect((await appliance.status()).alarms).toEqual([]);
});
