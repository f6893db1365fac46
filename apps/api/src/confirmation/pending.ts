/** How a change comes to wait for confirmation, and how it ends. Call what writes within a transaction. */
import { randomBytes } from 'node:crypto';
import { type Change, readSettings, type Settings } from '@wanopt/config';
import type { Act } from '../audit/act.js';
import { configurationChanges } from '../audit/records.js';
import { checkStillManaged, audible } from '../fleet/visit-limits.js';
import type { Confirmer, PendingChange, Snapshots } from '../state/pending.js';
import type { State } from '../state/state.js';
import { asSeenHere, isSame, restore, type Snapshot, snapshotOf, undo } from './snapshot.js';

const KEPT_ACTIONS = 10;

/** Runs `edit`. If `act` asks for that, what it changed is stored as pending, along with the change itself. */
export function tentatively<T>(state: State, act: Act, edit: () => T): T {
  if (!act.fromHub && !act.confirmWithinMs) return edit();
  const before = snapshotOf(state);
  const result = act.fromHub ? checkStillManaged(state, edit) : edit();
  const step = { before, after: snapshotOf(state) };
  // The timeout from before the change, so that an import cannot put off its own revert.
  if (act.fromHub) addStep(state, act, 'hub', step, readSettings(before.configuration.settings)['hub.revertTimeout']);
  if (act.confirmWithinMs) addStep(state, act, 'user', step, act.confirmWithinMs);
  return result;
}

/** A version of the shared settings that changes nothing here, and a new peer, leave nothing to revert. */
function hasEffect({ before, after }: Snapshots): boolean {
  const essence = (snapshot: Snapshot): unknown => ({ ...snapshot, taken: undefined });
  return !isSame(essence(undo(before, after, after)), essence(undo(after, after, after)));
}

function addStep(state: State, act: Act, confirmedBy: Confirmer, step: Snapshots, timeoutMs: number): void {
  const earlier = state.pending.all().find((one) => one.isOwn && !one.isAbandoned && one.confirmedBy === confirmedBy);
  const past = earlier && state.pending.snapshots(earlier.id);
  const snapshots = { before: past ? undo(past.before, past.after, step.before) : step.before, after: step.after };
  if (!hasEffect(step)) return earlier && state.pending.put(earlier, snapshots);
  const { 'repository.size': repositoryBytes, 'http.cacheSize': cacheBytes } = readSettings(
    snapshots.before.configuration.settings,
  );
  const pending: PendingChange = {
    id: earlier?.id ?? randomBytes(8).toString('hex'),
    confirmedBy,
    revision: (earlier?.revision ?? 0) + 1,
    actions: [...(earlier?.actions ?? []), act.action].slice(-KEPT_ACTIONS),
    timeoutMs,
    deadlineAtMs: Date.now() + timeoutMs,
    hubPairId: act.fromHub ? state.fleet.hub()?.pairId : earlier?.hubPairId,
    isSharedOnly: act.fromHub === 'version' && (earlier?.isSharedOnly ?? true),
    keptBytes: { 'repository.size': repositoryBytes, 'http.cacheSize': cacheBytes },
    isOwn: true,
  };
  state.pending.put(pending, snapshots);
  act.isPending = true;
}

/** The settings for the data plane: a smaller size evicts nothing until it is confirmed. */
export function withoutEviction(state: State, settings: Settings): Settings {
  const kept = state.pending.all().flatMap(({ isOwn, keptBytes }) => (isOwn ? keptBytes : []));
  const sizeOf = (key: keyof PendingChange['keptBytes']): number =>
    Math.max(settings[key], ...kept.map((bytes) => bytes[key]));
  return { ...settings, 'repository.size': sizeOf('repository.size'), 'http.cacheSize': sizeOf('http.cacheSize') };
}

/** Returns whether the data plane has to be told. */
export function confirm(state: State, { id, confirmedBy }: PendingChange): boolean {
  const settings = readSettings(state.settings());
  state.pending.deleteToldRevert(confirmedBy);
  const held = withoutEviction(state, settings);
  state.pending.delete(id);
  return !isSame(held, withoutEviction(state, settings));
}

export const revertAction = ({ actions }: PendingChange, reason: string): string =>
  `Revert ${[...new Set(actions)].map((action) => `"${action}"`).join(', ')}, because ${reason}`;

/** Of another node's change, only what belongs to the whole site is reverted. */
export function revert(state: State, pending: PendingChange, { action }: Act): void {
  const now = snapshotOf(state);
  const stored = state.pending.snapshots(pending.id);
  const seen = (snapshot: Snapshot): Snapshot => (pending.isOwn ? snapshot : asSeenHere(snapshot, now));
  const reverted = (snapshot: Snapshot): Snapshot => undo(seen(stored.before), seen(stored.after), snapshot);
  const wanted = reverted(now);
  // Among other changes, a version may be innocent. It is then offered again, and tried by itself.
  if (pending.isSharedOnly) wanted.taken = { ...wanted.taken, reverted: stored.after.taken.digest };
  restore(state, wanted);
  if (pending.isOwn) state.pending.delete(pending.id);
  else state.pending.put({ ...pending, isAbandoned: true }, stored);

  // A later revert of the other pending change must not bring this one back.
  for (const other of state.pending.all().filter(({ isOwn }) => isOwn)) {
    const { before, after } = state.pending.snapshots(other.id);
    const rest = { before: reverted(before), after: reverted(after) };
    if (hasEffect(rest)) state.pending.put(other, rest);
    else state.pending.delete(other.id);
  }
  const changes = audible(changesBetween(state, now, wanted));
  const { id, confirmedBy, hubPairId: untoldHubPairId } = pending;
  if (!pending.isAbandoned || changes.length)
    state.pending.putRevert({ id, confirmedBy, atMs: Date.now(), action, changes, untoldHubPairId });
}

/** For the hub's audit. */
function changesBetween(state: State, from: Snapshot, to: Snapshot): Change[] {
  const moves = from.peerAddresses.flatMap(({ pairId, address }, i): Change | [] => {
    const after = { address: to.peerAddresses[i]!.address };
    return address === after.address ? [] : { record: `peer ${state.peerName(pairId)}`, before: { address }, after };
  });
  return [...configurationChanges(from.configuration, to.configuration), ...moves];
}
