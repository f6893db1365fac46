import { Refusal, type Request } from '@wanopt/config';
import type { Control } from '../control.js';
import type { BridgeView, Warned } from '../views.js';

export async function enableBridge(control: Control, ports: Request<'bridge'>): Promise<BridgeView & Warned> {
  if (ports.lan === ports.wan) throw new Refusal(`${ports.lan} cannot be both LAN and WAN. Name two different ports.`);
  // First, so that a mistyped port does not take down a bridge that is at work.
  const objection = await control.plane.vetBridge(ports);
  if (objection) throw new Refusal(objection);
  await control.change((state) => state.putBridge(ports), true);
  const { bridge } = await control.plane.status();
  if (!bridge) throw new Refusal('the bridge was disabled again meanwhile. Enable it once more.');
  return { ...bridge, warning: bridge.fault };
}

/** Returns the bridge as it was, or null if there was none. */
export async function disableBridge(control: Control): Promise<{ disabled: BridgeView | null }> {
  const { bridge } = await control.plane.status();
  await control.change((state) => state.putBridge(undefined));
  return { disabled: bridge ?? null };
}
