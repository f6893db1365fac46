/** The state as the audit sees it. Since it compares all of that around each change, no change can slip past. */
import { X509Certificate } from 'node:crypto';
import type { Change, Rule } from '@wanopt/config';
import { type Configuration, configurationOf } from '../configuration/configuration.js';
import { sharedOf } from '../fleet/shared.js';
import { reachRecords } from '../reach/records.js';
import { namesOf } from '../sharing/names.js';
import { LIST_NAMES } from '../state/sharing.js';
import type { State } from '../state/state.js';
import type { Act } from './act.js';

const SECRET_FIELDS = ['password', 'privateKey', 'heldKey', 'secret'];
const MASK = '********';

type Fields = Record<string, unknown>;
type Entry = [record: string, fields: Fields];

const timeOf = (ms: number | null): string | null => (ms === null ? null : new Date(ms).toISOString());

function certificateOf(pem: string): Fields {
  const { subject, fingerprint256: fingerprint, validTo } = new X509Certificate(pem);
  return { subject, fingerprint, expiresAt: timeOf(Date.parse(validTo)) };
}

function configurationRecords(configuration: Configuration): Entry[] {
  const { settings, subnets, forwards, socks, applications, classes, links, bridge } = configuration;
  return [
    ...Object.entries(settings).map(([key, value]): Entry => [`setting ${key}`, { key, value }]),
    ...subnets.map((cidr): Entry => [`subnet ${cidr}`, { cidr }]),
    ...forwards.map((forward): Entry => [`forward ${forward.listen}`, { ...forward }]),
    ...socks.map((listen): Entry => [`socks ${listen}`, { listen }]),
    ...Object.entries({ application: applications, class: classes, link: links }).flatMap(([kind, records]) =>
      records.map((record): Entry => [`${kind} ${record.name}`, { ...record }]),
    ),
    ...(bridge ? [['bridge', { ...bridge }] satisfies Entry] : []),
    ...(configuration.oneArmed ? [['one-armed', { ...configuration.oneArmed }] satisfies Entry] : []),
  ];
}

function trustRecords(state: State): Entry[] {
  const [kmip, https] = [state.kmip(), state.certificate()];
  const records: Entry[] = reachRecords(state);
  const add = (record: string, fields: Fields): void => void records.push([record, fields]);
  for (const { name, address, subnets, fingerprints, accepts, heldKey, links } of state.peers()) {
    add(`peer ${name}`, { name, address, subnets, fingerprints, accepts, heldKey });
    if (links?.links.length) add(`links of ${name}`, { ...links });
  }
  for (const { fingerprint, key, retireAtMs } of state.identities()) {
    add(`identity ${fingerprint.slice(0, 16)}`, { fingerprint, retireAt: timeOf(retireAtMs), privateKey: key });
  }
  for (const { secretHash, expiresAtMs, used } of state.invitations()) {
    const fields = { expiresAt: timeOf(expiresAtMs), isUsed: Boolean(used), secret: secretHash };
    add(`invitation ${secretHash.toString('hex', 0, 4)}`, fields);
  }
  for (const { name, role, passwordHash } of state.accounts.users()) {
    add(`user ${name}`, { name, role, password: passwordHash });
  }
  for (const { name, role, expiresAtMs, secretHash } of state.accounts.tokens()) {
    add(`token ${name}`, { name, role, expiresAt: timeOf(expiresAtMs), secret: secretHash });
  }
  const [hub, taken] = [state.fleet.hub(), state.fleet.taken()];
  if (hub) add('hub', { peer: hub.name });
  if (taken) add('shared settings', { version: taken.version, alsoOverridden: Object.keys(taken.pinned) });
  for (const { name } of state.fleet.sites()) add(`managed site ${name}`, { name });
  for (const { name, address, fingerprint } of state.nodes.all()) add(`node ${name}`, { name, address, fingerprint });
  for (const { secretHash, expiresAtMs } of state.nodes.invitations()) {
    add(`node invitation ${secretHash.toString('hex', 0, 4)}`, { expiresAt: timeOf(expiresAtMs), secret: secretHash });
  }
  for (const { id, ...fields } of state.mirror.conflicts.views()) add(`name conflict ${id}`, fields);
  const authority = state.tls.authority();
  if (authority)
    add('tls authority', {
      source: authority.source,
      ...certificateOf(authority.certificate),
      constraints: authority.constraints,
    });
  for (const { fingerprint, certificate } of state.tls.trusted())
    add(`trusted ${fingerprint.slice(0, 23)}`, certificateOf(certificate));
  for (const { host, reason, client } of state.tls.bypassed()) add(`bypassed ${host}`, { host, reason, client });
  for (const { host, reason, client } of state.tls.bypassedClients())
    add(`bypassed ${host} for ${client}`, { host, reason, client });
  if (kmip) {
    const { server, keyId, ca, certificate, key } = kmip;
    add('kmip', { server, keyId, ca: certificateOf(ca), certificate: certificateOf(certificate), privateKey: key });
  }
  if (state.oneArmed.password()) add('wccp password', { password: state.oneArmed.password() });
  if (https) add('certificate', { source: https.source, ...certificateOf(https.certificate), privateKey: https.key });
  return records;
}

const isSame = (a: unknown, b: unknown): boolean => JSON.stringify(a) === JSON.stringify(b);

/** A secret that has changed shows as one, without showing. */
function masked(fields: Fields | undefined, earlier?: Fields): Fields | null {
  if (!fields) return null;
  const mask = (name: string): string => (earlier && !isSame(earlier[name], fields[name]) ? `${MASK} (new)` : MASK);
  return Object.fromEntries(
    Object.entries(fields).map(([name, value]) => [name, SECRET_FIELDS.includes(name) ? mask(name) : value]),
  );
}

function changesOf(beforeEntries: Entry[], afterEntries: Entry[]): Change[] {
  const [before, after] = [new Map(beforeEntries), new Map(afterEntries)];
  return [...new Set([...before.keys(), ...after.keys()])].flatMap((record) => {
    const [was, is] = [before.get(record), after.get(record)];
    return isSame(was, is) ? [] : { record, before: masked(was), after: masked(is, was) };
  });
}

/** Rules that only shift, for one that came, went or moved, have not changed. */
function ruleChanges(before: Rule[], after: Rule[]): Change[] {
  let [start, beforeEnd, afterEnd] = [0, before.length, after.length];
  const remain = (): boolean => start < beforeEnd && start < afterEnd;
  while (remain() && isSame(before[start], after[start])) start++;
  while (remain() && isSame(before[beforeEnd - 1], after[afterEnd - 1]))
    [beforeEnd, afterEnd] = [beforeEnd - 1, afterEnd - 1];
  const change = (from: number, to: number): Change => ({
    record: `rule ${to + 1}`,
    before: from < beforeEnd ? { position: from + 1, ...before[from] } : null,
    after: to < afterEnd ? { position: to + 1, ...after[to] } : null,
  });
  const [was, is] = [before.slice(start, beforeEnd), after.slice(start, afterEnd)];
  if (was.length > 1 && isSame([...was.slice(1), was[0]], is)) return [change(start, afterEnd - 1)];
  if (is.length > 1 && isSame([...is.slice(1), is[0]], was)) return [change(beforeEnd - 1, start)];
  const places = Array.from({ length: Math.max(was.length, is.length) }, (_, i) => i);
  return places.flatMap((i) => (isSame(was[i], is[i]) ? [] : change(start + i, start + i)));
}

/** Only those that are there both before and after can have changed places. */
function orderChanges(before: Configuration, after: Configuration): Change[] {
  return LIST_NAMES.flatMap((list) => {
    const [was, is] = [namesOf(before[list]), namesOf(after[list])];
    const common = (some: string[], others: string[]): string[] => some.filter((name) => others.includes(name));
    if (isSame(common(was, is), common(is, was))) return [];
    return { record: `order of ${list}`, before: { order: was }, after: { order: is } };
  });
}

export function configurationChanges(before: Configuration, after: Configuration): Change[] {
  return [
    ...changesOf(configurationRecords(before), configurationRecords(after)),
    ...orderChanges(before, after),
    ...ruleChanges(before.rules, after.rules),
  ];
}

/** Runs `edit`, and writes down what it changed, for the audit and for other nodes. Call it within a transaction. */
export function audited<T>(state: State, act: Act, edit: () => T): { result: T; changes: Change[] } {
  const before = { configuration: configurationOf(state), trust: trustRecords(state) };
  const published = state.fleet.published().version;
  const result = edit();
  const configuration = configurationOf(state);
  // What another node of this site changed comes with its version.
  const isNumbered = state.fleet.published().version !== published;
  if (!isNumbered && !isSame(sharedOf(before.configuration), sharedOf(configuration))) state.fleet.publish(act);
  state.mirror.stamp(act);
  const changes = [
    ...configurationChanges(before.configuration, configuration),
    ...changesOf(before.trust, trustRecords(state)),
  ];
  if (changes.length) {
    state.journal.putEntry(act, changes);
    state.journal.putVersion(act, JSON.stringify(configuration));
  }
  return { result, changes };
}
