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
  metric?: number;
  protocol?: string;
  table?: string;
  flags?: string[];
}

// One under the highest, which `ip -6 route flush` takes for the kernel's own and leaves in place.
const LAST_RESORT_METRIC = '4294967294';

/** A table that has never had a route is an error to ip, as is a family that the kernel lacks. */
function noneIfAbsent(error: Error): Route[] {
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

export async function addRouting(families: Family[]): Promise<void> {
  await removeRouting();
  for (const family of families) {
    await ip(family, 'route', 'add', 'local', 'default', 'dev', 'lo', 'table', String(TABLE.diverted));
    await ip(
      family,
      'route',
      'add',
      'unreachable',
      'default',
      'metric',
      LAST_RESORT_METRIC,
      'table',
      String(TABLE.socket),
    );
    for (const use of ['diverted', 'socket'] as const) {
      const table = String(TABLE[use]);
      await ip(family, 'rule', 'add', 'priority', table, 'fwmark', String(MARK[use]), 'lookup', table);
    }
  }
}

/** Also what a run that was killed has left. No packet has the marks without the rules, so that did no harm. */
export async function removeRouting(): Promise<void> {
  for (const family of ['-4', '-6']) {
    for (const use of ['diverted', 'socket'] as const) {
      const table = String(TABLE[use]);
      await ip(family, 'rule', 'delete', 'priority', table, 'fwmark', String(MARK[use]), 'lookup', table).catch(
        () => {},
      );
      await ip(family, 'route', 'flush', 'table', table).catch(() => {});
    }
  }
}

/** Brings the copy up to date, and returns the subnets that can be reached over the bridge. */
export async function copyRoutes(bridge: string): Promise<string[]> {
  const keyOf = ({ dst, gateway, metric }: Route): string => `${dst} ${gateway} ${metric}`;
  const wanted = (await routesOf('main')).filter(({ dev }) => dev === bridge);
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
