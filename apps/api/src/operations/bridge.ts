import { readFile } from 'node:fs/promises';
import type { BridgePorts } from '@wanopt/agent';
import { type Answer, Refusal, type Request } from '@wanopt/config';
import type { Act } from '../audit/act.js';
import type { Control } from '../control.js';
import { checkRevision, revisionOf } from '../refusals.js';
import type { State } from '../state/state.js';

export function checkPorts({ lan, wan }: BridgePorts): void {
  if (lan === wan) throw new Refusal(`${lan} cannot be both LAN and WAN. Name two different ports.`);
}

export function checkOneWayIn({ bridge, oneArmed }: Record<'bridge' | 'oneArmed', object | null | undefined>): void {
  if (bridge && oneArmed)
    throw new Refusal('an appliance is either a bridge or one-armed. Disable the one before you enable the other.');
}

export async function interfaceNames(): Promise<string[]> {
  // Node's own list leaves out those without an address, as a bridge's ports are.
  const names = (await readFile('/proc/net/dev', 'utf8')).match(/(?<=^\s*)[^\s:]+(?=:)/gm) ?? [];
  return names.filter((name) => name !== 'lo' && !name.startsWith('wanopt-')).sort();
}

export async function showBridge({ plane, state }: Control): Promise<Answer<'GET /bridge'>> {
  const { bridge = null } = await plane.status();
  return { bridge, interfaces: await interfaceNames(), revision: revisionOf(state.bridge()) };
}

export async function enableBridge(
  control: Control,
  act: Act,
  { revision, ...ports }: Request<'PUT /bridge'>,
): Promise<Answer<'PUT /bridge'>> {
  checkPorts(ports);
  // First, so that a mistyped port does not take down a bridge that is at work.
  const objection = await control.plane.vetBridge(ports);
  if (objection) throw new Refusal(objection);
  const enable = (state: State): void => {
    checkOneWayIn({ bridge: ports, oneArmed: state.oneArmed.get() });
    checkRevision('the bridge', state.bridge(), revision);
    state.putBridge(ports);
  };
  await control.change(act, enable, true);
  const { bridge } = await control.plane.status();
  if (!bridge) throw new Refusal('the bridge was disabled again meanwhile. Enable it once more.');
  const warnings = bridge.pathFaults?.map(({ cause, remedy }) => `${cause}. ${remedy}`).join(' Also, ');
  return { ...bridge, warning: warnings ?? bridge.fault };
}

/** Returns the bridge as it was, or null if there was none. */
export async function disableBridge(control: Control, act: Act): Promise<Answer<'DELETE /bridge'>> {
  const { bridge } = await control.plane.status();
  await control.change(act, (state) => state.putBridge(undefined));
  return { disabled: bridge ?? null };
}
