import { setTimeout as sleep } from 'node:timers/promises';

/** Resolves with the first truthy answer of `probe`. The timeout only ends a hang, and measures nothing. */
export async function until(probe, what = String(probe), { timeoutMs = 60_000, pollMs = 20 } = {}) {
  const deadline = Date.now() + timeoutMs;
  for (;;) {
    const answer = await probe();
    if (answer) return answer;
    if (Date.now() > deadline) throw new Error(`gave up waiting for ${what}`);
    await sleep(pollMs);
  }
}

/** Resolves with what `read` gives, once that has stayed the same for `quietMs`. */
export async function steady(read, quietMs = 300) {
  let last = { value: await read(), atMs: Date.now() };
  await until(async () => {
    const value = await read();
    if (value !== last.value) last = { value, atMs: Date.now() };
    return Date.now() - last.atMs >= quietMs;
  }, `${read} to stop changing`);
  return last.value;
}
