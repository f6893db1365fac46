/** A box's two cables, as its neighbours see them. */
import { until } from '../../harness/index.js';

export const otherSide = (side) => (side === 'lan' ? 'wan' : 'lan');

/** Takes the carrier from the box's port at this side, or gives it back. */
export function setCable(site, side, isPlugged) {
  const [neighbour, name] = site.facing[side];
  return neighbour.ip(`link set ${name} ${isPlugged ? 'up' : 'down'}`);
}

export async function hasCarrier(site, side) {
  const [neighbour, name] = site.facing[side];
  return (await neighbour.link(name)).flags.includes('LOWER_UP');
}

export function untilCarrier(site, side, isWanted) {
  const what = `the neighbour at the ${side} port to ${isWanted ? 'have' : 'lose'} its carrier`;
  return until(async () => (await hasCarrier(site, side)) === isWanted, what, { pollMs: 10 });
}

/** Setting a neighbour's interface down takes its routes and IPv6 addresses. Resolves with a function that puts them back. */
export async function rememberNeighbours(site) {
  const restorers = Object.values(site.facing).map(async ([neighbour, name]) => {
    const ask = async (...words) => JSON.parse(await neighbour.run(['ip', '-json', ...words, 'show', 'dev', name]));
    const [{ addr_info: addresses }] = await ask('address');
    const routes = [...(await ask('-4', 'route')), ...(await ask('-6', 'route'))].filter(({ gateway }) => gateway);
    const lines = [
      ...addresses
        .filter(({ family, scope }) => family === 'inet6' && scope === 'global')
        .map(({ local, prefixlen }) => `address replace ${local}/${prefixlen} dev ${name} nodad`),
      ...routes.map(({ dst, gateway }) => `route replace ${dst} via ${gateway} dev ${name}`),
    ];
    return () => neighbour.ip(lines);
  });
  const restore = await Promise.all(restorers);
  return () => Promise.all(restore.map((each) => each()));
}
