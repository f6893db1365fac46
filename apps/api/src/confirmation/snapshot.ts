/**
 * All that a revert can restore. Pairings, identities, repository keys, users and tokens are left out on purpose: trust
 * that was revoked must not come back because a timer ran out.
 */
import { isDeepStrictEqual } from 'node:util';
import { MAX_RULES, Refusal, SETTING_KEYS } from '@wanopt/config';
import { type Configuration, configurationOf, putConfiguration } from '../configuration/configuration.js';
import { holdsOf, merged } from '../fleet/overrides.js';
import { takenOf } from '../fleet/taking.js';
import { SETTING_OWNERS } from '../nodes/ownership.js';
import { coherent } from '../sharing/coherence.js';
import type { Taken } from '../state/fleet.js';
import type { CertificateRecord, State } from '../state/state.js';

export interface Snapshot {
  configuration: Configuration;
  /** Of the peers that this site dials. */
  peerAddresses: { pairId: string; address: string }[];
  taken: Taken;
  trusted: { fingerprint: string; certificate: string }[];
  secrets: { certificate: CertificateRecord; wccpPassword: string } | undefined;
}

/** Through JSON, so that it compares equal to one that was stored. */
const plain = <T>(value: T): T => JSON.parse(JSON.stringify(value ?? null)) as T;

export const isSame = (a: unknown, b: unknown): boolean => isDeepStrictEqual(plain(a), plain(b));

export function snapshotOf(state: State): Snapshot {
  return {
    configuration: configurationOf(state),
    peerAddresses: state.peers().flatMap(({ pairId, address }) => (address ? { pairId, address } : [])),
    taken: takenOf(state),
    trusted: state.tls.trusted(),
    secrets: { certificate: state.certificate()!, wccpPassword: state.oneArmed.password() ?? '' },
  };
}

export function restore(state: State, { configuration, peerAddresses, taken, trusted, secrets }: Snapshot): void {
  putConfiguration(state, configuration);
  for (const { pairId, address } of peerAddresses) state.putPeerAddress(pairId, address);
  if (!isSame(taken, takenOf(state))) state.fleet.putTaken(taken);
  for (const { fingerprint } of state.tls.trusted()) state.tls.deleteTrusted(fingerprint);
  for (const { fingerprint, certificate } of trusted) state.tls.putTrusted(fingerprint, certificate);
  if (!secrets) return;
  state.putCertificate(secrets.certificate);
  state.oneArmed.putPassword(secrets.wccpPassword);
}

/** Another node's snapshot, with this node's own parts as they are in `here`. */
export function asSeenHere(snapshot: Snapshot, here: Snapshot): Snapshot {
  const { settings, forwards, socks, bridge, oneArmed, links: ownLinks } = here.configuration;
  const theirs = snapshot.configuration;
  const ownSettings = Object.fromEntries(SETTING_OWNERS.node.map((key) => [key, settings[key]]));
  const links = theirs.links.map((link) => ({
    ...link,
    source: ownLinks.find(({ name }) => name === link.name)?.source,
  }));
  const own = { forwards, socks, bridge, oneArmed, links, settings: { ...theirs.settings, ...ownSettings } };
  return { ...snapshot, configuration: { ...theirs, ...own }, secrets: here.secrets };
}

/** A value before a change, after it, and now. */
type History<T> = [before: T, after: T, now: T];

const each = <T, Part>([before, after, now]: History<T>, read: (whole: T) => Part): History<Part> => [
  read(before),
  read(after),
  read(now),
];

const undoValue = <T>([before, after, now]: History<T>): T => (isSame(after, now) ? before : now);

function undoList<T>(lists: History<T[]>, keyOf: (item: T) => string): T[] {
  const maps = each(lists, (list) => new Map(list.map((item) => [keyOf(item), item])));
  const keys = new Set([...maps[0].keys(), ...maps[2].keys()]);
  return [...keys].flatMap((key) => undoValue(each(maps, (map) => map.get(key))) ?? []);
}

/** `now`, without the change from `before` to `after`. A record that someone has changed since stays as they left it. */
export function undo(...history: History<Snapshot>): Snapshot {
  const part = <Key extends keyof Snapshot>(key: Key) => each(history, (snapshot) => snapshot[key]);
  const secrets = each(part('secrets'), (some) => some!);
  return {
    configuration: undoConfiguration(part('configuration')),
    // A peer that has been added or removed stays so.
    peerAddresses: history[2].peerAddresses.map((peer) => {
      const addresses = each(part('peerAddresses'), (all) => all.find(({ pairId }) => pairId === peer.pairId));
      return undoValue(addresses) ?? peer;
    }),
    taken: undoValue(part('taken')),
    trusted: undoList(part('trusted'), ({ fingerprint }) => fingerprint),
    secrets: {
      certificate: undoValue(each(secrets, ({ certificate }) => certificate)),
      wccpPassword: undoValue(each(secrets, ({ wccpPassword }) => wccpPassword)),
    },
  };
}

function undoConfiguration(history: History<Configuration>): Configuration {
  const [before, after, now] = history;
  if (isSame(after, now)) return before;
  const part = <Key extends keyof Configuration>(key: Key) => each(history, (configuration) => configuration[key]);
  const settings = SETTING_KEYS.map((key) => [key, undoValue(each(part('settings'), (all) => all[key]))]);
  const wanted: Configuration = {
    ...now,
    settings: Object.fromEntries(settings) as Configuration['settings'],
    subnets: undoList(part('subnets'), String),
    forwards: undoList(part('forwards'), ({ listen }) => listen),
    socks: undoList(part('socks'), String),
    links: undoList(part('links'), ({ name }) => name),
    // The two exclude each other, and so go together.
    ...undoValue(each(history, ({ bridge, oneArmed }) => ({ bridge, oneArmed }))),
  };
  try {
    const { applications, classes, rules } = merged(before, now, holdsOf(after, now, {}));
    if (rules.length <= MAX_RULES) return coherent(now, { ...wanted, applications, classes, rules });
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
  }
  // A later change depends on the one that is undone, as a rule may on a class. These parts then go back whole.
  const { applications, classes, links, rules } = before;
  const rate = { 'wan.uploadRate': before.settings['wan.uploadRate'] };
  return { ...wanted, applications, classes, links, rules, settings: { ...wanted.settings, ...rate } };
}
