import fs from 'node:fs';
import Database from 'better-sqlite3';
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { temporaryFolder } from '../../../test/harness/index.js';
import { ownAct } from '../src/audit/act.js';
import { Folder } from '../src/folder.js';
import { LastGoodCopy } from '../src/state/last-good-copy.js';
import { State } from '../src/state/state.js';
import { StateGuard } from '../src/state/state-guard.js';

const PAGE_BYTES = 4096;
/** Long enough for pages of its own, in which SQLite checks nothing. */
const LONG = 'x'.repeat(3 * PAGE_BYTES);
const user = (name: string) => ({
  name,
  role: 'admin',
  passwordHash: `hash of ${name}`,
  createdAtMs: 1,
  lastSignInAtMs: null,
});

let folder: Folder;

beforeEach(() => {
  const temporary = temporaryFolder();
  onTestFinished(() => temporary.remove());
  folder = new Folder(temporary.path);
  const state = new State(folder.database);
  state.putSite({ name: 'hq' });
  state.close();
  const guard = new StateGuard(folder);
  guard.state.putIdentity({ fingerprint: 'f', key: LONG, certificate: 'c' });
  guard.state.accounts.putUser(user('ann'));
  guard.state.journal.putEntry(ownAct('Begin'), [{ record: LONG, before: null, after: null }]);
  guard.state.journal.putVersion(ownAct('Begin'), JSON.stringify(LONG));
  guard.close();
});
afterEach(() => void vi.restoreAllMocks());

const codesOf = (guard: StateGuard) => guard.alarms().map(({ code }) => code);
const contentsOf = ({ state }: StateGuard) => ({
  site: state.site(),
  identities: state.identities(),
  users: state.accounts.users(),
  entries: state.journal.entries({ limit: 10, search: 'Begin' }),
  version: state.journal.document(1),
});

function opened<T>(read: (guard: StateGuard) => T): T {
  const guard = new StateGuard(folder);
  try {
    return read(guard);
  } finally {
    guard.close();
  }
}

function edit(path: string, change: (bytes: Buffer) => Buffer): void {
  fs.writeFileSync(path, change(fs.readFileSync(path)));
}

test('whichever page is zeroed, the start recovers all that was stored, and keeps the damaged file', () => {
  const expected = opened(contentsOf);
  const [whole, copy] = [folder.database, folder.lastGoodCopy].map((path) => fs.readFileSync(path));
  for (let at = 0; at < whole.length; at += PAGE_BYTES) {
    const damaged = Buffer.from(whole).fill(0, at, at + PAGE_BYTES);
    fs.writeFileSync(folder.database, damaged);
    fs.writeFileSync(folder.lastGoodCopy, copy);
    fs.rmSync(folder.damagedDatabase, { force: true });
    expect(opened((guard) => [contentsOf(guard), codesOf(guard)])).toEqual([expected, ['state-recovered']]);
    expect(fs.readFileSync(folder.damagedDatabase).equals(damaged)).toBe(true);
  }
});

const DAMAGE: Record<string, (path: string) => void> = {
  emptied: (path) => fs.truncateSync(path, 0),
  'cut short': (path) => fs.truncateSync(path, 5 * PAGE_BYTES + 100),
  deleted: (path) => fs.rmSync(path),
  overwritten: (path) => fs.writeFileSync(path, 'This is not a database. '.repeat(1000)),
  'changed in one letter': (path) =>
    edit(path, (bytes) => bytes.fill('A', bytes.indexOf('hash of'), bytes.indexOf('hash of') + 1)),
};

test.each(Object.keys(DAMAGE))('a database that is %s is recovered, at a start and while it is in use', (how) => {
  const expected = opened(contentsOf);
  DAMAGE[how](folder.database);
  opened((guard) => {
    expect([contentsOf(guard), codesOf(guard)]).toEqual([expected, ['state-recovered']]);
    fs.rmSync(folder.damagedDatabase);
    expect(codesOf(guard)).toEqual([]);
    DAMAGE[how](folder.database);
    guard.onChange();
    expect([contentsOf(guard), codesOf(guard)]).toEqual([expected, ['state-recovered']]);
    guard.state.accounts.putUser(user('bob'));
  });
  expect(opened(({ state }) => state.accounts.user('bob'))).toBeDefined();
});

test.each(Object.keys(DAMAGE))('a copy that is %s is made anew', (how) => {
  const expected = opened(contentsOf);
  DAMAGE[how](folder.lastGoodCopy);
  expect(opened(codesOf)).toEqual([]);
  DAMAGE.emptied(folder.database);
  expect(opened(contentsOf)).toEqual(expected);
});

test('a read that meets damage is answered from the copy', () => {
  opened((guard) => {
    DAMAGE.emptied(folder.database);
    expect([guard.state.site(), codesOf(guard)]).toEqual([{ name: 'hq' }, ['state-recovered']]);
  });
});

test('what is deleted is overwritten in the copy at once', () => {
  opened((guard) => {
    expect(fs.readFileSync(folder.lastGoodCopy).includes('hash of ann')).toBe(true);
    guard.state.accounts.deleteUser('ann');
    guard.onChange();
    expect(fs.readFileSync(folder.lastGoodCopy).includes('hash of ann')).toBe(false);
  });
  expect(fs.statSync(folder.lastGoodCopy).mode & 0o777).toBe(0o600);
});

test('a copy that cannot follow a change is deleted, with an alarm, until it can be made again', () => {
  opened((guard) => {
    const update = vi.spyOn(LastGoodCopy.prototype, 'update').mockImplementation(() => {
      throw new Database.SqliteError('database or disk is full', 'SQLITE_FULL');
    });
    guard.state.accounts.deleteUser('ann');
    guard.onChange();
    const now = vi.spyOn(performance, 'now').mockReturnValue(performance.now() + 11_000);
    guard.review();
    expect([codesOf(guard), fs.existsSync(folder.lastGoodCopy)]).toEqual([['state-unprotected'], false]);
    update.mockRestore();
    now.mockReturnValue(performance.now() + 60_000);
    guard.review();
    expect([codesOf(guard), fs.existsSync(folder.lastGoodCopy)]).toEqual([[], true]);
  });
});

test('a lock is not taken for damage, and neither is a change by another program', () => {
  opened((guard) => {
    const other = new Database(folder.database).exec("BEGIN EXCLUSIVE; UPDATE site SET name = 'east'");
    guard.onChange();
    other.exec('COMMIT').close();
    vi.spyOn(performance, 'now').mockReturnValue(performance.now() + 60_000);
    guard.review();
    expect([guard.state.site(), codesOf(guard)]).toEqual([{ name: 'east' }, []]);
  });
});

test('without a copy, damage that can be lived with raises an alarm, and any other is refused with its cause', () => {
  fs.rmSync(folder.lastGoodCopy);
  edit(folder.database, (bytes) => bytes.fill(0, bytes.length - PAGE_BYTES));
  expect(opened(codesOf)).toEqual(['state-damaged']);
  expect(fs.existsSync(folder.lastGoodCopy)).toBe(false);
  for (const how of ['overwritten', 'emptied']) {
    DAMAGE[how](folder.database);
    expect(() => new StateGuard(folder)).toThrow(/is damaged .* no good copy/);
  }
  expect(fs.statSync(folder.database).size).toBe(0);
});
