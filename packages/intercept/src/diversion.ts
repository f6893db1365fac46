import { NETLINK, subscribe } from './netlink.js';
import { Nft } from './nft.js';
import { copyRoutes, ensureRouting, type Family, removeRouting, routesOver } from './routing.js';
import { type InjectedPorts, Injector, type InjectorState } from './self-check/injector.js';
import { ensureLanHosts, FALLBACK_LAN_HOST, type LanHosts, removeLanHosts } from './self-check/lan-host.js';
import { BridgeError, ToolError } from './tools.js';

/** RTNLGRP_LINK, and the addresses, routes and rules of both families. */
const ROUTING_GROUPS = [1, 5, 7, 8, 9, 11, 19];

/** What the kernel's side is like just now. */
export interface PathState {
  /** The subnets that can be reached over the bridge. */
  reachable: string[];
  mtu: number;
  injector: InjectorState;
  lanHosts: LanHosts;
}

/** `changed` if all must be set up again; or `unknown` if a command failed. */
export type Refreshed = PathState | 'changed' | 'unknown';

/** What a bridge and one arm have alike in the kernel: the marks' routes, and rules that go with this process. */
export class Diversion {
  readonly #device: string;
  readonly #injector: Injector;
  readonly #onChange: () => void;
  readonly #closers: (() => unknown)[] = [];
  #families: Family[] = [];
  #nft: Nft | undefined;
  #lastUpdate: string | undefined;

  /** `onChange`: a link, an address, a route or a routing rule has changed, or the nftables rules are gone. */
  constructor(device: string, ports: InjectedPorts, onChange: () => void) {
    this.#device = device;
    this.#injector = new Injector(ports);
    this.#onChange = onChange;
  }

  /** `close` is called on `stop`, in the opposite order. */
  onStop(close: () => unknown): void {
    this.#closers.push(close);
  }

  async load(rules: string, hasIpv6: boolean): Promise<void> {
    this.#families = hasIpv6 ? ['-4', '-6'] : ['-4'];
    this.onStop(removeRouting);
    this.onStop(() => removeLanHosts(this.#device));
    await ensureRouting(this.#families, this.#device);
    const nft = (this.#nft = new Nft(() => {
      this.#nft = undefined;
      this.#onChange();
    }));
    this.onStop(() => nft.close());
    await nft.apply(rules);
    this.onStop(() => this.#injector.close());
    this.follow(NETLINK.route, ROUTING_GROUPS);
  }

  /** Has the kernel's notifications to these netlink groups count as a change: all, or those of one type. */
  follow(protocol: number, groups: number[], wantedType?: number): void {
    const socket = subscribe(protocol, groups, (type) => {
      if (wantedType === undefined || type === wantedType) this.#onChange();
    });
    this.onStop(() => socket.close());
  }

  /** Applies a line, unless it is the same as the last. */
  async update(line: string): Promise<void> {
    if (line !== this.#lastUpdate) await this.#nft?.apply(line);
    this.#lastUpdate = line;
  }

  /**
   * Puts back whatever of ours has been removed. `inspect` gives the device's MTU, or undefined if it is no longer the
   * same device. A command that fails is no reason to disturb what works.
   */
  async refresh(inspect: () => Promise<number | undefined>): Promise<Refreshed> {
    try {
      const mtu = this.#nft && (await inspect());
      if (!mtu) return 'changed';
      await ensureRouting(this.#families, this.#device);
      const routes = await routesOver(this.#device);
      const lanHosts = await ensureLanHosts(this.#device, routes);
      const offLink = Object.values(FALLBACK_LAN_HOST).filter((host) => Object.values(lanHosts).includes(host));
      const reachable = await copyRoutes(this.#device, routes, offLink);
      return { reachable, mtu, lanHosts, injector: await this.#injector.ensure() };
    } catch (error) {
      return error instanceof BridgeError && !(error instanceof ToolError) ? 'changed' : 'unknown';
    }
  }

  async stop(): Promise<void> {
    while (this.#closers.length) await Promise.resolve(this.#closers.pop()!()).catch(() => {});
  }
}
