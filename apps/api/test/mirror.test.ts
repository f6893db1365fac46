import { afterEach, expect, test, vi } from 'vitest';
import { configurationOf } from '../src/configuration/configuration.js';
import { State } from '../src/state/state.js';

const YEAR_MS = 365 * 86_400_000;

afterEach(() => vi.restoreAllMocks());

function siteOf(...names) {
  const nodes = names.map((name) => {
    const state = new State(':memory:');
    state.nodes.putOwn({ id: name, name, fingerprint: name, key: '', certificate: '' });
    return state;
  });
  change(nodes[0], (state) => {
    state.putSite({ name: 'hq' });
    state.putIdentity({ fingerprint: 'f', key: 'k', certificate: 'c' });
  });
  for (const node of nodes.slice(1)) node.mirror.replace(nodes[0].mirror.parcelsBeyond({}));
  return nodes;
}

let lastMs = Date.now();

/** At a later time than the last, by a clock that is `skewMs` off. */
function change(state, edit, skewMs = 0) {
  vi.spyOn(Date, 'now').mockReturnValue((lastMs += 1000) + skewMs);
  edit(state);
  state.mirror.stamp({ who: 'ann', via: 'session', from: 'here', action: 'Change' });
}

function tell(from, to) {
  const parcels = JSON.parse(JSON.stringify(from.mirror.parcelsBeyond(to.mirror.versions())));
  to.mirror.setAsideLosers(parcels);
  to.mirror.take(parcels);
  to.mirror.stamp({ who: 'ann', via: 'session', from: 'there', action: 'Change' });
}

function meet(...nodes) {
  for (let round = 0; round < 3; round++) for (const a of nodes) for (const b of nodes) if (a !== b) tell(a, b);
  expect(new Set(nodes.map(({ mirror }) => mirror.digest())).size).toBe(1);
}

const pair =
  (name, pairId = name) =>
  (state) =>
    state.putPeer({ pairId, name, fingerprint: pairId, address: null, heldKey: Buffer.from(pairId) });
const user = (name, fields) => (state) =>
  state.accounts.putUser({
    name,
    role: 'viewer',
    passwordHash: 'old',
    createdAtMs: 1,
    lastSignInAtMs: null,
    ...fields,
  });
const setting = (key, value) => (state) => state.putSetting(key, value);
const peersOf = (state) =>
  state
    .peers()
    .map(({ pairId }) => pairId)
    .sort();

test('after a partition, peers that paired stay, and one that was removed stays away though it was heard from later', () => {
  const [a, b] = siteOf('a', 'b');
  change(a, pair('old'));
  meet(a, b);
  change(a, (state) => state.deletePeer('old'));
  change(b, (state) => state.putPeerSubnets('old', ['10.0.0.0/8']));
  change(a, pair('east'));
  change(b, pair('west'));
  meet(a, b);
  expect([a, b].map(peersOf)).toEqual([
    ['east', 'west'],
    ['east', 'west'],
  ]);
  expect(b.peers().find(({ name }) => name === 'east').heldKey).toEqual(Buffer.from('east'));
});

test('a node that joins has the peers in the order in which they paired, since that breaks a tie between subnets', () => {
  const [a, b] = siteOf('a', 'b');
  const names = ['west', 'east', 'north'];
  // All that a site had before its first node is stamped at once.
  change(a, (state) => names.forEach((name) => pair(name)(state)));
  b.mirror.replace(a.mirror.parcelsBeyond({}));
  expect(b.peers().map(({ name }) => name)).toEqual(names);
});

test('changes to different fields of one record are both kept', () => {
  const [a, b] = siteOf('a', 'b');
  change(a, user('ann'));
  meet(a, b);
  change(a, user('ann', { role: 'admin' }));
  change(b, user('ann', { passwordHash: 'new', lastSignInAtMs: 5 }));
  meet(a, b);
  expect(a.accounts.user('ann')).toMatchObject({ role: 'admin', passwordHash: 'new', lastSignInAtMs: null });
  expect(b.accounts.user('ann')).toMatchObject({ role: 'admin', passwordHash: 'new', lastSignInAtMs: 5 });
});

test('of two records of one name, the younger stays', () => {
  const [a, b] = siteOf('a', 'b');
  change(a, pair('east', 'first'));
  change(a, user('Ann'));
  change(b, pair('east', 'second'));
  change(b, user('ann'));
  change(a, (state) => state.putPeerSubnets('first', ['10.0.0.0/8']));
  meet(a, b);
  for (const node of [a, b]) expect([peersOf(node), node.accounts.user('ANN').name]).toEqual([['second'], 'ann']);
});

const conflictsOf = ({ mirror }) => mirror.conflicts.views().map(({ kind, name }) => `${kind} ${name}`);

test.each(['earlier', 'later'])('the earlier of one name can be restored, when the %s node speaks first', (first) => {
  const [a, b] = siteOf('a', 'b');
  for (const edit of [pair('east', 'first'), user('ann', { passwordHash: 'at a' }), user('Bob')]) change(a, edit);
  for (const edit of [pair('east', 'second'), user('ann', { passwordHash: 'at b' }), user('bob')]) change(b, edit);
  meet(...(first === 'earlier' ? [a, b] : [b, a]));
  expect([conflictsOf(a).sort(), conflictsOf(b)]).toEqual([['peer east', 'user Bob', 'user ann'], []]);

  const idOf = (name) => a.mirror.conflicts.views().find((view) => view.name === name).id;
  for (const name of ['east', 'ann', 'Bob']) expect(() => a.mirror.conflicts.restore(idOf(name))).toThrow('already');
  for (const name of ['east', 'ann']) change(a, ({ mirror }) => mirror.conflicts.restore(idOf(name), `${name}-a`));
  a.mirror.conflicts.discard(idOf('Bob'));
  meet(a, b);
  expect(b.peers().find(({ name }) => name === 'east-a')).toMatchObject({
    pairId: 'first',
    heldKey: Buffer.from('first'),
  });
  expect(b.accounts.users().map(({ passwordHash }) => passwordHash)).toEqual(['at b', 'at a', 'old']);
  expect([a, b].flatMap(conflictsOf)).toEqual([]);
});

test('what was replaced on purpose is no conflict', () => {
  const [a, b] = siteOf('a', 'b');
  for (const edit of [pair('east', 'first'), user('ann'), user('Bob')]) change(a, edit);
  meet(a, b);
  change(b, pair('east', 'second'));
  for (const name of ['ann', 'bob']) {
    change(b, (state) => state.accounts.deleteUser(name));
    change(b, user(name, { passwordHash: 'new' }));
  }
  meet(a, b);
  expect([a, b].flatMap(conflictsOf)).toEqual([]);
});

test('a change beats what it was made on top of, even by a clock that is a year behind', () => {
  const [a, b] = siteOf('a', 'b');
  change(a, setting('compression', 'lz4'), YEAR_MS);
  meet(a, b);
  change(b, setting('compression', 'off'), -YEAR_MS);
  expect(a.mirror.weigh(b.mirror.parcelsBeyond(a.mirror.versions())[0]).undone).toEqual([]);
  meet(a, b);
  expect(a.settings().compression).toBe('off');
});

test('the configuration is taken whole from the later change, and the earlier is known to be undone', () => {
  const [a, b] = siteOf('a', 'b');
  change(a, (state) => state.putRules([{ action: 'pass', class: 'bulk' }]));
  change(b, (state) => state.sharing.putLists({ ...state.sharing.lists(), classes: [] }));
  expect(a.mirror.weigh(b.mirror.parcelsBeyond(a.mirror.versions())[0]).undone).toMatchObject([{ node: 'a' }]);
  meet(a, b);
  expect(configurationOf(a)).toMatchObject({ rules: [], classes: [] });
});

test('what an upgrade alters does not beat what somebody changed meanwhile', () => {
  const [a, b] = siteOf('a', 'b');
  change(a, setting('compression', 'lz4'));
  vi.spyOn(Date, 'now').mockReturnValue(lastMs + YEAR_MS);
  b.putSetting('compression', 'off');
  b.mirror.stamp();
  meet(a, b);
  expect(b.settings().compression).toBe('lz4');
});

test("a node keeps its own settings, ports and links' sources", () => {
  const [a, b] = siteOf('a', 'b');
  const link = (name, source) => (state) =>
    state.sharing.putLists({ ...state.sharing.lists(), links: [{ name, source, gateway: '10.0.0.1' }] });
  change(a, link('dsl', '10.0.0.2'));
  meet(a, b);
  const digest = b.mirror.digest();
  for (const edit of [link('dsl', '10.0.0.3'), setting('repository.size', '1GiB')]) change(b, edit);
  change(b, (state) => state.putBridge({ lan: 'x', wan: 'y' }));
  expect(b.mirror.digest()).toBe(digest);
  change(a, link('fibre', '10.0.0.2'));
  meet(a, b);
  expect(configurationOf(a)).toMatchObject({ settings: { 'repository.size': '10GiB' }, bridge: null });
  expect(configurationOf(b)).toMatchObject({
    ...{ settings: { 'repository.size': '1GiB' }, bridge: { lan: 'x' } },
    links: [{ name: 'fibre', source: '10.0.0.3' }],
  });
});

test('a removal is forgotten after a month, and nodes stay in step', () => {
  const [a, b] = siteOf('a', 'b');
  change(a, pair('east'));
  change(a, (state) => state.deletePeer('east'));
  meet(a, b);
  const count = () => Object.keys(a.mirror.versions()).length;
  const before = count();
  a.mirror.forgetOldRemovals();
  expect(count()).toBe(before);
  change(a, ({ mirror }) => mirror.forgetOldRemovals(), YEAR_MS);
  expect([count(), a.mirror.digest()]).toEqual([before - 1, b.mirror.digest()]);
});

test.each([1, 2, 3])('three nodes with bad clocks end alike, whatever they do and whenever they meet (%i)', (seed) => {
  const pick = (items) => items[Math.floor((seed = (seed * 48271) % 0x7fffffff) / 7) % items.length];
  const nodes = siteOf('a', 'b', 'c');
  const removed = new Set();
  for (let step = 0; step < 200; step++) {
    const [node, name] = [pick(nodes), pick(['x', 'X', 'y', 'z'])];
    const peer = node.peers().find((known) => known.name === name);
    const edit = pick([
      pair(name, `${name}${step}`),
      (state) => peer && removed.add(peer.pairId) && state.deletePeer(name),
      (state) => peer && state.putPeerAddress(peer.pairId, `host:${step}`),
      user(name, { passwordHash: `${step}` }),
      (state) => state.accounts.deleteUser(name),
      setting('tunnel.outageTimeout', `${step + 1}s`),
    ]);
    change(node, edit, [0, YEAR_MS, -YEAR_MS][nodes.indexOf(node)]);
    if (pick([true, false, false])) tell(pick(nodes), pick(nodes));
  }
  meet(...nodes);
  const contents = nodes.map((state) => ({
    peers: Object.fromEntries(state.peers().map(({ pairId, name, address }) => [pairId, { name, address }])),
    users: state.accounts.users(),
    configuration: configurationOf(state),
  }));
  expect(contents.slice(1)).toEqual([contents[0], contents[0]]);
  expect(peersOf(nodes[0]).filter((pairId) => removed.has(pairId))).toEqual([]);
});
