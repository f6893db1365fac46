import { ContextTable } from '@wanopt/context-table';
import { expect, test } from 'vitest';
import { codes, counters, flow } from './flows.js';
import { sharedFlags, spawn } from './threads.js';

test('while threads fight over a few slots, nobody sees a torn or foreign context or misses a present key', async () => {
  const memory = ContextTable.allocate(8, 5);
  const table = new ContextTable(memory, 0);
  const permanentIds = [1, 2];
  const writerIds = [
    [10, 11, 12, 13],
    [20, 21, 22, 23],
  ];
  const permanent = permanentIds.map((id) => table.read(table.insert(flow(id)) as number));
  const flags = sharedFlags(2);
  flags[0] = 5000;

  const readers = [3, 4].map((thread) =>
    spawn('reader', { memory, thread, flags, permanentIds, ids: writerIds.flat(), staysResumed: thread === 4 }),
  );
  const writers = writerIds.map((ids, i) => spawn('writer', { memory, thread: 1 + i, flags, ids, inserts: 5000 }));
  const written = await Promise.all(writers.map(({ result }) => result));
  Atomics.store(flags, 1, 1);
  const read = await Promise.all(readers.map(({ result }) => result));

  expect([...written, ...read].flatMap(({ faults }) => faults)).toEqual([]);
  const modelled = written.flatMap(({ model }, i) =>
    model.map(([id, { ref, step }]) => ({ ...flow(id), ...codes(id, step), ...counters(id, step), ref, owner: 1 + i })),
  );
  expect(new Set(table)).toEqual(new Set([...permanent, ...modelled]));
  expect(table.size).toBe(permanent.length + modelled.length);
});
