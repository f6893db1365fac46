/** Finds the firewall rule that stops a probe, by having nftables trace the probes for a moment. */
import { setTimeout as sleep } from 'node:timers/promises';
import { MARK } from '../marks.js';
import { NETLINK, readAttributes, subscribe } from '../netlink.js';
import { Nft } from '../nft.js';
import type { IpVersion } from '../ip-version.js';
import { block, hook } from '../rule-parts.js';
import { run } from '../tools.js';
import type { InjectedPorts } from './injector.js';
import type { LanHosts } from './lan-host.js';
import { type ProbeKind, probeKindOf } from './probes.js';
import { FROM_CHECK } from './rules.js';

/** From linux/netfilter/nf_tables.h. */
const TRACE = { group: 9, message: 0x0a11, policyType: 1 };
const ATTRIBUTE = { table: 1, chain: 2, handle: 3, type: 4, verdict: 5, id: 6, ip: 8, tcp: 9, mark: 14, policy: 16 };
const VERDICT = { code: 1, drop: 0, stolen: 2, queue: 3, mask: 0xff };
const FAMILY_NAMES: Record<number, string> = { 1: 'inet', 2: 'ip', 5: 'netdev', 7: 'bridge', 10: 'ip6' };
const OWN_MARKS: number[] = [MARK.diverted, MARK.socket];
/** Longer than a round of the self-check takes while it fails. */
const TRACE_MS = 600;
const MAX_STEPS = 10_000;
const MAX_RULE_CHARACTERS = 200;
const TRANSLATION = /\b(masquerade|[sd]nat|redirect)\b/i;

/** A rule of the owner's that matched a probe's packet, or the policy of a chain. */
interface Step {
  probe: ProbeKind;
  version: IpVersion;
  /** Family, table and chain. */
  chain: [string, string, string];
  /** Undefined for the chain's policy. */
  handle: bigint | undefined;
  effect: 'drops' | 'changes the mark of' | undefined;
}

export interface Culprit extends Pick<Step, 'chain'> {
  /** Undefined for the chain's policy. */
  rule: string | undefined;
  effect: NonNullable<Step['effect']> | 'translates the addresses of';
}

function tracingRules({ lan, wan }: InjectedPorts, lanHosts: LanHosts): string {
  const trace = 'meta nftrace set 1';
  const ingress = [lan, wan].flatMap((port, i) =>
    port ? hook(`port${i}`, `ingress device "${port}"`, -10_000, [`${FROM_CHECK} ${trace}`]) : [],
  );
  const output = Object.entries(lanHosts).flatMap(([version, host]) =>
    ['saddr', 'daddr'].map((end) => `${version === '6' ? 'ip6' : 'ip'} ${end} ${host} ${trace}`),
  );
  return [
    block('table netdev wanopt_trace', ['flags owner', ...ingress]),
    block('table inet wanopt_trace', ['flags owner', hook('output', 'output', -10_000, output)]),
  ].join('; ');
}

/** Reads trace messages in order. Only the first of a packet in each chain has its headers. */
function stepReader(): (body: Buffer) => Step | undefined {
  const packets = new Map<number, { probe: ProbeKind | undefined; version: IpVersion; mark: number }>();
  return (body) => {
    const found = readAttributes(body.subarray(4));
    const number = (attribute: number): number | undefined => found.get(attribute)?.readUInt32BE(0);
    const text = (attribute: number): string => found.get(attribute)?.toString('utf8').slice(0, -1) ?? '';
    const id = number(ATTRIBUTE.id) ?? 0;
    const mark = number(ATTRIBUTE.mark) ?? 0;
    const ipHeader = found.get(ATTRIBUTE.ip);
    const tcpHeader = found.get(ATTRIBUTE.tcp);
    const markBefore = packets.get(id)?.mark;
    if (ipHeader?.length && tcpHeader && tcpHeader.length >= 4) {
      const probe = probeKindOf([tcpHeader.readUInt16BE(0), tcpHeader.readUInt16BE(2)]);
      packets.set(id, { probe, version: ipHeader[0]! >> 4 === 6 ? 6 : 4, mark });
    }
    const packet = packets.get(id);
    if (!packet?.probe) return undefined;
    packet.mark = mark;
    const table = text(ATTRIBUTE.table);
    if (table.startsWith('wanopt')) return undefined;
    const isPolicy = number(ATTRIBUTE.type) === TRACE.policyType;
    const ruleVerdict = readAttributes(found.get(ATTRIBUTE.verdict) ?? Buffer.alloc(0)).get(VERDICT.code);
    const verdict = (isPolicy ? number(ATTRIBUTE.policy) : ruleVerdict?.readInt32BE(0)) ?? -1;
    const isDropped = verdict >= 0 && [VERDICT.drop, VERDICT.stolen, VERDICT.queue].includes(verdict & VERDICT.mask);
    const isRemarked = OWN_MARKS.includes(markBefore ?? 0) && !OWN_MARKS.includes(mark);
    return {
      probe: packet.probe,
      version: packet.version,
      chain: [FAMILY_NAMES[body[0]!] ?? 'inet', table, text(ATTRIBUTE.chain)],
      handle: isPolicy ? undefined : found.get(ATTRIBUTE.handle)?.readBigUInt64BE(0),
      effect: isDropped ? 'drops' : isRemarked ? 'changes the mark of' : undefined,
    };
  };
}

export class Trace {
  readonly #steps: Step[] = [];
  readonly #listings = new Map<string, Promise<string>>();

  /** Rejects with a `BridgeError` or a `SystemError`. */
  static async record(ports: InjectedPorts, lanHosts: LanHosts): Promise<Trace> {
    const trace = new Trace();
    const readStep = stepReader();
    const socket = subscribe(NETLINK.netfilter, [TRACE.group], (type, body) => {
      const step = type === TRACE.message && trace.#steps.length < MAX_STEPS && readStep(body);
      if (step) trace.#steps.push(step);
    });
    const nft = new Nft(() => {});
    try {
      socket.setReceiveBuffer(4 * 1024 * 1024);
      await nft.apply(tracingRules(ports, lanHosts));
      await sleep(TRACE_MS);
      return trace;
    } finally {
      socket.close();
      await nft.close();
    }
  }

  /** The first rule that dropped or altered a packet of these probes. */
  async culprit(probes: ProbeKind[], version: IpVersion): Promise<Culprit | undefined> {
    const steps = this.#steps.filter((step) => step.version === version && probes.includes(step.probe));
    const harmful = steps.find(({ effect }) => effect === 'drops') ?? steps.find(({ effect }) => effect);
    if (harmful) return { chain: harmful.chain, rule: await this.#ruleOf(harmful), effect: harmful.effect! };
    for (const step of steps) {
      const rule = await this.#ruleOf(step);
      if (rule && TRANSLATION.test(rule)) return { chain: step.chain, rule, effect: 'translates the addresses of' };
    }
    return undefined;
  }

  async #ruleOf({ chain, handle }: Step): Promise<string | undefined> {
    if (handle === undefined) return undefined;
    const name = chain.join(' ');
    // nft joins its arguments into one command, so a name that could be read as more is not looked up.
    if (!this.#listings.has(name) && chain.every((word) => /^[\w./-]+$/.test(word))) {
      const listing = run('nft', ['--handle', '--stateless', 'list', 'chain', ...chain]).catch(() => '');
      this.#listings.set(name, listing);
    }
    const ending = ` # handle ${handle}`;
    const lines = (await this.#listings.get(name))?.split('\n') ?? [];
    const line = lines.find((each) => each.startsWith('\t\t') && each.endsWith(ending));
    return line?.slice(0, -ending.length).trim().slice(0, MAX_RULE_CHARACTERS) ?? `handle ${handle}`;
  }
}
