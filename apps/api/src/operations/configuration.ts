import { type Answer, type DifferenceView, Refusal, type Request } from '@wanopt/config';
import type { Act } from '../audit/act.js';
import { configurationChanges } from '../audit/records.js';
import { type Configuration, configurationOf, overlaid, putConfiguration } from '../configuration/configuration.js';
import { configurationFrom, textOf } from '../configuration/conversion.js';
import type { Control } from '../control.js';
import { checkRevision, missing, revisionOf } from '../refusals.js';
import { coherent } from '../sharing/coherence.js';
import type { State } from '../state/state.js';
import { checkOneWayIn } from './bridge.js';
import { vetOneArmed } from './one-armed.js';

function documentOf({ journal }: State, version: number): string {
  const document = journal.document(version);
  if (document) return document;
  throw missing(`there is no version ${version} of the configuration. \`wanopt config history\` lists those kept.`);
}

export async function exportConfiguration(
  { state }: Control,
  { format, version }: Request<'GET /config'>,
): Promise<Answer<'GET /config'>> {
  const now = configurationOf(state);
  const shown = version ? (JSON.parse(documentOf(state, version)) as Configuration) : now;
  return { text: await textOf(shown, format), revision: revisionOf(now) };
}

export async function importConfiguration(
  control: Control,
  act: Act,
  { text, dryRun, revision }: Request<'PUT /config'>,
): Promise<DifferenceView> {
  if (!dryRun && revision === undefined) {
    throw new Refusal(
      'revision: send the one that came with an export or a dry run, or "*" to overwrite whatever is there.',
    );
  }
  const given = await configurationFrom(text);
  const compare = (state: State): DifferenceView & { wanted: Configuration } => {
    const now = configurationOf(state);
    checkRevision('the configuration', now, revision);
    const wanted = coherent(now, overlaid(now, given));
    checkOneWayIn(wanted);
    return { wanted, changes: configurationChanges(now, wanted), isApplied: false, revision: revisionOf(now) };
  };
  const { wanted, ...difference } = compare(control.state);
  const newBridge = difference.changes.some(({ record }) => record === 'bridge') ? wanted.bridge : null;
  const objection = newBridge && (await control.plane.vetBridge(newBridge));
  if (objection) throw new Refusal(`bridge: ${objection}`);
  const newArm = difference.changes.some(({ record }) => record === 'one-armed') ? wanted.oneArmed : null;
  const armObjection = newArm && (await vetOneArmed(control, newArm));
  if (armObjection) throw new Refusal(`oneArmed: ${armObjection}`);
  if (dryRun) return difference;
  const apply = (state: State): DifferenceView => {
    const { wanted, changes } = compare(state);
    if (changes.length) putConfiguration(state, wanted);
    return { changes, isApplied: true, revision: revisionOf(configurationOf(state)) };
  };
  return { ...(await control.change(act, apply, (newBridge ?? newArm) !== null)), warning: control.linksShortfall };
}

export function rollBack(
  control: Control,
  act: Act,
  { version, ...how }: Request<'POST /config/rollback'>,
): Promise<DifferenceView> {
  act.action += ` to version ${version}`;
  return importConfiguration(control, act, { text: documentOf(control.state, version), ...how });
}
