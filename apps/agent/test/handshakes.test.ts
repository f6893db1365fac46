import { expect, test } from 'vitest';
import { Handshakes } from '../src/bridging/handshakes.js';

const route = (client, server, port = 80) => ({
  client: { host: `10.1.0.${client}`, port: 40_000 },
  server: { host: `10.2.0.${server}`, port },
});

function timed() {
  const clock = { nowMs: 0 };
  const handshakes = new Handshakes(() => clock.nowMs);
  const failTwice = (failing) => [1, 2].forEach(() => handshakes.failed(failing, 1));
  return { clock, handshakes, failTwice };
}

test('one lost packet suspends nothing', () => {
  const { handshakes } = timed();
  for (let i = 0; i < 100; i++) {
    handshakes.failed(route(1, 1), 1);
    handshakes.succeeded(route(1, 1));
  }
  expect(handshakes.suspended).toEqual([]);
});

test('a client and a server that keep failing are suspended for longer each time, and nobody else is', () => {
  const { clock, handshakes, failTwice } = timed();
  const suspensionsMs = [];
  while (suspensionsMs.length < 12) {
    failTwice(route(1, 1));
    expect(handshakes.suspended).toEqual(['connections from 10.1.0.1 to 10.2.0.1:80']);
    const startMs = clock.nowMs;
    for (; handshakes.isSuspended(route(1, 1)); clock.nowMs += 1000) handshakes.sweep();
    suspensionsMs.push(clock.nowMs - startMs);
  }
  expect(suspensionsMs.slice(0, 5)).toEqual([30_000, 60_000, 120_000, 240_000, 240_000]);
});

test('the suspension widens as far as the failures do', () => {
  const { handshakes, failTwice } = timed();
  for (const client of [1, 2]) failTwice(route(client, 1));
  expect([route(9, 1), route(9, 1, 443), route(1, 2)].map((each) => handshakes.isSuspended(each))).toEqual([
    true,
    false,
    false,
  ]);
  for (const other of [3, 4]) failTwice(route(other, other));
  expect([4, 6].map((version) => handshakes.isFamilySuspended(version))).toEqual([true, false]);
  expect(handshakes.isSuspended(route(9, 9))).toBe(true);
});

test('successes in between keep the family in use', () => {
  const { handshakes, failTwice } = timed();
  for (let host = 1; host < 20; host++) {
    failTwice(route(host, host));
    handshakes.succeeded(route(99, 99));
  }
  expect(handshakes.isFamilySuspended(4)).toBe(false);
});
