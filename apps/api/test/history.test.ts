import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { temporaryFolder } from '../../../test/harness/index.js';
import { History } from '../src/history/history.js';
import { DAY_MS, HOUR_MS, MINUTE_MS } from '../src/history/tiers.js';
import { csvOf } from '../src/reports/csv.js';
import { Period } from '../src/reports/period.js';
import { diskReport } from '../src/reports/repository.js';
import { breakdownReport, savingsReport } from '../src/reports/savings.js';
import { wanReport } from '../src/reports/wan.js';
import { Zone } from '../src/reports/zone.js';

const START_MS = Date.UTC(2026, 0);
const ZONES = ['UTC', 'Europe/Oslo', 'America/Santiago', 'Asia/Kathmandu', 'Australia/Lord_Howe', 'Pacific/Kiritimati'];
const iso = (ms) => new Date(ms).toISOString();
const sum = (rows, field) => rows.reduce((total, row) => total + row[field], 0);

function newPath() {
  const folder = temporaryFolder();
  onTestFinished(() => folder.remove());
  return join(folder.path, 'history.db');
}

function carry(history, atMs, lanBytes, host = '10.0.0.1') {
  const figures = { lanBytes, wanBytes: 1, flows: 1 };
  history.at(atMs).count('site', 'all', figures);
  history.at(atMs).count('host', host, figures);
}

const savings = (history, nowMs, asked) =>
  savingsReport(history, new Period({ timeZone: 'UTC', ...asked }, history, nowMs), asked);

test("each byte is in the day or month that the viewer's own calendar gives it", () => {
  const minute = fc.integer({ min: 0, max: 365 * 24 * 60 - 1 });
  const property = fc.property(
    fc.array(minute, { minLength: 1, maxLength: 60 }),
    fc.constantFrom(...ZONES),
    fc.constantFrom('day', 'month'),
    (minutes, timeZone, step) => {
      const history = new History(':memory:');
      const calendar = new Intl.DateTimeFormat('sv', { timeZone });
      const label = (ms) => calendar.format(ms).slice(0, step === 'day' ? 10 : 7);
      const expected = {};
      for (const atMs of minutes.sort((a, b) => a - b).map((count) => START_MS + count * MINUTE_MS)) {
        carry(history, atMs, 7);
        expected[label(atMs)] = (expected[label(atMs)] ?? 0) + 7;
      }
      const { points } = savings(history, START_MS + 366 * DAY_MS, { from: '2025-12-30', timeZone, step });
      const busy = points.filter(({ lanBytes }) => lanBytes);
      expect(Object.fromEntries(busy.map(({ at, lanBytes }) => [label(Date.parse(at)), lanBytes]))).toEqual(expected);
    },
  );
  fc.assert(property, { seed: 1, numRuns: 40 });
});

test.each([
  ['Europe/Oslo', '2026-03-29', 23, '2026-03-28T23:00:00.000Z'],
  ['Europe/Oslo', '2026-10-25', 25, '2026-10-24T22:00:00.000Z'],
  ['America/Santiago', '2026-09-06', 23, '2026-09-06T04:00:00.000Z'],
  ['Asia/Kathmandu', '2026-05-01', 24, '2026-04-30T18:15:00.000Z'],
])('in %s, %s has %i hours', (timeZone, date, hours, from) => {
  const report = savings(new History(':memory:'), Date.UTC(2027, 0), { from: date, to: date, timeZone, step: 'hour' });
  expect(report.from).toBe(from);
  expect(report.points.map(({ seconds }) => seconds)).toEqual(Array(hours).fill(3600));
});

test('as minutes grow old they are kept more coarsely, and periods still add up', () => {
  const history = new History(':memory:');
  const count = 4000;
  for (let i = 0; i < count; i++) carry(history, START_MS + i * 15 * MINUTE_MS, 10);
  const nowMs = START_MS + count * 15 * MINUTE_MS;

  const old = savings(history, nowMs, { from: '2026-01-01T03:10', to: '2026-01-01T05:50', step: 'minute' });
  expect(old).toMatchObject({ step: 'hour', from: iso(START_MS + 3 * HOUR_MS), to: iso(START_MS + 6 * HOUR_MS) });
  expect(old.total.lanBytes).toBe(3 * 4 * 10);
  expect(savings(history, nowMs, { last: '2h' })).toMatchObject({ step: 'minute', total: { lanBytes: 8 * 10 } });

  const property = fc.property(
    fc.integer({ min: 60, max: (count - 8) * 15 }),
    fc.constantFrom(...ZONES),
    (cut, timeZone) => {
      const at = iso(START_MS + cut * MINUTE_MS);
      const parts = [{ from: '2025-12-01', to: at }, { from: at }].map((ends) =>
        savings(history, nowMs, { ...ends, timeZone }),
      );
      expect(parts[0].to).toBe(parts[1].from);
      expect(
        sum(
          parts.flatMap(({ points }) => points),
          'lanBytes',
        ),
      ).toBe(count * 10);
    },
  );
  fc.assert(property, { seed: 2, numRuns: 50 });
});

test('a flood of hosts takes bounded space, hides no busy one, and changes no total', () => {
  const path = newPath();
  const history = new History(path);
  for (let minute = 0; minute < 4; minute++) {
    carry(history, START_MS + minute * MINUTE_MS, 1e6, 'busy');
    for (let i = 0; i < 5000; i++) carry(history, START_MS + minute * MINUTE_MS, 1, `${minute} ${i}`);
  }
  carry(history, START_MS + 40 * DAY_MS, 0, 'busy');
  history.close();
  expect(new Database(path).prepare('SELECT count(*) FROM figures').pluck().get()).toBeLessThan(1000);

  const again = new History(path);
  const period = new Period({ from: '2026-01-01', timeZone: 'UTC' }, again, START_MS + 41 * DAY_MS);
  const { rows, total } = breakdownReport(again, period, { by: 'host', limit: 1 });
  expect(rows).toMatchObject([
    { name: 'busy', lanBytes: 4e6 },
    { kind: 'others', lanBytes: 20_000 },
  ]);
  expect(total.lanBytes).toBe(4e6 + 20_000);
});

test('a clock that is years ahead for a while loses no history', () => {
  const history = new History(':memory:');
  for (const atMs of [START_MS, Date.UTC(2090, 0), Date.UTC(2090, 1), START_MS + HOUR_MS]) carry(history, atMs, 5);
  expect(savings(history, START_MS + HOUR_MS, { last: '2h' })).toMatchObject({
    step: 'minute',
    total: { lanBytes: 10 },
  });
});

test('while the file cannot be written an alarm is up, and nothing is lost', () => {
  const path = newPath();
  const history = new History(path);
  const reader = new Database(path).exec('BEGIN');
  reader.prepare('SELECT * FROM figures').all();
  for (let i = 0; i < 100; i++) carry(history, START_MS + i * MINUTE_MS, 3);
  expect(history.alarms()).toMatchObject([{ code: 'history-unsaved' }]);
  expect(savings(history, START_MS + DAY_MS, { last: '2d' }).total.lanBytes).toBe(300);
  reader.close();
  carry(history, START_MS + 100 * MINUTE_MS, 3);
  expect(history.alarms()).toEqual([]);
  history.close();
  expect(savings(new History(path), START_MS + DAY_MS, { last: '2d' }).total.lanBytes).toBe(303);
});

test('a damaged file is set aside, and one from a later release is left alone', () => {
  const [damaged, later] = [newPath(), newPath()];
  writeFileSync(damaged, 'no database '.repeat(100));
  expect(new History(damaged).alarms()).toMatchObject([{ code: 'history-damaged' }]);
  expect(readFileSync(`${damaged}.damaged`, 'utf8')).toContain('no database');
  expect(new History(damaged).alarms()).toEqual([]);

  new Database(later).exec('PRAGMA user_version = 999').close();
  const before = readFileSync(later);
  const history = new History(later);
  carry(history, START_MS, 1);
  history.close();
  expect(history.alarms()).toMatchObject([{ cause: expect.stringContaining('a later wanopt') }]);
  expect(readFileSync(later).equals(before) && !existsSync(`${later}.damaged`)).toBe(true);
});

test('a page that is zeroed is found at the start or by a report, and so is an emptied file', () => {
  const [atStart, later, emptied] = [newPath(), newPath(), newPath()];
  for (const path of [atStart, later, emptied]) {
    const history = new History(path);
    carry(history, START_MS, 7);
    history.close();
  }
  const running = new History(later);
  for (const path of [atStart, later]) {
    const bytes = readFileSync(path).fill(0, 4096, 8192);
    // Another change counter, so that SQLite reads the page again.
    bytes[27]++;
    writeFileSync(path, bytes);
  }
  writeFileSync(emptied, '');
  expect(savings(running, START_MS, { last: '1h' }).total.lanBytes).toBe(0);
  for (const history of [new History(atStart), running, new History(emptied)]) {
    expect(history.alarms()).toMatchObject([{ code: 'history-damaged' }]);
  }
});

test('a file that cannot be opened at the start is used once it can be, and nothing is lost', () => {
  const path = newPath();
  const first = new History(path);
  carry(first, START_MS, 1);
  first.close();
  const locker = new Database(path).exec('BEGIN EXCLUSIVE');
  const history = new History(path);
  for (const minute of [1, 2]) carry(history, START_MS + minute * MINUTE_MS, 10);
  expect(history.alarms()).toMatchObject([{ code: 'history-unsaved' }]);
  locker.close();
  carry(history, START_MS + 3 * MINUTE_MS, 100);
  expect(history.alarms()).toEqual([]);
  history.close();
  expect(savings(new History(path), START_MS + HOUR_MS, { last: '2h' }).total.lanBytes).toBe(121);
});

test("WAN use is measured against the link's rate as it is set now", () => {
  const history = new History(':memory:');
  const rates = [...Array(500).fill(0), ...Array(400).fill(2e6), ...Array(99).fill(9.6e6), 12e6];
  rates.forEach((bps, i) => {
    const sample = { measuredMs: 2000, uploadBytes: 0, downloadBytes: bps / 4, usedBytes: 0, oldestAgeSeconds: null };
    history.at(START_MS + 2000 * i).measure(sample);
  });
  const period = new Period({ last: '1h', timeZone: 'UTC' }, history, START_MS + HOUR_MS);
  const { download, upload, points } = wanReport(
    history,
    period,
    {},
    { 'wan.downloadRate': 10e6, 'wan.uploadRate': 0 },
  );
  expect(download).toMatchObject({ meanBps: 1_762_400, peakBps: 12e6, saturatedSeconds: 200, idleSeconds: 1000 });
  expect(Math.abs(download.p95Bps / 9.6e6 - 1)).toBeLessThan(0.03);
  expect(upload).toMatchObject({ rateBps: null, saturatedSeconds: null, p95Bps: 0, idleSeconds: 2000 });
  expect([0, 20, 50].map((minute) => points[minute].downloadBps)).toEqual([0, 2e6, null]);
});

test('a repository that has been made big enough is promised nothing more', () => {
  const history = new History(':memory:');
  carry(history, START_MS, 1000);
  history.at(START_MS).count('miss', '200', { lanBytes: 300 });
  const period = new Period({ timeZone: 'UTC' }, history, START_MS);
  const extras = (limitBytes) =>
    diskReport(history, period, limitBytes, [1.5, 2]).points.map(({ extraBytes }) => extraBytes);
  expect([extras(100), extras(200)]).toEqual([
    [0, 0, 300],
    [0, 0, 0],
  ]);
});

test.each([
  [{ from: '2026-02-30' }, /"2026-02-30" is not a time/],
  [{ from: '1/2/2026' }, /is not a time/],
  [{ from: '2026-01-01T25:00' }, /is not a time/],
  [{ from: '2026-03-02', to: '2026-03-01' }, /ends before it starts/],
  [{ from: '2030-01-01' }, /has not begun/],
  [{ last: '99999d' }, /before the year 2000/],
  [{ last: 'week' }, /is not a duration/],
  [{ last: '1h', from: '2026-01-01' }, /only one kind/],
  [{ to: '2026-01-01' }, /has no start/],
  [{ timeZone: 'Mars/Olympus' }, /is not a time zone/],
  [{ last: '30d', step: 'minute' }, /over 10000 points/],
])('the period %j is refused with its cause', (asked, message) => {
  expect(() => savings(new History(':memory:'), Date.UTC(2026, 5), asked)).toThrow(message);
});

test('in CSV, text stays text and a loss stays a number', () => {
  const rows = ['=1+1', '@SUM(A1)', '-2', ' +3', 'a,"b"\n', 'Zürich'].map((name) => ({
    name,
    saved: -5,
    at: iso(START_MS),
  }));
  const lines = csvOf(['name', 'saved', 'at'], rows, new Zone('Asia/Kolkata')).split('\r\n');
  const cells = ["'=1+1", "'@SUM(A1)", "'-2", "' +3", '"a,""b""\n"', 'Zürich'];
  const rest = ',-5,2026-01-01 05:30,2026-01-01T00:00:00.000Z';
  expect(lines).toEqual(['\ufeffname,saved,localTime,at', ...cells.map((cell) => cell + rest), '']);
});
