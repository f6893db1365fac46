import type { Link, Ports } from '../links.js';
import { query } from '../tools.js';

export { HELD_PORT, PortHold, releaseHeldPort } from './port-hold.js';
export { type PortState, PortStates } from './port-states.js';

/** The ports of a bridge beside these two. */
export async function otherPorts({ bridge, lan, wan }: Ports & { bridge: string }): Promise<string[]> {
  const ports = await query<Link>('ip', 'link', 'show', 'master', bridge);
  return ports.map(({ ifname }) => ifname).filter((name) => name !== lan && name !== wan);
}
