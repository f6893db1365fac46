import type { Finding } from '@wanopt/agent';
import type { Alarm, DrainView } from '@wanopt/config';
import type { Act } from '../audit/act.js';
import type { Control } from '../control.js';

const CAUSE = 'this appliance is draining, so new connections pass without being optimized';
const REMEDY = 'Restart it, or run `wanopt drain --cancel`.';

export const showDrain = ({ plane }: Control): DrainView => ({ isDraining: plane.isDraining, flows: plane.flowCount });

/** It is this node's alone, and is never stored: a restart ends it. */
export function setDrain(control: Control, act: Act, isDraining: boolean): DrainView {
  const wasDraining = control.plane.isDraining;
  control.plane.isDraining = isDraining;
  if (wasDraining !== isDraining) {
    act.changes = [{ record: 'drain', before: { isDraining: wasDraining }, after: { isDraining } }];
  }
  return showDrain(control);
}

export const drainAlarms = ({ plane }: Control): Alarm[] =>
  plane.isDraining ? [{ code: 'draining', cause: CAUSE, remedy: REMEDY }] : [];

export const drainFindings = ({ plane }: Control): Finding[] =>
  plane.isDraining ? [{ check: 'bridge', level: 'warning', detail: CAUSE, remedy: REMEDY }] : [];
