/**
 * The table that gives each frame for the WAN port its HTB class and its DSCP. A flow's class is what a memo has said,
 * else what its addresses and ports suggest, else the default. A frame that is given no class is not shaped.
 */
import { isIP } from 'node:net';
import { classId, managementClass, passingClass } from './htb.js';
import { MARK, SHAPER_HANDLE } from './marks.js';
import { MEMO_SAYS } from './memo.js';
import { NAMED_SECONDS } from './naming-rules.js';
import { block, dynamic, each, hook, isSafeInterfaceName, isSafeMac, isSafeSubnet } from './rule-parts.js';
import { SYN } from './rule-parts.js';

const TABLE = 'bridge wanopt_shaping';
const TCP_CLASS_SECONDS = 300;

/** Flows between these subnets, by their server's port. The first that fits a flow's addresses is the one for it. */
export interface Guess {
  from?: string;
  to?: string;
  /** `trafficClass` is a place in the list of classes. */
  ports: { transport: 'tcp' | 'udp'; trafficClass: number; ranges: [first: number, last: number][] }[];
}

export interface Classing {
  /** `code` is how memos name it. */
  classes: { code: number; dscp: number | undefined }[];
  defaultClass: number;
  guesses: Guess[];
}

/** This host, as those who manage it reach it. */
export interface ManagedHost {
  addresses: string[];
  /** The TCP ports of its GUI and API, of its tunnel, and of SSH. */
  ports: number[];
}

export interface ClassedLink {
  rate: number;
  /** The MAC address of its gateway, if that is known. */
  gatewayMac: string | undefined;
}

/** What a new connection from or to this host needs before a socket's own priority can apply; and answers to a ping. */
const CONNECTING = ['tcp flags & syn == syn', 'th dport 53', 'icmp type echo-reply', 'icmpv6 type echo-reply'];

/** What keeps the cable and its neighbours working. There is little of it, and it goes no further than the router. */
const UPKEEP = [
  'meta protocol arp',
  // STP, LACP, 802.1X and LLDP; and Cisco's own, such as STP for each VLAN.
  'ether daddr & ff:ff:ff:ff:ff:f0 == 01:80:c2:00:00:00',
  'ether daddr & ff:ff:ff:ff:ff:fe == 01:00:0c:cc:cc:cc',
  // Multicast listeners, and neighbour discovery.
  'icmpv6 type { 130-137, 143 }',
  // IGMP, OSPF and VRRP.
  'meta l4proto { 2, 89, 112 }',
  // DHCP, RIP, HSRP and BFD. Any program can send to these ports, and must not get around its class that way.
  'udp dport { 67, 68, 546, 547, 520, 521, 1985, 2029, 3784, 3785 } limit rate 32 kbytes/second',
];

/** Each class has a set of its flows. One map would do, but nft 1.0.6 cannot update a map by so long a key. */
const setOf = (code: number, family: number): string => `flows${family}_${code}`;

function guessRules(guesses: Guess[], client: 's' | 'd', server: 's' | 'd'): string[] {
  const within = (end: string, subnet: string | undefined): string =>
    subnet ? `${subnet.includes(':') ? 'ip6' : 'ip'} ${end}addr ${subnet} ` : '';
  return guesses.flatMap(({ from, to, ports }) => {
    const between = within(client, from) + within(server, to);
    const rules = ports.map(({ transport, trafficClass, ranges }) => {
      const list = ranges.map(([first, last]) => (first === last ? first : `${first}-${last}`));
      return `${between}${transport} ${server}port { ${list.join(', ')} } goto class${trafficClass}`;
    });
    return [...rules, `${between}return`];
  });
}

/** One line, which replaces the rules and keeps what memos have said. */
export function shapingRules(
  { lan, wan }: { lan: string; wan: string },
  { classes, defaultClass, guesses }: Classing,
  links: ClassedLink[],
  host: ManagedHost,
): string {
  const isFit =
    [lan, wan].every(isSafeInterfaceName) &&
    links.every(({ gatewayMac }) => !gatewayMac || isSafeMac(gatewayMac)) &&
    host.addresses.every((address) => isIP(address)) &&
    guesses.every(({ from, to }) => [from, to].every((subnet) => !subnet || isSafeSubnet(subnet)));
  if (!isFit) throw new RangeError('a name is not fit for a rule');

  const byLink = (leafOn: (link: number) => number): string[] => {
    const take = (link: number): string => `meta priority set ${classId(leafOn(link))} accept`;
    const known = links.flatMap(({ gatewayMac }, link) =>
      gatewayMac ? `ether daddr ${gatewayMac} ${take(link)}` : [],
    );
    return [...known, take(0)];
  };
  const classChains = classes.map(({ dscp }, index) =>
    block(`chain class${index}`, [
      ...(dscp === undefined ? [] : each(({ ip }) => `${ip} dscp set ${dscp}`)),
      ...byLink((link) => passingClass(link, index)),
    ]),
  );
  const fromHost = each(({ n, ip }) => {
    const own = host.addresses.filter((address) => isIP(address) === n);
    return own.length ? `${ip} saddr { ${own.join(', ')} } goto from_host` : [];
  });
  const lanes = `${classId(SHAPER_HANDLE * 0x10000 + 1)}-${classId(SHAPER_HANDLE * 0x10000 + 0xffff)}`;
  const forget = (way: 'eitherForth' | 'eitherBack'): string[] =>
    classes.flatMap(({ code }) => each((family) => `delete @${setOf(code, family.n)} { ${family[way]} }`));
  // The default class first, since most packets are in it.
  const lookUps = [...new Set([defaultClass, ...classes.keys()])].flatMap((index) =>
    each(({ n, eitherForth: key }) => `${key} @${setOf(classes[index]!.code, n)} goto class${index}`),
  );
  const rules = [
    ...classes.flatMap(({ code }) =>
      each(({ n, either }) => dynamic(`set ${setOf(code, n)}`, either, `${TCP_CLASS_SECONDS}s`)),
    ),
    ...classChains,
    block('chain forget', forget('eitherForth')),
    block('chain forget_back', forget('eitherBack')),
    block('chain to_server', guessRules(guesses, 's', 'd')),
    block('chain to_client', guessRules(guesses, 'd', 's')),
    hook('memos', 'output', -210, [
      `meta mark != ${MARK.memo} accept`,
      `oifname != "${wan}" accept`,
      `${MEMO_SAYS.newClass} jump forget`,
      ...classes.flatMap(({ code }) =>
        each(({ n, eitherForth: key }) => {
          const update = `meta priority ${classId(code)} update @${setOf(code, n)}`;
          return [
            `meta l4proto tcp ${update} { ${key} }`,
            `meta l4proto udp ${update} { ${key} timeout ${NAMED_SECONDS}s }`,
          ];
        }),
      ),
    ]),
    block(
      'chain management',
      byLink((link) => managementClass(link, links[link]!.rate, 'host')),
    ),
    block('chain from_host', [
      `tcp sport { ${[...new Set(host.ports)].join(', ')} } goto management`,
      ...CONNECTING.map((match) => `${match} limit rate 16 kbytes/second goto management`),
    ]),
    // Only what this host itself sends comes by this hook, so a host on the LAN gains nothing by forging its address.
    hook('own', 'output', 250, [`oifname != "${wan}" accept`, `meta priority ${lanes} accept`, ...fromHost]),
    block('chain to_wan', [
      `meta priority ${lanes} accept`,
      ...each(({ laterFragment }) => `${laterFragment} goto class${defaultClass}`),
      ...UPKEEP.map((match) => `${match} accept`),
      // A new connection does not inherit the class of the last that had its ports.
      `${SYN} jump forget`,
      ...lookUps,
      'jump to_server',
      'jump to_client',
      `goto class${defaultClass}`,
    ]),
    hook('leaving', 'postrouting', 250, [`oifname "${wan}" goto to_wan`, `oifname "${lan}" ${SYN} goto forget_back`]),
  ];
  const table = (lines: string[]): string => block(`table ${TABLE}`, ['flags owner', ...lines]);
  return `${table([])}; flush table ${TABLE}; ${table(rules)}`;
}

/** Removes the sets of classes that no rule names any more. */
export const setsRemoval = (codes: number[]): string =>
  codes.flatMap((code) => each(({ n }) => `delete set ${TABLE} ${setOf(code, n)}`)).join('; ');
