/**
 * Two routing tables, each reached by a mark. One delivers diverted packets to this host. The other is a copy of the
 * routes over the bridge, so that sockets that speak for other hosts never use another interface.
 */
import { MARK, TABLE } from './marks.js';
import { ip, query } from './tools.js';

export type Family = '-4' | '-6';

export interface Route {
  family: Family;
  /** A subnet, with its length. */
  dst: string;
  type?: string;
  dev?: string;
  gateway?: string;
  prefsrc?: string;
  metric?: number;
  protocol?: string;
  table?: string;
  flags?: string[];
}

// One under the highest, which `ip -6 route flush` takes for the kernel's own and leaves in place.
const LAST_RESORT_METRIC = '4294967294';

/** A table that has never had a route is an error to ip, as is a family that the kernel lacks. */
function noneIfAbsent(error: Error): never[] {
  if (/does not exist|not supported/i.test(error.message)) return [];
  throw error;
}

/** Those without a gateway come first, since a gateway must itself be reachable. */
export async function routesOf(table: 'main' | number): Promise<Route[]> {
  const routes: Route[] = [];
  for (const family of ['-4', '-6'] as const) {
    for (const route of await query<Route>('ip', family, 'route', 'show', 'table', String(table)).catch(noneIfAbsent)) {
      const whole = family === '-4' ? '0.0.0.0/0' : '::/0';
      const dst = route.dst === 'default' ? whole : route.dst.replace(/^[^/]+$/, `$&/${family === '-4' ? 32 : 128}`);
      if (!route.type) routes.push({ ...route, family, dst });
    }
  }
  return routes.sort((a, b) => Number(Boolean(a.gateway)) - Number(Boolean(b.gateway)));
}

export function routeArguments(
  verb: 'replace' | 'delete',
  route: Route,
  dev: string,
  table: 'main' | number,
): string[] {
  const { family, dst, gateway, metric, flags } = route;
  return [
    ...[family, 'route', verb, dst, 'dev', dev, 'table', String(table)],
    ...(gateway ? ['via', gateway] : []),
    ...(metric === undefined ? [] : ['metric', String(metric)]),
    ...(verb === 'replace' && flags?.includes('onlink') ? ['onlink'] : []),
  ];
}

interface PolicyRule {
  priority: number;
  mark: number;
  table: number;
  iif?: string;
  oif?: string;
}

/** As `ip` lists it. */
interface ListedRule {
  priority: number;
  table?: string;
  fwmark?: string;
  iif?: string;
  oif?: string;
}

/**
 * A diverted packet is for this host only where it is being delivered: as it comes in by the bridge, or as we hand a held
 * SYN to our listener. A reverse-path check looks up its source with the same mark, and must find the real route.
 */
const policyRules = (device: string): PolicyRule[] => [
  { priority: TABLE.diverted, mark: MARK.diverted, iif: device, table: TABLE.diverted },
  { priority: TABLE.diverted, mark: MARK.diverted, oif: 'lo', table: TABLE.diverted },
  { priority: TABLE.socket, mark: MARK.diverted, table: TABLE.socket },
  { priority: TABLE.socket, mark: MARK.socket, table: TABLE.socket },
];

const FIXED_ROUTES = [
  { table: TABLE.diverted, type: 'local', words: ['default', 'dev', 'lo'] },
  { table: TABLE.socket, type: 'unreachable', words: ['default', 'metric', LAST_RESORT_METRIC] },
];

function ruleWords({ priority, mark, table, iif, oif }: PolicyRule): string[] {
  const devices = [...(iif ? ['iif', iif] : []), ...(oif ? ['oif', oif] : [])];
  return ['priority', String(priority), 'fwmark', String(mark), ...devices, 'lookup', String(table)];
}

/** Ours, also those that a run that was killed has left, or an earlier release. */
async function listRules(family: Family): Promise<PolicyRule[]> {
  const listed = await query<ListedRule>('ip', '-Numeric', family, 'rule', 'show').catch(noneIfAbsent);
  return listed
    .map(({ priority, fwmark, table, iif, oif }) => ({
      priority,
      mark: Number(fwmark),
      table: Number(table),
      iif,
      oif,
    }))
    .filter(({ mark, table }) => [MARK.diverted, MARK.socket].includes(mark) && Object.values(TABLE).includes(table));
}

/** Adds the rules and the fixed routes that are missing, and changes nothing else. */
export async function ensureRouting(families: Family[], device: string): Promise<void> {
  const wanted = policyRules(device).map((rule) => ruleWords(rule).join(' '));
  for (const family of families) {
    for (const { table, type, words } of FIXED_ROUTES) {
      const where = ['table', String(table)];
      const found = await query<Route>('ip', family, 'route', 'show', ...where, 'type', type).catch(noneIfAbsent);
      if (!found.length) await ip(family, 'route', 'replace', type, ...words, ...where);
    }
    let present = (await listRules(family)).map((rule) => ruleWords(rule).join(' '));
    // A deletion takes the first rule that it fits, which may be a narrower one that is wanted. So all go together.
    if (present.some((rule) => !wanted.includes(rule))) {
      await removeRules(family);
      present = [];
    }
    for (const rule of wanted) if (!present.includes(rule)) await ip(family, 'rule', 'add', ...rule.split(' '));
  }
}

async function removeRules(family: Family): Promise<void> {
  for (const rule of await listRules(family)) await ip(family, 'rule', 'delete', ...ruleWords(rule));
}

export async function removeRouting(): Promise<void> {
  for (const family of ['-4', '-6'] as const) {
    await removeRules(family).catch(() => {});
    for (const table of Object.values(TABLE))
      await ip(family, 'route', 'flush', 'table', String(table)).catch(() => {});
  }
}

export async function routesOver(device: string): Promise<Route[]> {
  return (await routesOf('main')).filter(({ dev }) => dev === device);
}

/**
 * Brings the copy of `routes` up to date, and returns the subnets that can be reached over the bridge. `neighbours` are
 * hosts that are to count as on its link, whatever their addresses.
 */
export async function copyRoutes(bridge: string, routes: Route[], neighbours: string[]): Promise<string[]> {
  const keyOf = ({ dst, gateway, metric }: Route): string => `${dst} ${gateway} ${metric}`;
  const hostRoutes = neighbours.map((host): Route =>
    host.includes(':')
      ? { family: '-6', dst: `${host}/128`, metric: 1 }
      : { family: '-4', dst: `${host}/32`, metric: 1 },
  );
  const wanted = [...hostRoutes, ...routes];
  const copied = await routesOf(TABLE.socket);
  const lacks = (routes: Route[]) => (route: Route) => !routes.some((other) => keyOf(other) === keyOf(route));
  for (const route of copied.filter(lacks(wanted))) {
    await ip(...routeArguments('delete', route, bridge, TABLE.socket)).catch(() => {});
  }
  const reachable = wanted.filter((route) => !lacks(copied)(route));
  for (const route of wanted.filter(lacks(copied))) {
    await ip(...routeArguments('replace', route, bridge, TABLE.socket)).then(
      () => reachable.push(route),
      () => {},
    );
  }
  return reachable.map(({ dst }) => dst);
}
