import { expect, test } from 'vitest';
import { leadsBack } from '../src/targets.js';

const at = (host: string, port = 8080) => ({ host, port });

test.each([
  [true, '127.0.0.1', at('127.0.0.1'), '127.0.0.1'],
  [true, '0.0.0.0', at('127.0.0.9'), '::1'],
  [true, '192.0.2.1', at('192.0.2.1'), '198.51.100.1'],
  [false, '127.0.0.1', at('127.0.0.1'), '198.51.100.1'],
  [false, '127.0.0.1', at('127.0.0.1', 80), '127.0.0.1'],
  [false, '0.0.0.0', at('::1'), '127.0.0.1'],
])('it is %s that a listener on %s with the target %j loops, by a peer at %s', (isLoop, listen, target, peer) => {
  expect(leadsBack([at(listen)], target, at(peer, 7800))).toBe(isLoop);
});
