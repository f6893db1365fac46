/**
 * The table that notices who converses across the bridge, and copies up other appliances' probes. It has no rule that
 * drops, holds or changes a packet. Sets remember what has been told, so a subnet costs one message in minutes.
 */
import { type LogPrefix, MARK } from './marks.js';
import { block, dynamic, each, hook, isSafeInterfaceName, isSafeSubnet, SYN, UNTAGGED_ONLY } from './rule-parts.js';
import { FROM_CHECK, TO_CHECK } from './self-check/rules.js';

export const LOOKOUT_LOG_GROUP = 7791;
/** What each copy shows, by its prefix in that group. */
export const SIGHT = { source: 'lan', destination: 'own', server: 'wan', probe: 'scout' } satisfies Record<
  string,
  LogPrefix
>;

const TABLE = 'bridge wanopt_lookout';
const MASK: Record<number, string> = { 4: '255.255.255.0', 6: 'ffff:ffff:ffff:ffff::' };
const IP_HEADER_BYTES: Record<number, number> = { 4: 20, 6: 40 };
const SET_ENTRIES = 4096;
const TOLD = 'limit rate 50/second burst 100 packets';
const PROBES = 'limit rate 10/second burst 20 packets';

export interface LookoutPlan {
  lan: string;
  wan: string;
  /** Subnets: of hosts on the LAN side to tell of; of servers on the WAN side to tell of; and whose probes to copy. */
  scopes: Record<'hosts' | 'servers' | 'probers', string[]>;
  probe: { port: number; magic: number; bytes: number };
}

const log = (prefix: LogPrefix, bytes: number): string =>
  `log prefix "${prefix}" group ${LOOKOUT_LOG_GROUP} snaplen ${bytes} queue-threshold 1`;

function table({ lan, wan, scopes, probe }: LookoutPlan): string[] {
  const families = <T extends string | string[]>(rules: (names: ReturnType<typeof namesOf>) => T): string[] =>
    each(({ n, ip }) => rules(namesOf(n, ip)));
  return [
    ...each(({ n, address }) => [
      ...Object.entries(scopes).map(([name, subnets]) => {
        const elements = [...new Set(subnets)].filter((subnet) => subnet.includes(':') === (n === 6));
        const filled = elements.length ? [`elements = { ${elements.join(', ')} }`] : [];
        return block(`set ${name}${n}`, [`type ${address}`, 'flags interval', 'auto-merge', ...filled]);
      }),
      // The host on the LAN comes first.
      ...['spoke', 'answered', 'asked'].map((name) =>
        dynamic(`set ${name}${n}`, `type ${address} . ${address}`, '5s', SET_ENTRIES),
      ),
      dynamic(`set told${n}`, `type ${address}`, '2m', SET_ENTRIES),
      dynamic(`set used${n}`, `type ${address}`, '10s', SET_ENTRIES),
    ]),

    // A host counts once it has spoken, been answered from the WAN, and spoken again. A forged source gets no answer.
    block(
      'chain from_lan',
      families(({ n, ip, out, isNews, tell }) => [
        `${SYN} ${ip} daddr @servers${n} ${ip} daddr != @used${n} update @asked${n} { ${out} }`,
        `${isNews('saddr')} ${out} @answered${n} ${tell('saddr', SIGHT.source)}`,
        `${isNews('saddr')} update @spoke${n} { ${out} }`,
      ]),
    ),
    block(
      'chain from_wan',
      families(({ n, ip, back }) => [
        `${back} @spoke${n} add @answered${n} { ${back} }`,
        `tcp flags & (syn | ack) == syn | ack ${back} @asked${n} ${ip} saddr != @used${n} ${TOLD} ` +
          `add @used${n} { ${ip} saddr } ${log(SIGHT.server, IP_HEADER_BYTES[n]!)}`,
        `udp dport ${probe.port} udp length ${8 + probe.bytes} @th,64,32 ${probe.magic} ${ip} saddr @probers${n} ` +
          `meta pkttype != { broadcast, multicast } ${PROBES} ${log(SIGHT.probe, IP_HEADER_BYTES[n]! + 8 + probe.bytes)}`,
      ]),
    ),
    // After the owner's rules and a standby's, and after the main table has taken what it carries.
    hook('forward', 'forward', 260, [
      `${UNTAGGED_ONLY} accept`,
      `${FROM_CHECK} accept`,
      `iifname "${lan}" oifname "${wan}" goto from_lan`,
      `iifname "${wan}" oifname "${lan}" goto from_wan`,
    ]),
    // A carried connection does not cross. Its host counts once our socket is past the handshake with it.
    hook('output', 'output', 260, [
      `meta mark != ${MARK.socket} accept`,
      `oifname != "${lan}" accept`,
      `${TO_CHECK} accept`,
      ...families(
        ({ isNews, tell }) => `tcp flags & (syn | rst) == 0 ${isNews('daddr')} ${tell('daddr', SIGHT.destination)}`,
      ),
    ]),
  ];
}

function namesOf(n: number, ip: string) {
  const subnet = (end: string): string => `${ip} ${end} & ${MASK[n]}`;
  return {
    ...{ n, ip, out: `${ip} saddr . ${ip} daddr`, back: `${ip} daddr . ${ip} saddr` },
    isNews: (end: string): string => `${subnet(end)} != @told${n} ${ip} ${end} @hosts${n}`,
    tell: (end: string, prefix: LogPrefix): string =>
      `${TOLD} add @told${n} { ${subnet(end)} } ${log(prefix, IP_HEADER_BYTES[n]!)}`,
  };
}

/** One line. */
export function lookoutRules(plan: LookoutPlan): string {
  if (![plan.lan, plan.wan].every(isSafeInterfaceName) || !Object.values(plan.scopes).flat().every(isSafeSubnet)) {
    throw new RangeError('a name or a subnet is not fit for a rule');
  }
  return block(`table ${TABLE}`, ['flags owner', ...table(plan)]);
}
