/** What the nftables rules are put together from. */

const SET_ENTRIES = 262_144;

const FAMILIES = [
  {
    n: 4 as const,
    ip: 'ip',
    address: 'ipv4_addr',
    // A header without options, of a packet that is no fragment.
    plain: 'ip hdrlength 5 ip frag-off & 0x3fff == 0',
    datagram: 'ip saddr . ip daddr . ip id',
    fragment: 'ip frag-off & 0x3fff != 0',
    firstFragment: 'ip frag-off & 0x2000 != 0',
    laterFragment: 'ip frag-off & 0x1fff != 0',
    errors: 'icmp type destination-unreachable',
  },
  {
    n: 6 as const,
    ip: 'ip6',
    address: 'ipv6_addr',
    plain: 'ip6 nexthdr tcp',
    datagram: 'ip6 saddr . ip6 daddr . frag id',
    fragment: 'exthdr frag exists',
    firstFragment: 'frag more-fragments 1',
    laterFragment: 'frag frag-off != 0',
    errors: 'icmpv6 type { destination-unreachable, packet-too-big }',
  },
].map((family) => ({
  ...family,
  forth: `${family.ip} saddr . tcp sport . ${family.ip} daddr . tcp dport`,
  back: `${family.ip} daddr . tcp dport . ${family.ip} saddr . tcp sport`,
  // The same for TCP and UDP alike.
  eitherForth: `${family.ip} saddr . th sport . ${family.ip} daddr . th dport . meta l4proto`,
  eitherBack: `${family.ip} daddr . th dport . ${family.ip} saddr . th sport . meta l4proto`,
  either: `type ${family.address} . inet_service . ${family.address} . inet_service . inet_proto`,
  connection: `type ${family.address} . inet_service . ${family.address} . inet_service`,
}));

export const SYN = 'tcp flags & (syn | ack) == syn';
export const UNTAGGED_ONLY = 'ether type != { ip, ip6 }';

/** Names go into rules as they are, so only those that cannot be read as anything else are taken. */
export const isSafeInterfaceName = (name: string): boolean => /^[A-Za-z0-9_][A-Za-z0-9_.-]{0,14}$/.test(name);

export const each = (rules: (family: (typeof FAMILIES)[number]) => string | string[]): string[] =>
  FAMILIES.flatMap(rules);
export const block = (head: string, lines: string[]): string =>
  `${head} { ${lines.map((line) => `${line};`).join(' ')} }`;
export const dynamic = (head: string, key: string, timeout: string, size = SET_ENTRIES): string =>
  block(head, [key, 'flags dynamic, timeout', `timeout ${timeout}`, `size ${size}`]);
export const hook = (name: string, where: string, priority: number, rules: string[]): string =>
  block(`chain ${name}`, [`type filter hook ${where} priority ${priority}`, ...rules]);

export const isSafeSubnet = (subnet: string): boolean => /^[0-9a-f.:]+\/\d+$/.test(subnet);
export const isSafeMac = (mac: string): boolean => /^[0-9a-f:]{17}$/.test(mac);
