/** Limits on what is done through a hub. */
import { type Change, KiB, onlyAt } from '@wanopt/config';
import { Denial } from '../refusals.js';
import type { State } from '../state/state.js';

/** Of a site's changes, in one entry of the hub's audit. */
const MAX_AUDITED_BYTES = 64 * KiB;

export function audible(changes: Change[]): Change[] {
  if (JSON.stringify(changes).length <= MAX_AUDITED_BYTES) return changes;
  return [{ record: "too much to repeat: see the site's audit", before: null, after: { records: changes.length } }];
}

/** Whether the site has a hub, and an identity that the hub accepts. */
function isManaged(state: State): boolean {
  const hub = state.peers().find(({ pairId }) => pairId === state.fleet.hub()?.pairId);
  return state.identities().some(({ fingerprint }) => hub?.accepts.includes(fingerprint));
}

export const cutsOff = (site: string): Denial =>
  new Denial(403, `that would cut ${site} off from its hub, and could not be reverted, so ${onlyAt(site)}`);

/** Runs `edit`, and refuses it if it has ended the trust between site and hub, which no revert restores. */
export function checkStillManaged<T>(state: State, edit: () => T): T {
  const wasManaged = isManaged(state);
  const result = edit();
  if (wasManaged && !isManaged(state)) throw cutsOff(state.site()!.name);
  return result;
}
