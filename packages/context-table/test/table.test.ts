import { ContextTable } from '@wanopt/context-table';
import { expect, test } from 'vitest';
import { counters, flow } from './flows.js';
import { views } from './threads.js';

test('a removed slot is not reused while a reader may still be in it', () => {
  const { a, b } = views(1);
  const ref = a.insert(flow(1)) as number;
  b.rcu.resume();
  a.remove(ref);
  expect(a.insert(flow(2))).toBe('full');
  b.rcu.quiesce();
  expect(a.insert(flow(2))).toBeTypeOf('number');
  expect(b.read(ref)).toBeUndefined();
});

test('a slot comes back even if the thread that removed it never runs again', () => {
  const { a, b, c } = views(1);
  c.rcu.resume();
  b.remove(b.insert(flow(1)) as number);
  c.rcu.park();
  expect(a.insert(flow(2))).toBeTypeOf('number');
});

test.each([true, false])('no call parks, resumes or quiesces its caller (parked: %s)', (parked) => {
  const { a } = views(4);
  if (!parked) a.rcu.resume();
  const gracePeriod = a.rcu.startGracePeriod();
  const ref = a.insert(flow(1)) as number;
  a.lookup(flow(1).keys[0]);
  a.modify(ref, { state: 1 });
  a.setCounters(ref, counters(1, 1));
  a.contexts();
  a.remove(ref);
  a.evictThread(1);
  expect(a.rcu.parked).toBe(parked);
  expect(a.rcu.hasEnded(gracePeriod)).toBe(parked);
});

test('a walk may write to the table or be abandoned, and holds nobody up', () => {
  const { a, b } = views(8);
  for (let id = 0; id < 8; id++) a.insert(flow(id));
  a[Symbol.iterator]().next();
  expect(b.rcu.synchronize(0)).toBe(true);
  for (const { ref } of a) a.remove(ref);
  expect(a.size).toBe(0);
});

test('a number that was never a reference is stale', () => {
  const { a } = views(4);
  const ref = a.insert(flow(1)) as number;
  for (const bogus of [0, -1, ref + 0.5, ref + 1, ref + 4, ref + 4 * 2 ** 31, 2 ** 53, NaN, Infinity]) {
    expect([a.read(bogus), a.modify(bogus, {}), a.setCounters(bogus, counters(1, 1)), a.remove(bogus)]).toEqual([
      undefined,
      false,
      false,
      false,
    ]);
  }
  expect(a.size).toBe(1);
});

test('values that do not fit are refused, not wrapped', () => {
  const { a } = views(4);
  const ref = a.insert(flow(1)) as number;
  const before = a.contexts();
  expect(() => a.insert({ ...flow(2), client: { ip: new Uint8Array(4), port: 1 } })).toThrow('16 bytes');
  expect(() => a.insert({ ...flow(2), server: { ip: new Uint8Array(16), port: 65536 } })).toThrow('port');
  expect(() => a.modify(ref, { state: 1, peer: -1 })).toThrow('peer');
  expect(() => a.setCounters(ref, { ...counters(1, 1), wanOut: 2 ** 53 })).toThrow('wanOut');
  expect(a.contexts()).toEqual(before);
  expect(() => ContextTable.allocate(0, 1)).toThrow('capacity');
  expect(() => new ContextTable(new SharedArrayBuffer(1024), 0)).toThrow('ContextTable.allocate');
});

test('a thread number has one user until it is evicted', () => {
  const { memory, a } = views(4);
  expect(() => new ContextTable(memory, 8)).toThrow('from 0 to 7');
  expect(() => new ContextTable(memory, 1)).toThrow('already registered');
  expect(() => a.evictThread(0)).toThrow('itself');
  a.evictThread(1);
  expect(new ContextTable(memory, 1).rcu.parked).toBe(true);
});

test('unused capacity takes no resident memory, however many flows come and go', () => {
  const init = flow(1);
  const rssBefore = process.memoryUsage.rss();
  const { memory, a } = views(2 ** 20);
  for (let i = 0; i < 2000; i++) a.remove(a.insert(init) as number);
  a.evictThread(1);
  a.contexts();
  expect(process.memoryUsage.rss() - rssBefore).toBeLessThan(memory.byteLength / 8);
});

test('each table has a hash seed of its own', () => {
  expect(new Uint8Array(ContextTable.allocate(1, 1))).not.toEqual(new Uint8Array(ContextTable.allocate(1, 1)));
});
