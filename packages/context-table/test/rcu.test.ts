import { expect, test, vi } from 'vitest';
import { sharedFlags, spawn, views } from './threads.js';

test('a callback waits until every resumed thread, its own included, has quiesced or parked', () => {
  const { a, b, c } = views(1);
  const free = vi.fn();
  for (const { rcu } of [a, b, c]) rcu.resume();
  a.rcu.postpone(free);
  b.rcu.quiesce();
  a.rcu.quiesce();
  expect(free).not.toHaveBeenCalled();
  c.rcu.park();
  a.rcu.quiesce();
  expect(free).toHaveBeenCalledOnce();

  const gracePeriod = a.rcu.startGracePeriod();
  b.rcu.park();
  expect(a.rcu.hasEnded(gracePeriod)).toBe(false);
});

test('threads that are parked, or that resumed afterwards, do not hold up a grace period', () => {
  const { a, b, c } = views(1);
  c.rcu.quiesce();
  const gracePeriod = a.rcu.startGracePeriod();
  b.rcu.resume();
  expect(a.rcu.hasEnded(gracePeriod)).toBe(true);
});

test('resuming twice is not a quiescent point', () => {
  const { a, b } = views(1);
  b.rcu.resume();
  const gracePeriod = a.rcu.startGracePeriod();
  b.rcu.resume();
  expect(a.rcu.hasEnded(gracePeriod)).toBe(false);
});

test('callbacks of one thread run once each and in order, even if one throws or postpones another', () => {
  const { rcu } = views(1).a;
  const ran: number[] = [];
  rcu.postpone(() => {
    ran.push(1);
    rcu.postpone(() => ran.push(3));
    throw new Error('broken callback');
  });
  rcu.postpone(() => ran.push(2));
  expect(ran).toEqual([]);
  expect(() => rcu.quiesce()).toThrow('broken callback');
  rcu.park();
  expect(ran).toEqual([1, 2, 3]);
});

test('the callbacks of an idle thread still run', async () => {
  const { a, b } = views(1);
  b.rcu.resume();
  const freed = new Promise<void>((resolve) => a.rcu.postpone(resolve));
  setTimeout(() => b.rcu.park(), 30);
  await freed;
});

test('synchronize returns only after a reader on another thread lets go, with earlier callbacks run', async () => {
  const { memory, a } = views(1);
  const flags = sharedFlags(2);
  const free = vi.fn();
  await spawn('slowReader', { memory, thread: 3, flags }).result;
  a.rcu.resume();
  a.rcu.postpone(free);
  Atomics.store(flags, 0, 1);
  Atomics.notify(flags, 0);
  expect(a.rcu.synchronize()).toBe(true);
  expect(Atomics.load(flags, 1)).toBe(1);
  expect(free).toHaveBeenCalledOnce();
  expect(a.rcu.parked).toBe(false);
});

test('two threads that synchronize at once do not wait for each other', async () => {
  const { memory } = views(1);
  const flags = sharedFlags(1);
  const results = [3, 4].map((thread) => spawn('synchronizer', { memory, thread, flags }).result);
  expect(await Promise.all(results)).toEqual([true, true]);
});

test('a thread that died while reading holds up nothing once evicted', async () => {
  const { memory, a } = views(1);
  const { worker, result } = spawn('slowReader', { memory, thread: 3, flags: sharedFlags(2) });
  await result;
  await worker.terminate();
  expect(a.rcu.synchronize(1)).toBe(false);
  a.evictThread(3);
  expect(a.rcu.synchronize(0)).toBe(true);
});
