import { RETURN_TABLE } from './arm-rules.js';
import { type BridgeNotes, deleteNotes, readNotes, restoreForwarding, writeNotes } from './bridge-notes.js';
import { Diversion, type Refreshed } from './diversion.js';
import { JumboFrames, type JumboState } from './jumbo-frames.js';
import { type Cabling, forwardMaskOf, inspect, type Link, makeBridge, type Ports } from './links.js';
import { forwardLinkLocalFrames, OWN_BRIDGE, setForwardMask } from './links.js';
import { requireHost } from './prerequisites.js';
import { type HoldPlan, holdUpdate, ruleset, type RulesetOptions } from './ruleset.js';
import { ownerFiltersForwarding } from './survey.js';
import { BridgeError, run } from './tools.js';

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
  readonly #diversion: Diversion;
  readonly #jumboFrames: JumboFrames;

  private constructor(options: InterceptionOptions, cabling: Cabling) {
    this.#options = options;
    this.#cabling = cabling;
    this.bridge = cabling.bridge!;
    const { lan, wan } = options.ports;
    this.#diversion = new Diversion(this.bridge.ifname, { lan, wan }, () => options.onChange());
    this.#jumboFrames = new JumboFrames(options.ports);
  }

  get jumboFrames(): JumboState {
    return this.#jumboFrames.state;
  }

  /** Rejects with a `BridgeError` if the host or the ports will not do. It changes nothing. */
  static async vet(ports: Ports): Promise<Cabling> {
    await requireHost('bridge');
    return inspect(ports);
  }

  /** If it rejects the first time, with a `BridgeError`, nothing has changed. Later, our own bridge is made and stays. */
  static async start(options: InterceptionOptions): Promise<Interception> {
    const { ports, notesFile } = options;
    const earlier = readNotes(notesFile, ports);
    // Forwarding comes first, and must not depend on all that optimizing needs.
    await restoreForwarding(earlier);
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
      if (!earlier) deleteNotes(notesFile);
      throw error;
    }
  }

  /** Forgets whose the bridge was, once it is no longer wanted. */
  static forget(notesFile: string): void {
    deleteNotes(notesFile);
  }

  hold(plan: HoldPlan): Promise<void> {
    return this.#diversion.update(holdUpdate('bridge', plan));
  }

  refresh(): Promise<Refreshed> {
    const identity = ({ lan, wan, bridge }: Cabling): string =>
      [lan.ifindex, wan.ifindex, bridge?.ifindex, bridge?.ifname, bridge?.address].join();
    return this.#diversion.refresh(async () => {
      const cabling = await inspect(this.#options.ports);
      if (identity(cabling) !== identity(this.#cabling)) return undefined;
      await forwardLinkLocalFrames(cabling);
      return Math.min(cabling.bridge!.mtu, cabling.lan.mtu);
    });
  }

  /** A bridge that was made here stays, and goes on forwarding everything: it is the cable. */
  stop(): Promise<void> {
    return this.#diversion.stop();
  }

  async #install(notes: BridgeNotes): Promise<void> {
    const { ports, notesFile } = this.#options;
    const { ifindex, ifname, address: mac = '' } = this.bridge;
    // First, since it fails if another appliance in this network namespace has the rules and routes.
    const listenerPorts = await this.#options.listen({ ifindex, mac });

    const { lan, wan } = this.#cabling;
    const forwardMasks = notes.forwardMasks ?? { [lan.ifname]: forwardMaskOf(lan), [wan.ifname]: forwardMaskOf(wan) };
    writeNotes(notesFile, { ...notes, forwardMasks });
    this.#diversion.onStop(async () => {
      if (notes.isOurs) return;
      for (const [port, mask] of Object.entries(forwardMasks)) await setForwardMask(port, mask);
      writeNotes(notesFile, { ...notes, forwardMasks: undefined });
    });
    await forwardLinkLocalFrames(this.#cabling);
    this.#diversion.onStop(() => this.#jumboFrames.stop());
    await this.#jumboFrames.start();

    // Left from a time when this host was one-armed.
    await run('nft', ['delete', 'table', 'netdev', RETURN_TABLE]).catch(() => {});
    const sparesFragments = !(await ownerFiltersForwarding().catch(() => true));
    const rules = ruleset({ bridge: ifname, mac, ...ports, listenerPorts, sparesFragments });
    await this.#diversion.load(rules, Boolean(listenerPorts.ipv6));
  }
}
