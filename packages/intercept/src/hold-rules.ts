/** The rules that say which SYNs from the LAN are handed over to be held. All others cross without waiting. */
import { ALIVE_MS, LOG_GROUP, MARK, SHED_MS } from './marks.js';
import type { IpVersion } from './ip-version.js';
import { block, dynamic, each, isSafeSubnet, SYN } from './rule-parts.js';

/** One of the owner's rules, as far as a SYN's addresses and port can tell. The first that fits decides. */
export interface SynFilter {
  from?: string | undefined;
  to?: string | undefined;
  ports?: [first: number, last: number][] | undefined;
  verdict: 'hold' | 'pass';
}

/** A set that is a flag has one element or none, and this is its key for any packet. */
export const FLAG_KEY = 'meta mark & 0';

/** A heartbeat's priority has a bit for each family whose SYNs are to be held. */
export const HOLDING_BIT: Record<IpVersion, number> = { 4: 1, 6: 2 };

export const isHolding = (version: number): string => `${FLAG_KEY} @holding${version}`;

export const HOLD_FROM_LAN = each(
  ({ n, ip, plain }) => `${SYN} ${plain} ${ip} daddr @nets${n} ${isHolding(n)} ${ip} saddr != @shed${n} jump filters`,
);

/** For the chain that sees this appliance's own frames leave. The caller drops them afterwards. */
export const INSTRUCTIONS = [
  `meta mark ${MARK.heartbeat} jump heartbeat`,
  `meta mark ${MARK.shed} jump shed`,
  `meta mark ${MARK.awaiting} jump await_client`,
];

export function holdRules(): string[] {
  const handOver = (prefix: string): string => `log prefix "${prefix}" group ${LOG_GROUP.held} queue-threshold 1`;
  return [
    ...each(({ n, address, connection }) => [
      dynamic(`set holding${n}`, 'typeof meta mark', `${ALIVE_MS}ms`, 16),
      dynamic(`set shed${n}`, `type ${address}`, `${SHED_MS}ms`),
      dynamic(`set awaited${n}`, connection, '5s'),
    ]),
    block('chain heartbeat', [
      ...each(({ n }) => {
        const priorities = `{ 0:${HOLDING_BIT[n]}, 0:${HOLDING_BIT[4] | HOLDING_BIT[6]} }`;
        return [
          `meta priority ${priorities} update @holding${n} { ${FLAG_KEY} }`,
          `meta priority != ${priorities} delete @holding${n} { ${FLAG_KEY} }`,
        ];
      }),
      handOver('heartbeat'),
    ]),
    block(
      'chain shed',
      each(({ n, ip }) => `update @shed${n} { ${ip} saddr }`),
    ),
    block(
      'chain await_client',
      each(({ n, forth }) => `update @awaited${n} { ${forth} }`),
    ),
    block('chain hold', [`${handOver('held-lan')} drop`]),
    block('chain filters', ['goto hold']),
  ];
}

/** nft refuses a set whose ranges overlap. */
function merged(ranges: [number, number][]): [number, number][] {
  const result: [number, number][] = [];
  for (const [first, last] of ranges.toSorted((a, b) => a[0] - b[0])) {
    const previous = result.at(-1);
    if (previous && first <= previous[1] + 1) previous[1] = Math.max(previous[1], last);
    else result.push([first, last]);
  }
  return result;
}

function filterRule({ from, to, ports, verdict }: SynFilter): string[] {
  const ipOf = (subnet: string): string => (subnet.includes(':') ? 'ip6' : 'ip');
  if (![from, to].every((subnet) => !subnet || isSafeSubnet(subnet)))
    throw new RangeError('a subnet is not fit for a rule');
  if (from && to && ipOf(from) !== ipOf(to)) return [];
  const ranges = ports && merged(ports).map(([first, last]) => (first === last ? first : `${first}-${last}`));
  const parts = [
    from && `${ipOf(from)} saddr ${from}`,
    to && `${ipOf(to)} daddr ${to}`,
    ranges && `tcp dport { ${ranges.join(', ')} }`,
    verdict === 'hold' ? 'goto hold' : 'return',
  ];
  return [parts.filter(Boolean).join(' ')];
}

/** Replaces the filters in `table`, which is a family and a name. */
export function filtersUpdate(table: string, filters: SynFilter[]): string {
  const needed = filters.slice(0, filters.findLastIndex(({ verdict }) => verdict === 'pass') + 1);
  const rules = [...needed.flatMap(filterRule), 'goto hold'];
  return [`flush chain ${table} filters`, ...rules.map((rule) => `add rule ${table} filters ${rule}`)].join('; ');
}
