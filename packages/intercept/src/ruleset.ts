/**
 * The nftables rules. All tables have the `owner` flag, so they vanish with the process that loaded them.
 *
 * The bridge holds a SYN by handing it to us and dropping it. If we answer it, our socket's packets put the connection
 * in `flows`, and from then on its packets from the LAN are diverted to this host. All else is only watched.
 */
import { filtersUpdate, INSTRUCTIONS, HOLD_FROM_LAN, holdRules, isHolding, type SynFilter } from './hold-rules.js';
import { DATAGRAM_MARK, FLOW_MEMORY_SECONDS, LOG_GROUP, type LogPrefix, MARK, SAMPLE_BYTES, SCOUT } from './marks.js';
import { namingRules } from './naming-rules.js';
import { block, dynamic, each, hook, isSafeInterfaceName, isSafeMac, isSafeSubnet } from './rule-parts.js';
import { SYN, UNTAGGED_ONLY } from './rule-parts.js';
import { captureChain, FROM_CHECK, TO_CHECK } from './self-check/rules.js';

export { isSafeInterfaceName };

export const TABLE_NAME = 'wanopt';

const WATCHED_PER_SECOND = 10_000;
/** Of the SYNs, FINs and resets from one host to another, so that a burst does not use up the others' samples. */
const WATCHED_OF_TWO_HOSTS = '200/second burst 500 packets';
/** Room for 10,000 new connections a second, which is more than one thread can take. */
const FLOW_SET_ENTRIES = 10_000 * FLOW_MEMORY_SECONDS;
const SAMPLE_SECONDS = 2;
const MAX_ICMP_ERROR_BYTES = 1500;

export interface RulesetOptions {
  bridge: string;
  mac: string;
  lan: string;
  wan: string;
  /** Whether fragments that cross may be kept from connection tracking, because none of the owner's rules sees them. */
  sparesFragments: boolean;
  /** The transparent listeners. There is none for IPv6 on a host that has no IPv6. */
  listenerPorts: { ipv4: number; ipv6: number | undefined };
}

const hold = (prefix: LogPrefix): string => `log prefix "${prefix}" group ${LOG_GROUP.held} queue-threshold 1`;
const copy = (prefix: LogPrefix, bytes = SAMPLE_BYTES): string =>
  `limit rate ${WATCHED_PER_SECOND}/second burst 1000 packets ` +
  `log prefix "${prefix}" group ${LOG_GROUP.watched} snaplen ${bytes} queue-threshold 1`;
const OPENS_OR_CLOSES = 'tcp flags & (syn | fin | rst) != 0';
export const watch = (prefix: LogPrefix): string[] => [
  `jump name_${prefix.replace('-', '_')}`,
  ...each(
    ({ n, ip }) =>
      `${OPENS_OR_CLOSES} update @watched${n} { ${ip} saddr . ${ip} daddr limit rate over ${WATCHED_OF_TWO_HOSTS} } accept`,
  ),
  `${OPENS_OR_CLOSES} ${copy(prefix)} accept`,
  ...each(({ n, forth }) => `${forth} != @seen${n} add @seen${n} { ${forth} } ${copy(prefix)}`),
];
/** A SYN that crosses starts a connection that is not ours, whoever had its addresses and ports before. */
const FORGET = each(({ n, forth, back }) => [`delete @flows${n} { ${forth} }`, `delete @flows${n} { ${back} }`]);
const NOTE_PASSING = each(({ n, forth }) => `update @passing${n} { ${forth} }`);

/** These parts serve a one-armed appliance too. `CARRIED` needs a chain `divert`; the rest, what `flowRules` has. */
export const CARRIED = [
  ...each(({ n, forth, firstFragment, datagram }) => [
    `update @flows${n} { ${forth} }`,
    `${firstFragment} update @fragments${n} { ${datagram} }`,
  ]),
  `tcp flags & rst != 0 ${copy('reset')} goto divert`,
  ...each(({ n, forth }) => `${forth} @awaited${n} delete @awaited${n} { ${forth} } ${copy('awaited')}`),
  'goto divert',
];
export const HELD_FROM_LAN = [
  ...HOLD_FROM_LAN,
  `${SYN} jump forget`,
  ...each(({ errors }) => `${errors} ${copy('icmp', MAX_ICMP_ERROR_BYTES)} accept`),
];
export const HELD_FROM_WAN = [
  ...each(({ n, back, plain }) => `${SYN} ${plain} ${back} @flows${n} ${isHolding(n)} ${hold('held-wan')} drop`),
  `${SYN} jump pass_to_lan`,
];

export function flowRules(): string[] {
  return [
    ...each(({ n, address, connection, datagram }) => [
      block(`set nets${n}`, [`type ${address}`, 'flags interval', 'auto-merge']),
      // The host on the LAN comes first.
      dynamic(`set flows${n}`, connection, `${FLOW_MEMORY_SECONDS}s`, FLOW_SET_ENTRIES),
      dynamic(`set fragments${n}`, `typeof ${datagram}`, '2s'),
      // SYNs that crossed from the WAN just now. An `open` that arrives late must not take over their connections.
      dynamic(`set passing${n}`, connection, '3s'),
      dynamic(`set seen${n}`, connection, `${SAMPLE_SECONDS}s`),
      dynamic(`set watched${n}`, `type ${address} . ${address}`, '2s'),
    ]),
    ...namingRules(),
    block('chain forget', FORGET),
    block('chain pass_to_lan', [...FORGET, ...NOTE_PASSING]),
    ...holdRules(),
  ];
}

function bridgeTable({ mac, lan, wan, sparesFragments }: RulesetOptions): string[] {
  return [
    ...flowRules(),
    block('chain divert', [`meta mark set ${MARK.diverted} meta pkttype set host ether daddr set ${mac} accept`]),
    block('chain carried', CARRIED),
    hook('prerouting', 'prerouting', -200, [
      `iifname != "${lan}" accept`,
      `${UNTAGGED_ONLY} accept`,
      // Before any rule that reads a TCP header, since the kernel would read a later fragment's data as one.
      ...each(({ n, laterFragment, datagram }) => [
        `${laterFragment} ${datagram} @fragments${n} goto divert`,
        `${laterFragment} accept`,
      ]),
      `${SYN} accept`,
      ...each(({ n, forth }) => `${forth} @flows${n} goto carried`),
    ]),

    // tproxy turns on reassembly, which bridge-nf-call then applies to what only crosses. Diverted packets are ours by now.
    hook(
      'fragments',
      'prerouting',
      -190,
      sparesFragments
        ? each(({ fragment }) => `iifname { "${lan}", "${wan}" } ether daddr != ${mac} ${fragment} notrack`)
        : [],
    ),

    block('chain tagged_lan', watch('tagged-lan')),
    block('chain tagged_wan', watch('tagged-wan')),
    block('chain from_lan', [`${UNTAGGED_ONLY} goto tagged_lan`, ...HELD_FROM_LAN, ...watch('lan')]),
    block('chain from_wan', [
      `${UNTAGGED_ONLY} goto tagged_wan`,
      ...HELD_FROM_WAN,
      `meta l4proto ${SCOUT.protocol} @th,0,32 ${SCOUT.magic} ${copy('scout')} drop`,
      ...watch('wan'),
    ]),
    block('chain from_check', [`oifname != { "${lan}", "${wan}" } drop`]),
    // Late, so that a SYN that the owner's rules drop is never seen here.
    hook('forward', 'forward', 250, [
      `meta mark ${DATAGRAM_MARK.taken} accept`,
      `${FROM_CHECK} goto from_check`,
      ...each(({ laterFragment }) => `${laterFragment} accept`),
      `iifname "${lan}" oifname "${wan}" goto from_lan`,
      `iifname "${wan}" oifname "${lan}" goto from_wan`,
    ]),

    block('chain from_socket', [
      `${TO_CHECK} oifname != "${lan}" drop`,
      'tcp flags & rst != 0 accept',
      ...each(({ n, forth }) => `${SYN} ${forth} @passing${n} drop`),
      `${SYN} oifname "${wan}" ${hold('own')}`,
      ...each(({ n, back }) => `update @flows${n} { ${back} }`),
    ]),
    // This hook runs for each port that a frame is about to leave by, so only while that port forwards.
    hook('output', 'output', -200, [
      `meta mark ${MARK.socket} goto from_socket`,
      ...INSTRUCTIONS.map((rule) => `oifname "${lan}" ${rule}`),
      `meta mark ${MARK.passToWan} oifname "${wan}" goto forget`,
      `meta mark ${MARK.passToLan} oifname "${lan}" goto pass_to_lan`,
      `meta mark ${MARK.toLan} oifname "${lan}" accept`,
      `meta mark ${MARK.memo} oifname "${wan}" jump memo`,
      `meta mark { ${MARK.memo}, ${MARK.shed}, ${MARK.awaiting}, ${MARK.heartbeat}, ${MARK.passToWan}, ${MARK.passToLan}, ${MARK.toLan} } drop`,
    ]),
  ];
}

/** Our sockets' packets go to the MAC address that their host was last heard from, so a LAN-side router needs no route here. */
function netdevTable({ bridge, lan, wan }: RulesetOptions): string[] {
  return [
    ...each(({ n, address }) => [
      dynamic(`map hops${n}`, `type ${address} : ether_addr`, `${FLOW_MEMORY_SECONDS}s`),
      // An update never changes a map's value, so a pair that is not in here has its entry made anew.
      dynamic(`set heard${n}`, `type ${address} . ether_addr`, '5s'),
    ]),
    hook('learn', `ingress device "${lan}"`, -200, [
      `${UNTAGGED_ONLY} accept`,
      'meta l4proto != tcp accept',
      ...each(({ n, ip }) => [
        `${ip} saddr . ether saddr != @heard${n} add @heard${n} { ${ip} saddr . ether saddr } ` +
          `delete @hops${n} { ${ip} saddr : ether saddr }`,
        `update @hops${n} { ${ip} saddr : ether saddr }`,
      ]),
    ]),
    hook(
      'steer',
      `egress device "${bridge}"`,
      -200,
      each(({ n, ip }) => `meta mark ${MARK.socket} ether daddr set ${ip} daddr map @hops${n}`),
    ),
    captureChain('lan', lan),
    captureChain('wan', wan),
  ];
}

export function inetTable({ listenerPorts: { ipv4, ipv6 } }: Pick<RulesetOptions, 'listenerPorts'>): string[] {
  return [
    hook('prerouting', 'prerouting', -140, [
      `meta mark != ${MARK.diverted} accept`,
      `meta l4proto tcp tproxy ip to 127.0.0.1:${ipv4} accept`,
      ...(ipv6 ? [`meta l4proto tcp tproxy ip6 to [::1]:${ipv6} accept`] : []),
      // With no listener the kernel would refuse it, and the client's next SYN will go straight through.
      `${SYN} drop`,
    ]),
  ];
}

/** One line, which nft applies whole or not at all. */
export function ruleset(options: RulesetOptions, tableName = TABLE_NAME): string {
  const { bridge, lan, wan, mac } = options;
  if (![bridge, lan, wan].every(isSafeInterfaceName) || !isSafeMac(mac)) {
    throw new RangeError('a name is not fit for a rule');
  }
  return Object.entries({ bridge: bridgeTable, netdev: netdevTable, inet: inetTable })
    .map(([family, table]) => block(`table ${family} ${tableName}`, ['flags owner', ...table(options)]))
    .join('; ');
}

export interface HoldPlan {
  /** SYNs from the LAN to these subnets are held, unless a filter passes them. */
  subnets: string[];
  filters: SynFilter[];
  /** This site's. */
  ownSubnets: string[];
}

export const holdUpdate = (family: 'bridge' | 'netdev', { subnets, filters }: HoldPlan): string =>
  `${netsUpdate(subnets, family, 'nets')}; ${filtersUpdate(`${family} ${TABLE_NAME}`, filters)}`;

/** Replaces the subnets in a pair of sets. */
export function netsUpdate(subnets: string[], family: string, name: string): string {
  if (!subnets.every(isSafeSubnet)) throw new RangeError('a subnet is not fit for a rule');
  return each(({ n }) => {
    const elements = [...new Set(subnets)].filter((subnet) => subnet.includes(':') === (n === 6));
    const set = `${family} ${TABLE_NAME} ${name}${n}`;
    return [`flush set ${set}`, ...(elements.length ? [`add element ${set} { ${elements.join(', ')} }`] : [])];
  }).join('; ');
}
