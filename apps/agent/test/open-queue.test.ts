import fc from 'fast-check';
import { expect, test } from 'vitest';
import { check } from '../../../packages/dedup/test/samples.js';
import { Backlog } from '../src/bridging/backlog.js';
import { MAX_WAIT_MS, OpenQueue } from '../src/bridging/open-queue.js';

function watchedQueue() {
  const seen = { opened: [], passed: [] };
  const queue = new OpenQueue({
    open: (item) => seen.opened.push(item),
    overloaded: (items) => seen.passed.push(...items),
  });
  const add = (host, count, atMs = 0) => {
    const items = Array.from({ length: count }, () => ({ host }));
    for (const item of items) queue.add(host, item, atMs);
    return items;
  };
  return { queue, add, ...seen };
}

test("one client's burst does not delay another's connection, and what waits too long is passed", () => {
  const { queue, add, opened, passed } = watchedQueue();
  add('flooder', 500);
  const [other] = add('other', 1, 50);
  expect(opened).toHaveLength(65);
  expect(opened).toContain(other);
  queue.expire(MAX_WAIT_MS - 1);
  expect(passed).toEqual([]);
  queue.expire(MAX_WAIT_MS);
  expect(passed).toHaveLength(500 - 64);
  expect(queue.hasWaiting).toBe(false);
});

test('a burst that is answered in time is carried whole, whatever its rate', () => {
  const { queue, add, opened, passed } = watchedQueue();
  const items = add('client', 900);
  for (const item of opened) queue.remove('client', item);
  expect(opened).toEqual(items);
  expect(passed).toEqual([]);
});

test('a longer path has more in flight', () => {
  const { queue, add, opened } = watchedQueue();
  queue.rttMs = 600;
  add('client', 900);
  expect(opened).toHaveLength(664);
});

test('when the window is full, clients take turns', () => {
  const { queue, add, opened } = watchedQueue();
  for (const host of 'abcd') add(host, 64);
  add('e', 100);
  add('f', 1);
  for (const item of opened.slice(0, 3)) queue.remove('a', item);
  expect(opened.slice(256).map(({ host }) => host)).toEqual(['e', 'f', 'e']);
});

test('each SYN is opened or passed exactly once, unless it was withdrawn first', () => {
  const step = fc.tuple(
    fc.constantFrom('add', 'answer', 'wait'),
    fc.constantFrom(...'abcdef'),
    fc.integer({ min: 1, max: 150 }),
  );
  check(
    100,
    fc.property(fc.array(step, { maxLength: 30 }), (steps) => {
      const { queue, add, opened, passed } = watchedQueue();
      const added = [];
      const removed = new Set();
      let nowMs = 0;
      for (const [kind, host, count] of steps) {
        if (kind === 'add') added.push(...add(host, count, nowMs));
        if (kind === 'wait') queue.expire((nowMs += count));
        if (kind !== 'answer') continue;
        for (const item of added.filter((each) => each.host === host && !removed.has(each)).slice(0, count)) {
          removed.add(item);
          queue.remove(host, item);
        }
        expect(opened.filter((item) => !removed.has(item)).length).toBeLessThanOrEqual(256);
      }
      queue.expire(nowMs + MAX_WAIT_MS);
      const settled = new Set([...opened, ...passed]);
      expect(settled.size).toBe(opened.length + passed.length);
      expect(added.every((item) => settled.has(item) || removed.has(item))).toBe(true);
    }),
  );
});

test('while SYNs wait for the thread, the client that sends most is shed, and nobody else', () => {
  const backlog = new Backlog();
  const clients = Array.from({ length: 200 }, (_, i) => (i % 10 ? 'flooder' : 'other'));
  const blamed = clients.filter((client, i) => backlog.note(client, 2 * i, 0));
  expect(blamed).toEqual(['flooder']);
  expect(backlog.isPaused(0)).toBe(false);
});

test('a flood from many addresses has all SYNs pass for a moment', () => {
  const backlog = new Backlog();
  const verdicts = Array.from({ length: 3000 }, (_, i) => backlog.note(`client ${i}`, i / 10, 0));
  expect(verdicts.filter(Boolean)).toEqual(['all']);
  expect([backlog.isPaused(100), backlog.isPaused(1000)]).toEqual([true, false]);
});

test('a thread that was paused blames nobody', () => {
  const backlog = new Backlog();
  expect(Array.from({ length: 100 }, (_, i) => backlog.note('browser', 600 + i, 0)).filter(Boolean)).toEqual([]);
});

test('a high rate alone sheds nobody', () => {
  const backlog = new Backlog();
  for (let i = 0; i < 100_000; i++) if (backlog.note('client', (i % 200) / 20, i / 20)) expect.unreachable();
  expect(backlog.isPaused(5000)).toBe(false);
});
