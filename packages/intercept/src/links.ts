/** The bridge device and its two ports. */
import { type Route, routeArguments, routesOf } from './routing.js';
import { isSafeInterfaceName } from './ruleset.js';
import { INJECTOR_NAME } from './self-check/rules.js';
import { BridgeError, ip, query } from './tools.js';

export const OWN_BRIDGE = 'wanopt0';
/** Link-local groups that a port forwards: LLDP, LACP, 802.1X and the rest. Bit 0 is STP; bit 1, PAUSE, never can be. */
const FORWARD_ALL = 0xfffd;

export interface Ports {
  lan: string;
  wan: string;
}

export interface Link {
  ifindex: number;
  ifname: string;
  link_type: string;
  address?: string;
  mtu: number;
  flags: string[];
  master?: string;
  linkinfo?: {
    info_kind?: string;
    info_data?: { stp_state?: number; vlan_filtering?: number };
    info_slave_data?: { state?: string; group_fwd_mask?: string; isolated?: boolean; locked?: boolean };
  };
  addr_info: { family: string; local: string; prefixlen: number; scope: string; dynamic?: boolean }[];
}

export interface Cabling {
  lan: Link;
  wan: Link;
  /** Undefined if neither port is in one. */
  bridge: Link | undefined;
}

export async function inspect({ lan: lanName, wan: wanName }: Ports): Promise<Cabling> {
  const links = await query<Link>('ip', '-details', 'address');
  const [lan, wan] = [lanName, wanName].map((name) => {
    const link = links.find(({ ifname }) => ifname === name);
    const isPort = (other: Link): boolean =>
      other.link_type === 'ether' && other.linkinfo?.info_kind !== 'bridge' && other.ifname !== INJECTOR_NAME;
    if (link && isPort(link)) return link;
    const choices = links.filter(isPort).map(({ ifname }) => ifname);
    const cause = link ? `${name} is not an Ethernet port` : `there is no interface ${name}`;
    throw new BridgeError(`${cause}. The ports here are: ${choices.slice(0, 16).join(', ') || 'none'}.`);
  }) as [Link, Link];
  const bridge = links.find(({ ifname }) => ifname === (lan.master ?? wan.master));
  if (lan.master !== wan.master || (bridge && bridge.linkinfo?.info_kind !== 'bridge')) {
    const places = [lan, wan].map(({ ifname, master }) => `${ifname} is in ${master ?? 'no bridge'}`);
    throw new BridgeError(`${places.join(' and ')}. Put both in one bridge, or neither in anything.`);
  }
  if (bridge && !isSafeInterfaceName(bridge.ifname)) {
    throw new BridgeError('the name of their bridge has unusual characters. Rename it with letters and digits.');
  }
  return { lan, wan, bridge };
}

/** Puts back into our own bridge a port that has come anew, as after a driver's reload. */
export async function rejoin(ports: Ports): Promise<void> {
  const links = await query<Link>('ip', 'link');
  if (!links.some(({ ifname }) => ifname === OWN_BRIDGE)) return;
  for (const { ifname, master } of links) {
    const isLoose = !master && [ports.lan, ports.wan].includes(ifname);
    if (isLoose) await ip('link', 'set', 'dev', ifname, 'master', OWN_BRIDGE, 'up');
  }
}

/** Commands, each with the one that takes it back. */
class Steps {
  readonly #undo: string[][] = [];

  async take(command: string[], undo?: string[]): Promise<void> {
    await ip(...command);
    if (undo) this.#undo.push(undo);
  }

  /** For what a later step destroys along the way. */
  onUndo(command: string[]): void {
    this.#undo.push(command);
  }

  readonly undo = async (): Promise<void> => {
    for (const command of this.#undo.splice(0).reverse()) await ip(...command).catch(() => {});
  };
}

/**
 * Joins two bare ports in a new bridge. A port in a bridge cannot have addresses, so theirs move to it, with their
 * routes. Returns a way to take all that back; if it fails, it has done so itself.
 */
export async function makeBridge({ lan, wan }: Cabling): Promise<() => Promise<void>> {
  const ports = [wan, lan];
  const addressesOf = (port: Link): Link['addr_info'] => port.addr_info.filter(({ scope }) => scope === 'global');
  const leased = ports.find((port) => addressesOf(port).some(({ family, dynamic }) => dynamic && family === 'inet'));
  if (leased) {
    throw new BridgeError(
      `${leased.ifname} has its address from DHCP, and would lose it in a bridge. ` +
        "Make the bridge in this host's network settings, with DHCP on it, and enable it again.",
    );
  }
  const routes: Route[] = [];
  for (const { ifname } of ports) {
    routes.push(
      ...(await routesOf('main')).filter(
        ({ dev, protocol }) => dev === ifname && !/^(kernel|ra)$/.test(protocol ?? ''),
      ),
    );
  }

  const steps = new Steps();
  try {
    // The neighbours know this host by the MAC address of the port that had its address.
    const mac = (ports.find((port) => addressesOf(port).length) ?? wan).address!;
    // Without snooping, multicast crosses whether or not anyone is seen to want it.
    const kind = ['type', 'bridge', 'stp_state', '0', 'mcast_snooping', '0'];
    for (const route of routes.toReversed()) steps.onUndo(routeArguments('replace', route, route.dev!, 'main'));
    await steps.take(
      ['link', 'add', 'name', OWN_BRIDGE, 'address', mac, 'up', ...kind],
      ['link', 'delete', 'dev', OWN_BRIDGE],
    );
    for (const port of ports) {
      const dev = ['dev', port.ifname];
      const wasUp = port.flags.includes('UP');
      await steps.take(
        ['link', 'set', ...dev, 'master', OWN_BRIDGE, 'up'],
        ['link', 'set', ...dev, 'nomaster', wasUp ? 'up' : 'down'],
      );
      // Last first, since deleting a primary address takes its secondaries with it.
      for (const { local, prefixlen, family, dynamic } of addressesOf(port).toReversed()) {
        const [address, extra] = [`${local}/${prefixlen}`, family === 'inet6' ? ['nodad'] : ['broadcast', '+']];
        await steps.take(
          ['address', 'delete', address, ...dev],
          dynamic ? undefined : ['address', 'add', address, ...extra, ...dev],
        );
      }
      for (const { local, prefixlen, family, dynamic } of addressesOf(port)) {
        const extra = family === 'inet6' ? ['nodad'] : ['broadcast', '+'];
        if (!dynamic) await steps.take(['address', 'add', `${local}/${prefixlen}`, ...extra, 'dev', OWN_BRIDGE]);
      }
    }
    for (const route of routes) await steps.take(routeArguments('replace', route, OWN_BRIDGE, 'main'));
  } catch (error) {
    await steps.undo();
    throw error;
  }
  return steps.undo;
}

export const forwardMaskOf = (port: Link): number => Number(port.linkinfo?.info_slave_data?.group_fwd_mask ?? 0);

/** Sets each port's mask, unless it is right already. A bridge that runs STP itself keeps the STP frames. */
export async function forwardLinkLocalFrames({ lan, wan, bridge }: Cabling): Promise<void> {
  const mask = bridge?.linkinfo?.info_data?.stp_state ? FORWARD_ALL - 1 : FORWARD_ALL;
  for (const port of [lan, wan]) if (forwardMaskOf(port) !== mask) await setForwardMask(port.ifname, mask);
}

export async function setForwardMask(port: string, mask: number): Promise<void> {
  await ip('link', 'set', 'dev', port, 'type', 'bridge_slave', 'group_fwd_mask', String(mask));
}
