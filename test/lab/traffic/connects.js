import { fileURLToPath } from 'node:url';

const SCRIPT = fileURLToPath(new URL('connects.py', import.meta.url));

/**
 * Opens connections at a steady rate, and resets each once it is answered. Resolves with how many were `opened`, `refused`
 * and `unanswered`, the `longestMs` that one waited, and the `seconds` that all took.
 */
export async function connects(from, address, port, { perSecond, seconds }) {
  const args = [address, port, perSecond, seconds].map(String);
  return JSON.parse(await from.run(['prlimit', '--nofile=19000', 'python3', SCRIPT, ...args]));
}
