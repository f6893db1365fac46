/**
 * The gate: the table that lets only one box of a pair forward. It is loaded at boot, before there is a bridge, and
 * belongs to no process. It is closed unless this box's keepalived is sending adverts, which only a master does.
 *
 * Each advert leaves by both ports. The WAN's copy is VRRP. The LAN's is made into a claim, which no filter on VRRP
 * matches. Either, from the primary, closes the backup's gate, whatever the keepalived there believes.
 */
import { isIPv4 } from 'node:net';
import { addressBytes } from '../addresses.js';
import { DATAGRAM_MARK, MARK } from '../marks.js';
import { FROM, HELLO_IS_FIT, PAIR_TYPE, TO } from './frames.js';
import { advertised, type FailoverPlan, isSafePath, isSafePlan, TIMING } from './plan.js';

export const GATE_TABLE = 'bridge wanopt_gate';
export const GATE_LOG_GROUP = 7790;
export const MAX_STATIONS = 16_384;

export const GATE_PREFIXES = [
  /** An advert of this box's own: with the gate its to open; with the primary's fence up; and its last. */
  'master',
  'fenced',
  'resigned',
  /** One of the twin's, and a hello of its wanopt on either side. */
  'claimed',
  'hello-lan',
  'hello-wan',
  /** A host was heard on both sides, so the switches may have turned to the twin. */
  'torn',
] as const;
export type GatePrefix = (typeof GATE_PREFIXES)[number];

const PLAN_LINE = '# plan: ';
// Two gates can both be open for one advert's time, when a cable comes back that had kept its carrier.
const SIDE_MEMORY_MS = TIMING.advertMs + 200;
const TORN_MS = 100;
const STATION_MEMORY = '1h';
/** A switch learns in each VLAN apart, and the bridge does not note which a station is in. */
const TAGGED = 'ether saddr . vlan id';
const VRRP = 112;

/** These sets have one element or none, and this is its key for any packet. */
const KEY = 'meta mark & 0';
const is = (flag: string): string => `${KEY} @${flag}`;
const isNot = (flag: string): string => `${KEY} != @${flag}`;
const raise = (flag: string): string => `update @${flag} { ${KEY} }`;
const lower = (flag: string): string => `delete @${flag} { ${KEY} }`;

const log = (prefix: GatePrefix): string =>
  `limit rate 20/second log prefix "${prefix}" group ${GATE_LOG_GROUP} snaplen 16 queue-threshold 1`;
const section = (head: string, lines: string[]): string[] => [`${head} {`, ...lines.map((line) => `  ${line}`), '}'];
const timed = (name: string, key: string, timeout: string, size: number): string =>
  `set ${name} { ${key}; flags dynamic, timeout; timeout ${timeout}; size ${size}; }`;
const flag = (name: string, ms: number): string => timed(name, 'typeof meta mark', `${ms}ms`, 16);
const hook = (name: string, priority: number, rules: string[]): string[] =>
  section(`chain ${name}`, [`type filter hook ${name} priority ${priority}`, ...rules]);

/** What this box sends in a host's name, with that host's MAC address. */
const RELEASED = [MARK.passToWan, MARK.passToLan, MARK.toLan, DATAGRAM_MARK.released, DATAGRAM_MARK.settled];

function fromAddress(address: string): string[] {
  if (isIPv4(address)) return [`ip saddr ${address}`, `arp saddr ip ${address}`];
  const target = `@th,64,128 0x${addressBytes(address).toString('hex')}`;
  return [`ip6 saddr ${address}`, `icmpv6 type nd-neighbor-advert ${target}`];
}

function gateTable(plan: FailoverPlan): string[] {
  const { rank, addresses, routerId } = plan;
  const [lan, wan] = [plan.lan, plan.wan].map((port) => `"${port}"`);
  const family = isIPv4(advertised(plan)[0]!) ? 'ip' : 'ip6';
  // RFC 9568, section 5.1: the second byte names the virtual router, and the third is the priority.
  const advert = `meta protocol ${family} meta l4proto ${VRRP} @th,8,8 ${routerId}`;
  const resigning = '@th,16,8 0';
  const unfenced = rank === 'backup' ? `${isNot('claimed')} ` : '';
  const holding = `${is('lease')} ${unfenced}`;
  const open = `${holding}${isNot('warming')}`;
  const dressed = (to: string): string =>
    `ether daddr set ${to} ether saddr set ${FROM[rank]} ether type set ${PAIR_TYPE}`;
  const note = (side: string, other: string): string =>
    `update @${side}_stations { ether saddr } delete @${other}_stations { ether saddr }`;
  const noteTagged = (side: string, other: string): string =>
    `ether type vlan update @${side}_tagged { ${TAGGED} } delete @${other}_tagged { ${TAGGED} }`;
  const { claim, ...unmistakable } = TO;
  const ofPair = [
    `ether daddr ${claim} ether type ${PAIR_TYPE}`,
    `ether daddr { ${Object.values(unmistakable).join(', ')} }`,
  ];
  return [
    flag('lease', TIMING.leaseMs),
    flag('warming', TIMING.warmingMs),
    flag('claimed', TIMING.fenceMs),
    flag('wan_heard', TIMING.fenceMs),
    flag('fit', TIMING.fitMs),
    timed('torn', 'type ether_addr', `${TORN_MS}ms`, MAX_STATIONS),
    ...['lan', 'wan'].flatMap((side) => [
      timed(`from_${side}`, 'type ether_addr', `${SIDE_MEMORY_MS}ms`, 4 * MAX_STATIONS),
      timed(`${side}_stations`, 'type ether_addr', STATION_MEMORY, MAX_STATIONS),
      timed(`${side}_tagged`, `typeof ${TAGGED}`, STATION_MEMORY, MAX_STATIONS),
    ]),

    ...section('chain twin_claims', [raise('claimed'), log('claimed')]),
    ...section('chain from_twin', [
      `ether daddr ${TO.presence} return`,
      `ether daddr ${TO.claim} jump twin_claims`,
      `ether daddr ${TO.release} ${lower('claimed')}`,
      `ether daddr ${TO.hello} iifname ${lan} ${log('hello-lan')}`,
      `ether daddr ${TO.hello} iifname ${wan} ${raise('wan_heard')} ${log('hello-wan')}`,
      `${open} drop`,
      `ether daddr ${TO.wan} iifname ${lan} ${noteTagged('wan', 'lan')}`,
      `ether daddr ${TO.lan} iifname ${wan} ${noteTagged('lan', 'wan')}`,
      `ether daddr ${TO.wan} iifname ${lan} ${note('wan', 'lan')}`,
      '# The bridge learns from these that the LAN is now reached through the twin.',
      `ether daddr ${TO.lan} iifname ${wan} ${note('lan', 'wan')} accept`,
      'drop',
    ]),
    ...section('chain twin_advert', [
      `${resigning} ${lower('claimed')} accept`,
      raise('wan_heard'),
      'goto twin_claims',
    ]),
    '# A host that is heard on both sides shows that the twin forwards too. Its frames would go round, so they pause.',
    ...section('chain open_in', [
      `iifname ${lan} ether saddr @from_wan update @torn { ether saddr }`,
      `iifname ${wan} ether saddr @from_lan update @torn { ether saddr }`,
      `ether saddr @torn ${log('torn')}`,
      'ether saddr @torn drop',
      `iifname ${lan} update @from_lan { ether saddr }`,
      `iifname ${wan} update @from_wan { ether saddr }`,
      `iifname ${lan} ${noteTagged('lan', 'wan')}`,
      `iifname ${wan} ${noteTagged('wan', 'lan')}`,
    ]),
    '# While the twin forwards, this box is a host on the WAN side only, unless that side is silent.',
    ...hook('prerouting', -300, [
      `iifname != { ${lan}, ${wan} } accept`,
      ...ofPair.map((match) => `${match} jump from_twin`),
      `iifname ${wan} ${advert} goto twin_advert`,
      `${open} goto open_in`,
      `iifname ${wan} ${raise('wan_heard')} accept`,
      `${is('claimed')} ${is('wan_heard')} drop`,
    ]),
    ...hook('forward', -300, [
      `iifname != { ${lan}, ${wan} } oifname != { ${lan}, ${wan} } accept`,
      `${advert} drop`,
      `${open} accept`,
      'drop',
    ]),

    ...section('chain resign', [lower('lease'), log('resigned'), `oifname ${lan} ${dressed(TO.release)}`]),
    ...section('chain own_advert', [
      `${resigning} goto resign`,
      `${isNot('lease')} ${raise('warming')}`,
      raise('lease'),
      `oifname ${lan} ${dressed(TO.claim)}`,
      ...(unfenced ? [`${is('claimed')} ${log('fenced')} accept`] : []),
      `${unfenced}${log('master')}`,
    ]),
    ...section('chain to_twin', [
      `ether daddr ${TO.presence} return`,
      `ether daddr ${TO.hello} ${HELLO_IS_FIT} ${raise('fit')}`,
      `ether daddr ${TO.hello} accept`,
      `ether daddr ${TO.lan} oifname ${wan} ${open} ${note('lan', 'wan')} accept`,
      `ether daddr ${TO.wan} oifname ${lan} ${open} ${note('wan', 'lan')} accept`,
      'drop',
    ]),
    "# Late, so that wanopt's own rules still see their heartbeats on a standby.",
    ...hook('output', 300, [
      `oifname != { ${lan}, ${wan} } accept`,
      `${advert} goto own_advert`,
      ...ofPair.map((match) => `${match} jump to_twin`),
      `${holding}accept`,
      '# A keepalived that is fenced, hung or killed leaves its addresses here.',
      ...addresses.flatMap(fromAddress).map((match) => `${match} drop`),
      `meta mark { ${RELEASED.join(', ')} } drop`,
      `oifname ${lan} ${is('claimed')} ${is('wan_heard')} drop`,
    ]),
  ];
}

/** The text of a file at `path`. Loading it again keeps the lease. The table names the file, and the file the plan. */
export function gateFile(plan: FailoverPlan, path: string): string {
  if (!isSafePlan(plan) || !isSafePath(path)) throw new RangeError('a name is not fit for a rule');
  return [
    `${PLAN_LINE}${JSON.stringify(plan)}`,
    `table ${GATE_TABLE} { comment "${path}"; }`,
    `flush table ${GATE_TABLE}`,
    ...section(`table ${GATE_TABLE}`, gateTable(plan)),
    '',
  ].join('\n');
}

export function planIn(file: string): FailoverPlan | undefined {
  try {
    const line = file.split('\n').find((each) => each.startsWith(PLAN_LINE))!;
    const plan = JSON.parse(line.slice(PLAN_LINE.length)) as FailoverPlan;
    return isSafePlan(plan) ? plan : undefined;
  } catch {
    return undefined;
  }
}
