import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { RawSocket } from '@wanopt/native';
import { type Cabling, forwardMaskOf, inspect, type Link, makeBridge, type Ports } from './links.js';
import { OWN_BRIDGE, rejoin, setForwardMask, wantedForwardMask } from './links.js';
import { Nft } from './nft.js';
import { describeLacks, lackingKernelFeatures, lackingPrivilegeOrTools } from './prerequisites.js';
import { addRouting, copyRoutes, removeRouting } from './routing.js';
import { netsUpdate, ruleset, type RulesetOptions } from './ruleset.js';
import { ownerFiltersForwarding } from './survey.js';
import { BridgeError, ToolError } from './tools.js';

const NETLINK_ROUTE = 0;
/** RTMGRP_LINK, RTMGRP_IPV4_ROUTE and RTMGRP_IPV6_ROUTE. */
const LINK_AND_ROUTE_GROUPS = 0x1 | 0x40 | 0x400;

/** What must be remembered even past a crash: whose the bridge is, and how the owner had its ports. */
interface Notes extends Ports {
  isOurs: boolean;
  forwardMasks?: Record<string, number>;
}

export interface InterceptionOptions {
  ports: Ports;
  notesFile: string;
  /** Opens the sockets that the rules hand packets to. */
  listen(bridge: { ifindex: number; mac: string }): Promise<RulesetOptions['listenerPorts']>;
  /** A link or a route has changed, or the rules are gone: `refresh` is due. */
  onChange(): void;
}

/** All that is set up in the kernel for one pair of ports. Calls must not overlap. */
export class Interception {
  readonly bridge: Link;
  readonly #options: InterceptionOptions;
  readonly #cabling: Cabling;
  readonly #closers: (() => unknown)[] = [];
  #nft: Nft | undefined;
  #nets: string | undefined;

  private constructor(options: InterceptionOptions, cabling: Cabling) {
    this.#options = options;
    this.#cabling = cabling;
    this.bridge = cabling.bridge!;
  }

  /** Rejects with a `BridgeError` if the host or the ports will not do. It changes nothing. */
  static async vet(ports: Ports): Promise<Cabling> {
    let lacks = lackingPrivilegeOrTools();
    if (!lacks.length) lacks = await lackingKernelFeatures();
    if (lacks.length) throw new BridgeError(Object.values(describeLacks(lacks)).join('. '));
    return inspect(ports);
  }

  /** If it rejects the first time, with a `BridgeError`, nothing has changed. Later, our own bridge is made and stays. */
  static async start(options: InterceptionOptions): Promise<Interception> {
    const { ports, notesFile } = options;
    const earlier = readNotes(notesFile, ports);
    // Forwarding comes first, and must not depend on all that optimizing needs.
    if (earlier?.isOurs) {
      await rejoin(ports);
      const cabling = await inspect(ports);
      if (!cabling.bridge) await makeBridge(cabling);
    }
    const before = await Interception.vet(ports);
    // At boot, the owner's own settings may be about to make theirs.
    if (!before.bridge && earlier) {
      throw new BridgeError(`${ports.lan} and ${ports.wan} are no longer in a bridge. Put them back in theirs.`);
    }
    const unmake = before.bridge ? undefined : await makeBridge(before);
    let interception: Interception | undefined;
    try {
      interception = new Interception(options, await inspect(ports));
      await interception.#install({ ...ports, ...earlier, isOurs: interception.bridge.ifname === OWN_BRIDGE });
      return interception;
    } catch (error) {
      await interception?.stop();
      await unmake?.();
      if (!earlier) rmSync(notesFile, { force: true });
      throw error;
    }
  }

  /** Forgets whose the bridge was, once it is no longer wanted. */
  static forget(notesFile: string): void {
    rmSync(notesFile, { force: true });
  }

  /** SYNs from the LAN to these subnets are held. */
  async hold(subnets: string[]): Promise<void> {
    const update = netsUpdate(subnets);
    if (update !== this.#nets) await this.#nft?.apply(update);
    this.#nets = update;
  }

  /**
   * Returns the subnets that can be reached over the bridge; `changed` if all must be set up again; or `unknown` if a
   * command failed, which is no reason to disturb what works.
   */
  async refresh(): Promise<string[] | 'changed' | 'unknown'> {
    const identity = ({ lan, wan, bridge }: Cabling): string =>
      [lan.ifindex, wan.ifindex, bridge?.ifindex, bridge?.ifname, bridge?.address].join();
    try {
      if (!this.#nft || identity(await inspect(this.#options.ports)) !== identity(this.#cabling)) return 'changed';
      return await copyRoutes(this.bridge.ifname);
    } catch (error) {
      return error instanceof BridgeError && !(error instanceof ToolError) ? 'changed' : 'unknown';
    }
  }

  /** A bridge that was made here stays, and goes on forwarding everything: it is the cable. */
  async stop(): Promise<void> {
    while (this.#closers.length) await Promise.resolve(this.#closers.pop()!()).catch(() => {});
  }

  async #install(notes: Notes): Promise<void> {
    const { ports, notesFile } = this.#options;
    const { ifindex, ifname, address: mac = '' } = this.bridge;
    // First, since it fails if another appliance in this network namespace has the rules and routes.
    const listenerPorts = await this.#options.listen({ ifindex, mac });

    const { lan, wan } = this.#cabling;
    const forwardMasks = notes.forwardMasks ?? { [lan.ifname]: forwardMaskOf(lan), [wan.ifname]: forwardMaskOf(wan) };
    writeNotes(notesFile, { ...notes, forwardMasks });
    this.#closers.push(async () => {
      if (notes.isOurs) return;
      for (const [port, mask] of Object.entries(forwardMasks)) await setForwardMask(port, mask);
      writeNotes(notesFile, { ...notes, forwardMasks: undefined });
    });
    for (const port of [lan, wan]) await setForwardMask(port.ifname, wantedForwardMask(this.bridge));

    this.#closers.push(removeRouting);
    await addRouting(listenerPorts.ipv6 ? ['-4', '-6'] : ['-4']);

    const nft = (this.#nft = new Nft(() => {
      this.#nft = undefined;
      this.#options.onChange();
    }));
    this.#closers.push(() => nft.close());
    const sparesFragments = !(await ownerFiltersForwarding().catch(() => true));
    await nft.apply(ruleset({ bridge: ifname, mac, ...ports, listenerPorts, sparesFragments }));

    const changes = new RawSocket('netlink', NETLINK_ROUTE);
    this.#closers.push(() => changes.close());
    changes.bind(Buffer.from(Uint16Array.of(0, 0, 0, LINK_AND_ROUTE_GROUPS, 0).buffer));
    changes.onMessage = () => this.#options.onChange();
  }
}

function readNotes(file: string, { lan, wan }: Ports): Notes | undefined {
  try {
    const notes = JSON.parse(readFileSync(file, 'utf8')) as Notes;
    return [notes.lan, notes.wan].sort().join() === [lan, wan].sort().join() ? notes : undefined;
  } catch {
    return undefined;
  }
}

function writeNotes(file: string, notes: Notes): void {
  try {
    writeFileSync(file, JSON.stringify(notes));
  } catch {
    // A full disk is no reason to leave traffic unoptimized; only the clean-up after a crash is the worse for it.
  }
}
