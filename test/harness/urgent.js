import { fileURLToPath } from 'node:url';
import { noise } from './data.js';
import { execute } from './processes.js';

const PLAYER = fileURLToPath(new URL('urgent.py', import.meta.url));

export const urgent = (character) => ({ urgent: character });

/** Text that does not compress, for a turn. */
export const bulk = (length, seed) => noise(length, seed).toString('base64').slice(0, length);

/** Urgent bytes in both directions: first of all, alone, amid bulk data, and last of all. */
export const URGENT_TURNS = [
  ['client', urgent('1'), 'after'],
  ['server', 'before', urgent('2'), 'after'],
  ['client', urgent('3')],
  ['client', urgent('4')],
  ['server', bulk(1024 * 1024, 'down'), urgent('5'), bulk(300_000, 'more down')],
  ['client', bulk(1024 * 1024, 'up'), urgent('6'), bulk(300_000, 'more up')],
  ['server', 'last', urgent('7')],
];

/**
 * Has a client and a server take `turns`, each of which is `['client' | 'server', ...parts]`. A part is text or `urgent`.
 * A turn has at most one urgent byte, since TCP keeps only the latest mark. Resolves with the turns as they were received,
 * once both streams have ended cleanly.
 *
 * `listen` and `dial` are `{ host, port, namespace? }`. `isInline` sets SO_OOBINLINE, `proxy` is `'socks'` or `'connect'`,
 * and `tls` is `{ name, certFile, keyFile, ca }`.
 */
export async function playUrgent(plan) {
  const { status, stdout, stderr } = await execute(['python3', PLAYER], { input: JSON.stringify(plan) });
  if (status !== 0) throw new Error(stderr);
  return JSON.parse(stdout);
}
