import { join } from 'node:path';
import { DEFAULT_CLASSES, MAX_CLASSES, MAX_LINKS, OPERATIONS, parseOrRefuse, Refusal } from '@wanopt/config';
import Database from 'better-sqlite3';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { temporaryFolder } from '../../../test/harness/index.js';
import { configurationChanges } from '../src/audit/records.js';
import { configurationOf } from '../src/configuration/configuration.js';
import { formatConfiguration, parseConfiguration } from '../src/configuration/file.js';
import {
  addApplication,
  changeApplication,
  listApplications,
  removeApplication,
} from '../src/operations/applications.js';
import { addClass, changeClass, removeClass } from '../src/operations/classes.js';
import { addLink, changeLink, removeLink } from '../src/operations/links.js';
import { addRule } from '../src/operations/rules.js';
import { putSetting } from '../src/operations/settings.js';
import { trafficClassOf } from '../src/sharing/records.js';
import { checkShares } from '../src/sharing/shares.js';
import { MIGRATIONS } from '../src/state/database.js';
import { State } from '../src/state/state.js';

const EDITS = {
  'POST /applications': addApplication,
  'PUT /applications/:name': changeApplication,
  'DELETE /applications/:name': removeApplication,
  'POST /classes': addClass,
  'PUT /classes/:name': changeClass,
  'DELETE /classes/:name': removeClass,
  'POST /links': addLink,
  'PUT /links/:name': changeLink,
  'DELETE /links/:name': removeLink,
  'POST /rules': addRule,
  'PUT /settings/:key': putSetting,
};
const UUID = 'e3514235-4b06-11d1-ab04-00c04fc2dcd2';

/** `edit('PUT /classes', …)` does what that request would. */
function site() {
  const state = new State(':memory:');
  const edit = (start: string, input: object) => {
    const key = Object.keys(EDITS).find((known) => known.startsWith(start))!;
    const request = parseOrRefuse(OPERATIONS[key].request, {
      ...(key.startsWith('PUT') && { revision: '*' }),
      ...input,
    });
    return EDITS[key](state, request);
  };
  return { state, edit };
}

/** 80% and 2 Mbit/s are promised, of links of 10 and 20 Mbit/s. */
function busySite() {
  const { state, edit } = site();
  edit('POST /applications', { name: 'ERP', ports: '3200' });
  edit('POST /links', { name: 'fibre', source: '192.0.2.2', rate: '20Mbit' });
  edit('POST /links', { name: 'dsl', source: '192.0.2.6', rate: '10Mbit' });
  edit('PUT /classes', { name: 'default', share: '20%' });
  edit('POST /classes', { name: 'Gold', share: '2Mbit', link: 'DSL', applications: 'smb' });
  edit('POST /rules', { action: 'optimize', protocol: 'udp', application: 'erp', class: 'gold' });
  return { state, edit };
}

test.each([
  [
    'PUT /classes',
    { name: 'gold', share: '2.5Mbit' },
    /add up to 10.5Mbit, past the 10Mbit of the link dsl: .*Gold 2500kbit/,
  ],
  ['POST /classes', { name: 'x', share: '0.01%' }, /add up to 10.001Mbit/],
  ['PUT /links', { name: 'fibre', rate: '5Mbit' }, /add up to 6Mbit, past the 5Mbit of the link fibre/],
  ['POST /links', { name: 'lte', source: '192.0.2.9', rate: '1Mbit', backup: true }, /add up to 2.8Mbit/],
  ['PUT /classes', { name: 'bulk', ceiling: '10%' }, /share of bulk, 15%, is above its ceiling of 10%\./],
  ['PUT /classes', { name: 'bulk', ceiling: '2Mbit' }, /above its ceiling of 2Mbit at the 20Mbit of the link fibre/],
  ['PUT /classes', { name: 'bulk', ceiling: '0%' }, /would stop the class/],
  ['PUT /classes', { name: 'bulk', share: '20' }, /"20" is no part of a link/],
  ['PUT /classes', { name: 'bulk', dscp: 64 }, /"64" is not a DSCP/],
  ['PUT /classes', { name: 'bulk', priority: 9 }, /Use 1 to 8/],
  ['PUT /classes', { name: 'bulk', addApplications: 'ssh' }, /SSH cannot be in both interactive and bulk/],
  ['PUT /classes', { name: 'bulk', removeApplications: 'SSH' }, /bulk does not have "SSH"/],
  ['PUT /classes', { name: 'bulk', applications: 'Gopher' }, /no application named "Gopher"/],
  ['PUT /classes', { name: 'bulk', link: 'lte' }, /no link named "lte"/],
  ['PUT /classes', { name: 'bulk', rename: 'GOLD' }, /another class is named Gold/],
  ['PUT /classes', { name: 'default', rename: 'rest' }, /the class default takes all/],
  ['DELETE /classes', { name: 'DEFAULT' }, /the class default takes all/],
  ['DELETE /classes', { name: 'gold' }, /the class Gold cannot be removed or renamed: rule 1 refers/],
  ['DELETE /classes', { name: 'bulk', revision: 'stale' }, /someone else has changed the class bulk/],
  ['DELETE /classes', { name: 'tin' }, /no class named "tin"/],
  ['POST /classes', { name: 'BULK' }, /the class bulk is there already/],
  ['POST /classes', { name: 'é'.repeat(32) }, /over 63 bytes/],
  ['POST /links', { name: 'None', source: '192.0.2.9', rate: '1Gbit' }, /stands for no name/],
  ['POST /links', { name: 'x', rate: '1Gbit' }, /Give it a source address, a gateway, or both/],
  ['POST /links', { name: 'x', source: '192.0.2.2', rate: '1Gbit' }, /fibre and x have the same source/],
  ['PUT /links', { name: 'dsl', gateway: '2001:db8::1' }, /mixes IPv4 and IPv6/],
  ['PUT /links', { name: 'dsl', address: '[2001:db8::1]:7800' }, /mixes IPv4 and IPv6/],
  ['PUT /links', { name: 'dsl', gateway: '192.0.2.6' }, /both this host and its router/],
  ['PUT /links', { name: 'dsl', source: '0.0.0.0' }, /not the address of one host/],
  ['PUT /links', { name: 'dsl', rate: 'unknown' }, /is not a rate/],
  ['PUT /links', { name: 'dsl', rename: 'adsl' }, /the link dsl cannot be removed or renamed: the class Gold refers/],
  ['POST /applications', { name: 'ssh', ports: '2222' }, /SSH is the name of a built-in/],
  ['POST /applications', { name: 'tcp 80', ports: '80' }, /when it is not known/],
  ['POST /applications', { name: 'x', protocol: 'tcp' }, /nothing to be known by/],
  ['POST /applications', { name: 'x', startsWith: 'abc' }, /not bytes in hex/],
  ['POST /applications', { name: 'x', interfaces: '1234' }, /not a UUID/],
  ['POST /applications', { name: 'x', ports: '1', position: 7 }, /no position 7/],
  ['PUT /applications', { name: 'video', interfaces: UUID }, /both a host name and a DCE RPC interface/],
  ['PUT /applications', { name: 'erp', ports: 'none' }, /nothing to be known by/],
  ['PUT /applications', { name: 'ssh', ports: '2222' }, /SSH is built in/],
  ['DELETE /applications', { name: 'erp' }, /rule 1 refers to it/],
  ['DELETE /applications', { name: 'file download' }, /the class bulk refers to it/],
  ['POST /rules', { action: 'pass', class: 'tin' }, /rule 2: there is no class named "tin"/],
])('%s %j is refused, and changes nothing', (key, input, message) => {
  const { state, edit } = busySite();
  const before = configurationOf(state);
  expect(() => edit(key, input)).toThrow(message);
  expect(configurationOf(state)).toEqual(before);
});

test('without links the shares must fit wan.uploadRate, and without that any link at all', () => {
  const { edit } = site();
  const setRate = (value) => edit('PUT /settings', { key: 'wan.uploadRate', value });
  expect(() => edit('POST /classes', { name: 'x', share: '10%' })).toThrow(/add up to 110%, past the whole/);
  expect(() => edit('POST /classes', { name: 'x', share: '1Mbit' })).toThrow(/add up to 100% and 1Mbit/);
  edit('PUT /classes', { name: 'default', share: '8Mbit' });
  expect(() => setRate('10Mbit')).toThrow(/add up to 14Mbit, past the 10Mbit of wan.uploadRate/);
  edit('POST /links', { name: 'fibre', source: '192.0.2.2', rate: '20Mbit' });
  setRate('10Mbit');
  expect(() => edit('DELETE /links', { name: 'fibre' })).toThrow(/add up to 14Mbit/);
});

test('percentages that make a whole fit any rate, and a hundredth more fits none', () => {
  const cuts = fc.array(fc.integer({ min: 0, max: 10_000 }), { maxLength: MAX_CLASSES - 2 });
  const property = fc.property(cuts, fc.integer({ min: 8000, max: 1e9 }), (some, rate) => {
    const ends = [0, ...some.sort((a, b) => a - b), 10_000];
    const hundredths = ends.slice(1).map((end, i) => end - ends[i]);
    const check = (parts) => () =>
      checkShares(
        parts.map((part) => ({ name: 'x', share: { percent: part / 100 }, ceiling: { percent: 100 } })),
        [{ what: 'the link', rate }],
      );
    expect(check(hundredths)).not.toThrow();
    expect(check([...hundredths, 1])).toThrow(Refusal);
  });
  fc.assert(property, { seed: 1 });
});

test('the number of classes and of links is bounded', () => {
  const { edit } = site();
  const addOneClass = (i) => edit('POST /classes', { name: `c${i}` });
  const addOneLink = (i) => edit('POST /links', { name: `l${i}`, source: `192.0.2.${i + 1}`, rate: '1Mbit' });
  for (let i = DEFAULT_CLASSES.length; i < MAX_CLASSES; i++) addOneClass(i);
  for (let i = 0; i < MAX_LINKS; i++) addOneLink(i);
  expect(() => addOneClass(99)).toThrow(`at most ${MAX_CLASSES} classes`);
  expect(() => addOneLink(99)).toThrow(`at most ${MAX_LINKS} links`);
});

test('two names that the context table could not tell apart are refused', () => {
  const { edit } = site();
  edit('POST /applications', { name: 'costarring', ports: '1' });
  expect(() => edit('POST /applications', { name: 'liquid', ports: '2' })).toThrow(/the same hash/);
});

test('a reference is stored as its record is spelled, also after that has changed its case', () => {
  const { state, edit } = busySite();
  expect(state.rules()).toMatchObject([{ application: 'ERP', class: 'Gold' }]);
  edit('PUT /classes', { name: 'gold', rename: 'GOLD' });
  expect(state.rules()).toMatchObject([{ class: 'GOLD' }]);
  expect(state.sharing.lists().classes.at(-1)).toMatchObject({ link: 'dsl', applications: ['SMB'] });
});

test('a change leaves alone what it does not name, and none takes a value away', () => {
  const { edit } = busySite();
  const change = (input) => edit('PUT /applications', { name: 'erp', ...input });
  expect(change({ addHosts: 'A.example, b.example' })).toMatchObject({
    ports: '3200',
    hosts: ['a.example', 'b.example'],
  });
  expect(change({ removeHosts: 'a.example', ports: 'none' })).toMatchObject({ ports: undefined, hosts: ['b.example'] });
  expect(edit('PUT /classes', { name: 'gold', link: 'none', dscp: '18' })).toMatchObject({
    share: '2Mbit',
    link: undefined,
    dscp: 'AF21',
  });
});

test('an application that only changes places is one change', () => {
  const { state, edit } = busySite();
  const before = configurationOf(state);
  expect(edit('PUT /applications', { name: 'erp', position: 1 }).position).toBe(1);
  expect(configurationChanges(before, configurationOf(state))).toMatchObject([{ record: 'order of applications' }]);
});

test.each(['yaml', 'json'] as const)('applications, classes and links read back from %s as they were', (format) => {
  const { state, edit } = busySite();
  edit('POST /applications', { name: '007', startsWith: '1e10', interfaces: `{${UUID.toUpperCase()}}` });
  edit('PUT /links', { name: 'dsl', weight: 3, backup: true, gateway: '192.0.2.5', address: 'dsl.example:7800' });
  edit('PUT /classes', { name: 'gold', dscp: 63, addApplications: '007' });
  const configuration = configurationOf(state);
  expect(parseConfiguration(formatConfiguration(configuration, format))).toEqual(configuration);
});

test('an application that 0.1.0 lacks has the class of one like it, until a class lists it', () => {
  const { state, edit } = site();
  const classOf = (name: string) => listApplications(state).builtIn.find((each) => each.name === name)?.class;
  expect(['Citrix ICA', 'STUN', 'WireGuard'].map(classOf)).toEqual(['interactive', 'interactive', 'default']);
  edit('PUT /classes', { name: 'interactive', removeApplications: 'RDP' });
  edit('PUT /classes', { name: 'realtime', addApplications: 'RDP' });
  edit('PUT /classes', { name: 'default', addApplications: 'stun' });
  expect(['Citrix ICA', 'STUN'].map(classOf)).toEqual(['realtime', 'default']);
});

test("an owner's application keeps a name that has since become built in, with its class and its rules", () => {
  const { state, edit } = site();
  expect(edit('POST /applications', { name: 'snmp', ports: '1161' })).toMatchObject({ class: 'default' });
  edit('PUT /applications', { name: 'SNMP', ports: '1162' });
  edit('POST /rules', { action: 'pass', application: 'SNMP' });
  const configuration = configurationOf(state);
  expect(configuration.rules).toMatchObject([{ application: 'snmp' }]);
  expect(parseConfiguration(formatConfiguration(configuration, 'yaml'))).toEqual(configuration);
  expect(listApplications(state).builtIn.map(({ name }) => name)).not.toContain('SNMP');

  edit('DELETE /applications', { name: 'snmp' });
  expect(configurationOf(state).rules).toMatchObject([{ application: 'SNMP' }]);
  expect(() => edit('DELETE /applications', { name: 'snmp' })).toThrow('SNMP is built in');
});

test('a state from before there were classes opens with the defaults, and keeps its peers', () => {
  const folder = temporaryFolder();
  onTestFinished(() => folder.remove());
  const path = join(folder.path, 'state.db');
  new Database(path)
    .exec(`${MIGRATIONS[0]} PRAGMA user_version = 1`)
    .exec("INSERT INTO peers VALUES (1, 'id', 'hq', '[]', '[]', NULL, x'00', '[]')")
    .close();
  const state = new State(path);
  expect(state.sharing.lists().classes.map(trafficClassOf)).toEqual(DEFAULT_CLASSES);
  expect(state.peers()).toMatchObject([{ name: 'hq', links: undefined }]);
  state.close();
});
