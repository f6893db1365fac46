import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from 'node:tls';
import { afterAll, describe, expect, test } from 'vitest';
import { Appliance, dial, drain, noise, splitAddress, until } from '../harness/index.js';
import { call, expectRefusal, greeter, sharePair, wanCost } from './fixtures.js';

let pair;
let outsider;
sharePair(async (started) => ([pair, outsider] = [started, await Appliance.running('outsider')]));
afterAll(() => outsider?.close());

async function expectCounted(appliance, counter: string, work: () => Promise<unknown>, times = 1): Promise<void> {
  const count = async () => (await appliance.status()).counters[counter];
  const before = await count();
  await work();
  await expect.poll(count, { timeout: 30_000 }).toBe(before + times);
}

const peersOf = async (appliance) => (await appliance.json('peer', 'list')).map(({ name }) => name);

test('strangers on the tunnel port are told nothing, are counted, and disturb no one', async () => {
  const knock = async () => {
    for (const words of ['GET / HTTP/1.1\r\n\r\n', noise(2000)]) {
      expect((await drain(dial(pair.hq.tunnel).end(words))).received).toHaveLength(0);
    }
    const outcome = await new Promise((resolve) => {
      const options = { ...splitAddress(pair.hq.tunnel), servername: 'example.test', rejectUnauthorized: false };
      connect(options, () => resolve('a handshake')).on('error', () => resolve('refused'));
    });
    expect(outcome).toBe('refused');
  };
  const lanes = pair.link.connections;
  await expectCounted(pair.hq, 'refusedStrangers', knock, 3);
  await wanCost(pair, 'download', noise(1000));
  expect(pair.link.connections).toBe(lanes);
});

describe('a token', () => {
  test('that has expired is refused and counted', async () => {
    const { token, expiresAt } = await pair.hq.json('invite', '--expires-in', '1s');
    await sleep(Date.parse(expiresAt) - Date.now() + 50);
    await expectCounted(pair.hq, 'refusedTokens', async () =>
      expectRefusal(await outsider.attempt('join', token), /expired at .* Run `wanopt invite` on hq/),
    );
    expect([await peersOf(pair.hq), await peersOf(outsider)]).toEqual([['branch'], []]);
  });

  test('is of no use if another appliance answers at its address', async () => {
    const token = await pair.hq.invite('--address', pair.branch.tunnel);
    expectRefusal(await outsider.attempt('join', token), /is not the hq that made this token/);
    expect([await peersOf(pair.branch), await peersOf(outsider)]).toEqual([['hq'], []]);
  });

  test('works once, and does not let a removed peer back in', async () => {
    const token = await pair.hq.invite();
    await outsider.cli('join', token);
    await pair.hq.cli('peer', 'remove', 'outsider');
    await until(async () => (await pair.hq.status()).counters.refusedStrangers > 3, 'the removed peer to be refused');
    await expectCounted(pair.hq, 'refusedTokens', async () =>
      expectRefusal(await outsider.attempt('join', token), /has been used/),
    );
    expect(await peersOf(pair.hq)).toEqual(['branch']);
    expect((await outsider.status()).peers).toMatchObject([{ name: 'hq', state: 'down' }]);
  });
});

describe('a target', () => {
  const expectRefusedBy = (appliance, entrance: string) =>
    expectCounted(appliance, 'refusedTargets', async () => expect(await call(entrance)).toBe('ECONNRESET'));

  test('outside the served subnets is refused and counted, until it is served', async () => {
    const server = await greeter('hello', { host: '127.0.0.2' });
    const entrance = await pair.branch.forward(server.address);
    await expectRefusedBy(pair.branch, entrance);
    expect(server.calls.count).toBe(0);
    await pair.hq.addSubnet('127.0.0.2/32', pair.branch);
    expect(await call(entrance)).toBe('hello');
  });

  test('is refused by the site itself, even if the peer still takes it for served', async () => {
    const server = await greeter('hello', { host: '127.0.0.3' });
    await pair.hq.addSubnet('127.0.0.3/32', pair.branch);
    const entrance = await pair.branch.forward(server.address);
    pair.link.hold('down');
    await pair.hq.cli('subnet', 'remove', '127.0.0.3/32');
    let outcome;
    await expectCounted(pair.hq, 'refusedTargets', async () => void (outcome = call(entrance)));
    pair.link.restore();
    expect([await outcome, server.calls.count]).toEqual(['ECONNRESET', 0]);
  });

  test('on loopback is not served by 0.0.0.0/0', async () => {
    const server = await greeter('hello', { host: '127.0.0.4' });
    await pair.hq.addSubnet('0.0.0.0/0', pair.branch);
    await expectRefusedBy(pair.branch, await pair.branch.forward(server.address));
    expect(server.calls.count).toBe(0);
    await pair.hq.cli('subnet', 'remove', '0.0.0.0/0');
  });

  test("is never one of the appliance's own ports", async () => {
    for (const own of [pair.hq.admin, pair.hq.tunnel, await pair.hq.forward(pair.origin.address)]) {
      await expectRefusedBy(pair.hq, await pair.branch.forward(own));
    }
  });
});
