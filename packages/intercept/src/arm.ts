import { BlockList } from 'node:net';
import { armRules, RETURN_TABLE, returnRules } from './arm-rules.js';
import { Diversion, type Refreshed } from './diversion.js';
import type { Link } from './links.js';
import { NETLINK } from './netlink.js';
import { requireHost } from './prerequisites.js';
import { type HoldPlan, holdUpdate, netsUpdate, type RulesetOptions, TABLE_NAME } from './ruleset.js';
import { BridgeError, query, run } from './tools.js';

/** NFNLGRP_NFTABLES. */
const NFTABLES_GROUP = 7;
/** NFT_MSG_DELTABLE, in the subsystem of nftables. */
const TABLE_DELETED = 0x0a02;

export interface ArmPlace {
  interface: string;
  /** These must be on its link. */
  routers: string[];
}

export interface ArmLink {
  name: string;
  ifindex: number;
  mac: string;
  /** By which the routers know this host: one for each family that has any. */
  ownAddresses: string[];
}

export interface ArmOptions extends ArmPlace {
  trackPort: number | undefined;
  /** Opens the sockets that the rules hand packets to. */
  listen(link: ArmLink): Promise<RulesetOptions['listenerPorts']>;
  /** `refresh` is due. */
  onChange(): void;
}

function ownAddressFor(routers: string[], { ifname, addr_info }: Link): string {
  const type = routers[0]!.includes(':') ? 'ipv6' : 'ipv4';
  const own = addr_info.find(({ local, prefixlen, scope }) => {
    if (scope !== 'global' || local.includes(':') !== (type === 'ipv6')) return false;
    const subnet = new BlockList();
    subnet.addSubnet(local, prefixlen, type);
    return routers.every((router) => router !== local && subnet.check(router, type));
  });
  if (own) return own.local;
  throw new BridgeError(
    `${ifname} has no subnet with ${routers.join(' and ')} as its neighbours, and Layer 2 redirection needs that. ` +
      'Name each router by its address on that link.',
  );
}

async function inspectArm({ interface: name, routers }: ArmPlace): Promise<ArmLink & { mtu: number }> {
  const links = await query<Link>('ip', 'address');
  const isFit = ({ link_type, master }: Link): boolean => link_type === 'ether' && !master;
  const link = links.find(({ ifname }) => ifname === name);
  if (!link || !isFit(link)) {
    const choices = links.filter(isFit).map(({ ifname }) => ifname);
    const cause = link
      ? `${name} is ${link.master ? `part of ${link.master}` : 'not Ethernet'}`
      : `there is no interface ${name}`;
    throw new BridgeError(`${cause}. The choices here are: ${choices.slice(0, 16).join(', ') || 'none'}.`);
  }
  const byFamily = [false, true].map((isIpv6) => routers.filter((router) => router.includes(':') === isIpv6));
  const ownAddresses = byFamily.filter(({ length }) => length).map((some) => ownAddressFor(some, link));
  return { name, ifindex: link.ifindex, mac: link.address!, ownAddresses, mtu: link.mtu };
}

export const hasReturnRules = (): Promise<boolean> =>
  run('nft', ['list', 'chain', 'netdev', RETURN_TABLE, 'hand_back']).then(
    (text) => text.includes('fwd to'),
    () => false,
  );

/** Packets since the rules were loaded. Rejects if they are not. */
export async function armCounters(): Promise<{ taken: number; handedBack: number }> {
  const packets = async (name: string): Promise<number> =>
    Number(/packets (\d+)/.exec(await run('nft', ['list', 'counter', 'netdev', TABLE_NAME, name]))![1]);
  return { taken: await packets('taken'), handedBack: await packets('handed_back') };
}

/** All that is set up in the kernel for a one-armed appliance. Calls must not overlap. */
export class Arm {
  readonly #options: ArmOptions;
  readonly #link: ArmLink;
  readonly #diversion: Diversion;

  private constructor(options: ArmOptions, link: ArmLink) {
    this.#options = options;
    this.#link = link;
    this.#diversion = new Diversion(link.name, { lan: link.name }, () => options.onChange());
  }

  /** Rejects with a `BridgeError` if the host or the interface will not do. It changes nothing. */
  static async vet(place: ArmPlace): Promise<ArmLink> {
    await requireHost('arm');
    return inspectArm(place);
  }

  static async start(options: ArmOptions): Promise<Arm> {
    const arm = new Arm(options, await Arm.vet(options));
    try {
      await arm.#install();
      return arm;
    } catch (error) {
      await arm.stop();
      throw error;
    }
  }

  hold(plan: HoldPlan): Promise<void> {
    return this.#diversion.update(`${holdUpdate('netdev', plan)}; ${netsUpdate(plan.ownSubnets, 'netdev', 'own')}`);
  }

  refresh(): Promise<Refreshed> {
    const identity = ({ ifindex, mac, ownAddresses }: ArmLink): string => [ifindex, mac, ...ownAddresses].join();
    return this.#diversion.refresh(async () => {
      const link = await inspectArm(this.#options);
      if (identity(link) !== identity(this.#link)) return undefined;
      if (!(await hasReturnRules())) await run('nft', [returnRules(this.#link)]);
      return link.mtu;
    });
  }

  /** The rules that hand packets back stay, since a router may go on redirecting. */
  stop(): Promise<void> {
    return this.#diversion.stop();
  }

  async #install(): Promise<void> {
    const { trackPort } = this.#options;
    // Handing back comes first, and must not depend on all that optimizing needs.
    await run('nft', [returnRules(this.#link)]);
    const listenerPorts = await this.#options.listen(this.#link);
    await this.#diversion.load(armRules({ ...this.#link, trackPort, listenerPorts }), Boolean(listenerPorts.ipv6));
    // A reload of the host's firewall starts with `flush ruleset`.
    this.#diversion.follow(NETLINK.netfilter, [NFTABLES_GROUP], TABLE_DELETED);
  }
}
