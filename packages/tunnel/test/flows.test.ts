/** Single promises about flows, each shown in simulated time. */
import { expect, test } from 'vitest';
import { KiB, MiB, noise } from '../../dedup/test/samples.js';
import { connectedPair, SETTINGS } from './simulation/pair.js';

const NOTHING = Buffer.alloc(0);
const DAY_MS = 86_400_000;

test('one flow fills a long, fast link', async () => {
  const shape = { delayMs: 100, bytesPerMs: 50_000, chunkBytes: MiB };
  const pair = await connectedPair((pair) => {
    pair.shape = shape;
    pair.hq.settings = { ...SETTINGS, compression: 'off' };
  });
  const { client } = pair.converse(pair.branch, { sends: NOTHING }, { sends: Buffer.alloc(160 * MiB) });
  await pair.time.until('the window has grown', () => client.receivedBytes > 50 * MiB);
  const before = client.receivedBytes;
  await pair.time.pass(1500);
  expect(client.receivedBytes - before).toBeGreaterThan(0.95 * 1500 * shape.bytesPerMs);
});

test('an idle flow is still there after days', async () => {
  const pair = await connectedPair();
  const { client, server } = pair.converse(
    pair.branch,
    { sends: noise(10), reads: { bytes: 1, pauseMs: 0 }, stalls: true, sendsAfter: 'end' },
    { sends: noise(2) },
  );
  await pair.time.pass(3 * DAY_MS);
  expect([client.isLive, server.isLive, pair.connections.length]).toEqual([true, true, 1]);
  client.wake();
  await pair.untilNothingIsLeft();
  expect([client.outcome, server.outcome]).toEqual(['clean', 'clean']);
});

test('a link so slow that one frame takes half a minute keeps its lane', async () => {
  const pair = await connectedPair((pair) => (pair.shape = { delayMs: 50, bytesPerMs: 8, chunkBytes: 1400 }));
  await pair.fetch(pair.branch, noise(MiB));
  expect(pair.connections).toHaveLength(1);
});

test('a small write crosses in the time that the link takes', async () => {
  const pair = await connectedPair();
  const startMs = pair.time.nowMs();
  const { server } = pair.converse(pair.branch, { sends: noise(50), endsAfter: 'end' }, { sends: NOTHING });
  await pair.time.until('it has come', () => server.receivedBytes === 50);
  expect(pair.time.nowMs() - startMs).toBeLessThan(pair.shape.delayMs + 1);
});

test('readers that stall stay within the memory limit, and hold up no other flow', async () => {
  const pair = await connectedPair((pair) => (pair.branch.memoryBytes = pair.hq.memoryBytes = 4 * MiB));
  const stalled = { sends: NOTHING, reads: { bytes: 64 * KiB, pauseMs: 0 }, stalls: true };
  const sends = Buffer.alloc(3 * MiB);
  const clients = Array.from({ length: 30 }, () => pair.converse(pair.branch, stalled, { sends }).client);
  await pair.time.pass(10_000);
  await pair.fetch(pair.branch, noise(2 * MiB));
  for (const { process } of pair.sites) expect(process!.memory.usedBytes).toBeLessThanOrEqual(4 * MiB + 128 * KiB);
  for (const client of clients) client.wake();
  await pair.time.until('all have ended', () => !clients.some((client) => client.isLive));
  expect(new Set(clients.map((client) => client.outcome))).toEqual(new Set(['clean']));
});

test('a cancelled download stops at the server', async () => {
  const pair = await connectedPair();
  const cancels = { sends: NOTHING, resetsAfter: { receivedBytes: 100 * KiB } };
  const { server } = pair.converse(pair.branch, cancels, { sends: noise(20 * MiB) });
  await pair.untilNothingIsLeft();
  expect(server.outcome).toBe('reset');
  expect(pair.wanBytes).toBeLessThan(2 * MiB);
});

test('what a server said before it reset reaches the client, and then the reset', async () => {
  const pair = await connectedPair();
  const { client } = pair.converse(pair.branch, { sends: NOTHING }, { sends: noise(5000), resetsAfter: 'sending' });
  await pair.untilNothingIsLeft();
  expect([client.receivedBytes, client.hasReceivedEnd, client.outcome]).toEqual([5000, false, 'reset']);
});

test.each([
  [100_000, 'clean'],
  [140_000, 'peerLost'],
])('after an outage of %i ms, a flow ends %s', async (outageMs, outcome) => {
  const pair = await connectedPair();
  const { client, server } = pair.converse(pair.branch, { sends: noise(MiB, 1) }, { sends: noise(3 * MiB) });
  await pair.time.until('it is under way', () => client.receivedBytes > 0);
  pair.linkIsBackAtMs = pair.time.nowMs() + outageMs;
  pair.connections[0]!.cut();
  await pair.time.until('it has ended', () => !client.isLive && !server.isLive);
  expect([client.outcome, server.outcome]).toEqual([outcome, outcome]);
});

test('a reader that resets is let go, even once the peer has finished the flow and the lane has changed', async () => {
  const pair = await connectedPair();
  const stalled = { sends: NOTHING, reads: { bytes: KiB, pauseMs: 0 }, stalls: true };
  const { client, server } = pair.converse(pair.branch, stalled, { sends: noise(100 * KiB) });
  await pair.time.until('the peer is done', () => server.isStarted && !pair.hq.process!.tunnel.flowCount);
  pair.connections[0]!.cut();
  await pair.time.pass(30_000);
  client.reset();
  await pair.untilNothingIsLeft();
  expect(client.outcome).toBe('reset');
});

test('a flow that was reset says nothing to a restarted peer, whose new flow has the same number', async () => {
  const pair = await connectedPair((pair) => (pair.longestRedialMs = 50));
  const slowReader = { sends: NOTHING, reads: { bytes: 512 * KiB, pauseMs: 0 }, stalls: true };
  const old = pair.converse(pair.branch, { sends: noise(MiB), resetsAfter: 'sending' }, slowReader);
  await pair.time.until('the reset is confirmed', () => !pair.branch.process!.tunnel.flowCount);
  pair.crash(pair.branch);
  pair.start(pair.branch);
  await pair.time.until('the branch is greeted', () => pair.branch.process!.hasLane);
  expect(old.server.isLive).toBe(true);

  const { client } = pair.converse(pair.branch, { sends: noise(10) }, { sends: noise(10, 1) });
  old.server.wake();
  await pair.untilNothingIsLeft();
  expect([client.outcome, pair.connections.length]).toEqual(['clean', 2]);
});
