import { networkInterfaces } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { gatewayMacs } from './gateways.js';
import { classId, htbNodes, passingClass, ROOT, rootLine, type ShapedLink } from './htb.js';
import type { Link, Ports } from './links.js';
import { shaperClass } from './marks.js';
import { NETLINK, subscribe } from './netlink.js';
import { Nft } from './nft.js';
import { kernelLacks } from './prerequisites.js';
import { type Classing, setsRemoval, shapingRules } from './shaping-rules.js';
import { BridgeError, findTool, query, run } from './tools.js';

/** RTNLGRP_TC; and RTM_DELQDISC and RTM_DELTCLASS. */
const TC_GROUP = 4;
const TC_REMOVALS = [37, 41];
const DRAIN = { polls: 20, pollMs: 25 };
const LACKS = {
  tc: 'shaping needs the tc command. Install iproute2, and have tc on the PATH.',
  kinds: 'shaping needs HTB and TBF (NET_SCH_HTB, NET_SCH_TBF). Use a kernel like that of Debian 12, or later.',
};

export interface ShapingPlan extends Classing {
  links: (ShapedLink & { gateway?: string })[];
  /** The TCP ports at which this host is managed. */
  managementPorts: number[];
}

export interface ClassCounts {
  sentBytes: number;
  droppedPackets: number;
  queuedBytes: number;
}

interface Qdisc {
  kind: string;
  handle: string;
  parent?: string;
  bytes: number;
  drops: number;
  backlog: number;
}

const isOurs = ({ kind, handle }: Qdisc): boolean => kind === 'htb' && handle === ROOT;
/** The kernel's own have no handle, and those for filters are not in the way. */
const isOwners = ({ kind, handle }: Qdisc): boolean => handle !== '0:' && kind !== 'ingress' && kind !== 'clsact';

/** The HTB on the WAN port, and the rules that sort frames into it. Calls other than `counts` must not overlap. */
export class Shaper {
  readonly #ports: Ports & { bridge: string };
  /** A gateway that has stopped answering keeps its address. */
  #macs = new Map<string, string>();
  #nft: Nft | undefined;
  #loaded: { rules: string; codes: number[] } | undefined;
  #tree: string | undefined;
  #countedFrom: Qdisc[] = [];

  constructor(ports: Ports & { bridge: string }) {
    this.#ports = ports;
  }

  /** Why this host could not shape, as far as can be told without trying. */
  static async lack(): Promise<string | undefined> {
    if (!findTool('tc')) return LACKS.tc;
    return (await kernelLacks(['NET_SCH_HTB', 'NET_SCH_TBF'])) ? LACKS.kinds : undefined;
  }

  /** Calls `onRemoval` whenever a qdisc or a class is deleted from any interface, also by this shaper. */
  static watch(onRemoval: () => void): { close(): void } {
    return subscribe(NETLINK.route, [TC_GROUP], (type) => TC_REMOVALS.includes(type) && onRemoval());
  }

  /** Changes only what differs, and in place. After it rejects, with a `BridgeError`, `remove` is due. */
  async apply(plan: ShapingPlan): Promise<void> {
    const { wan, bridge } = this.#ports;
    if (!findTool('tc')) throw new BridgeError(LACKS.tc);
    const qdiscs = await this.#qdiscs();
    const lines: string[] = [];
    if (!qdiscs.some(isOurs)) {
      const owners = qdiscs.find(isOwners);
      if (owners) {
        throw new BridgeError(
          `${wan} has a qdisc of this host's own (${owners.kind}), which is left as it is. ` +
            `Remove it with \`tc qdisc del dev ${wan} root\`, or set qos.shaping off.`,
        );
      }
      lines.push(rootLine(wan));
    }
    const [port] = await query<Link>('ip', 'link', 'show', 'dev', wan);
    const nodes = htbNodes(wan, port!.mtu, plan.links, plan.defaultClass);
    const tree = nodes.flatMap((node) => node.lines);
    const queued = new Set(qdiscs.filter(({ kind }) => kind === 'tbf').map(({ parent }) => parent));
    const lacksQueue = nodes.some(({ id, hasQueue }) => hasQueue && !queued.has(classId(id)));
    const isNewTree = lines.length > 0 || lacksQueue || tree.join() !== this.#tree;
    if (isNewTree) await this.#batch([...lines, ...tree]);

    const gateways = plan.links.length > 1 ? plan.links.flatMap(({ gateway }) => gateway ?? []) : [];
    this.#macs = new Map([...this.#macs, ...(await gatewayMacs(bridge, gateways))]);
    const links = plan.links.map(({ rate, gateway }) => ({ rate, gatewayMac: this.#macs.get(gateway ?? '') }));
    const addresses = Object.values(networkInterfaces()).flatMap((own = []) => own.map(({ address }) => address));
    await this.#load(
      shapingRules(this.#ports, plan, links, { addresses: [...new Set(addresses)], ports: plan.managementPorts }),
      plan.classes.map(({ code }) => code),
    );

    if (!isNewTree) return;
    await this.#prune(new Set(nodes.map(({ id }) => classId(id))));
    this.#tree = tree.join();
    this.#countedFrom = await this.#qdiscs();
  }

  /** Since the tree last changed, by the places of a link and a class in the plan. */
  async counts(): Promise<(link: number, trafficClass: number) => ClassCounts> {
    const [before, now] = [this.#countedFrom, await this.#qdiscs()];
    return (link, trafficClass) => {
      const leaves = [shaperClass, passingClass].map((leaf) => classId(leaf(link, trafficClass)));
      const sum = (qdiscs: Qdisc[], figure: 'bytes' | 'drops' | 'backlog'): number =>
        qdiscs.reduce((sum, qdisc) => sum + (leaves.includes(qdisc.parent ?? '') ? qdisc[figure] : 0), 0);
      const since = (figure: 'bytes' | 'drops'): number => Math.max(0, sum(now, figure) - sum(before, figure));
      return { sentBytes: since('bytes'), droppedPackets: since('drops'), queuedBytes: sum(now, 'backlog') };
    };
  }

  /** Gives the port back its default qdisc, also after a run that was killed. */
  async remove(): Promise<void> {
    await this.#nft?.close();
    this.#nft = this.#loaded = this.#tree = undefined;
    if (!findTool('tc') || !(await this.#drain(isOurs))) return;
    await run('tc', ['qdisc', 'delete', 'dev', this.#ports.wan, 'root', 'handle', ROOT]);
  }

  #qdiscs(): Promise<Qdisc[]> {
    return query<Qdisc>('tc', '-statistics', 'qdisc', 'show', 'dev', this.#ports.wan);
  }

  async #batch(lines: string[]): Promise<void> {
    await run('tc', ['-batch', '-'], `${lines.join('\n')}\n`).catch((error: Error) => {
      throw /qdisc kind is unknown/i.test(error.message) ? new BridgeError(LACKS.kinds) : error;
    });
  }

  /** They have an nft of their own, so that nothing that befalls them touches the rules that optimize. */
  async #load(rules: string, codes: number[]): Promise<void> {
    if (rules === this.#loaded?.rules) return;
    this.#nft ??= new Nft(() => (this.#nft = this.#loaded = undefined));
    const nft = this.#nft;
    const gone = this.#loaded?.codes.filter((code) => !codes.includes(code)) ?? [];
    await nft.apply(rules);
    if (gone.length) await nft.apply(setsRemoval(gone));
    this.#loaded = { rules, codes };
  }

  async #prune(wanted: Set<string>): Promise<void> {
    const { wan } = this.#ports;
    const listed = await run('tc', ['class', 'show', 'dev', wan]);
    const ids = [...listed.matchAll(/^class htb (\S+)/gm)].map(([, id]) => id!).filter((id) => !wanted.has(id));
    if (!ids.length) return;
    await this.#drain(({ parent }) => ids.includes(parent ?? ''));
    // Children first: on a link, the leaves have the lowest numbers but for the link's own, which is 0.
    const depth = (id: string): number => parseInt(id.slice(-2), 16) || 0x100;
    await this.#batch(ids.sort((a, b) => depth(a) - depth(b)).map((id) => `class delete dev ${wan} classid ${id}`));
  }

  /** Gives queues that are about to go a moment to empty. False if there are none. */
  async #drain(isGoing: (qdisc: Qdisc) => boolean): Promise<boolean> {
    for (let polls = 0; ; polls++) {
      const going = (await this.#qdiscs()).filter(isGoing);
      if (polls === DRAIN.polls || going.every(({ backlog }) => !backlog)) return going.length > 0;
      await sleep(DRAIN.pollMs);
    }
  }
}
