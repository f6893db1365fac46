import { ContextTable, LockTimeoutError } from '@wanopt/context-table';
import { expect, test } from 'vitest';
import { codes, counters, flow, isWhole } from './flows.js';
import { spawn, views } from './threads.js';

const WRITES = ['store', 'add', 'sub', 'compareExchange'] as const;

/** Lets `action` make `allowed` atomic writes and no more, even from a `finally`. True if that cut it short. */
function dieAfter(allowed: number, action: () => void): boolean {
  const death = new Error('dead');
  const originals = Object.fromEntries(WRITES.map((name) => [name, Atomics[name]]));
  for (const name of WRITES) {
    Atomics[name] = (...args: unknown[]) => {
      if (allowed-- <= 0) throw death;
      return Reflect.apply(originals[name], Atomics, args);
    };
  }
  try {
    action();
    return false;
  } catch (error) {
    if (error !== death) throw error;
    return true;
  } finally {
    Object.assign(Atomics, originals);
  }
}

/** Walks and look-ups agree on which of `ids` exist, under both keys, and every context is whole. */
function expectReadable(table: ContextTable, ids: number[]): void {
  const contexts = table.contexts();
  expect(contexts.filter((context) => !isWhole(context, context.origin))).toEqual([]);
  for (const id of ids) {
    const ref = contexts.find(({ origin }) => origin === id)?.ref;
    expect(flow(id).keys.map((key) => table.lookup(key)?.ref)).toEqual([ref, ref]);
  }
}

/** No slot was lost, and none is handed out twice. */
function expectFillsExactly(table: ContextTable): void {
  expect(table.size).toBe(table.contexts().length);
  const ids = Array.from({ length: table.capacity - table.size }, (_, i) => 1000 + i);
  for (const id of ids) expect(table.insert(flow(id))).toBeTypeOf('number');
  expect(table.insert(flow(999))).toBe('full');
  expect([table.size, table.contexts().length]).toEqual([table.capacity, table.capacity]);
  expectReadable(table, ids);
}

test('a writer may die after any one of its writes, even those of a repair, and the table stays whole', () => {
  const ids = [1, 2, 3, 4, 5];
  let allowed = 0;
  for (let died = true; died; allowed++) {
    const { a: survivor, b: victim, c: earlierVictim } = views(4);
    const kept = survivor.insert(flow(1)) as number;
    const doomed = survivor.insert(flow(2)) as number;
    earlierVictim.insert(flow(3));
    survivor.evictThread(2);

    died = dieAfter(allowed, () => {
      const reused = victim.insert(flow(4)) as number;
      victim.insert(flow(5));
      victim.modify(kept, codes(1, 7));
      victim.setCounters(kept, counters(1, 7));
      victim.remove(doomed);
      victim.remove(reused);
    });

    expectReadable(survivor, ids);
    const before = survivor.contexts();
    expect(survivor.evictThread(1)).toBe(before.filter(({ owner }) => owner === 1).length);
    expectFillsExactly(survivor);
    expectReadable(survivor, ids);
    expect(survivor.read(kept)).toBeDefined();
    expect(survivor.contexts().filter(({ origin }) => ids.includes(origin))).toEqual(
      before.filter(({ owner }) => owner === 0),
    );
  }
  expect(allowed).toBeGreaterThan(40);
});

test('a thread terminated with the lock held stops no reader, and no writer once it is evicted', async () => {
  const { memory, a, b } = views(8);
  a.insert(flow(1));
  b.insert(flow(2));
  const stuck = spawn('stuckWriter', { memory, thread: 3, id: 3 });
  await stuck.result;
  const waiting = spawn('endlessWriter', { memory, thread: 4, ids: [4] });
  await stuck.worker.terminate();

  expectReadable(a, [1, 2, 3]);
  expect(() => a.insert(flow(3))).toThrow(new LockTimeoutError(3));
  // Evicting another thread first must not wait for the dead holder.
  expect(a.evictThread(1)).toBe(1);
  expect(a.evictThread(3)).toBe(0);

  expect(await waiting.result).toBe('writing');
  await waiting.worker.terminate();
  a.evictThread(4);
  expect(a.contexts().map(({ origin }) => origin)).toEqual([1]);
  expectFillsExactly(a);
});

test('writers terminated together at full speed lose their own contexts and nothing else', async () => {
  const { memory, a } = views(8);
  a.insert(flow(1));
  for (let round = 0; round < 3; round++) {
    const writers = [3, 4].map((thread) => spawn('endlessWriter', { memory, thread, ids: [thread, 10 + thread] }));
    await Promise.all(writers.map(({ result }) => result));
    await Promise.all(writers.map(({ worker }) => worker.terminate()));
    expectReadable(a, [1, 3, 4, 13, 14]);
    a.evictThread(3);
    a.evictThread(4);
    expect(a.contexts().map(({ origin }) => origin)).toEqual([1]);
  }
  expectFillsExactly(a);
});
