/** Fields of `ip -details link` that move by themselves. */
const MOVING = /timer$|^topology_change|^config_pending$/;

/** All in a namespace that `bridge disable` must leave as it was found, in a form that can be compared. */
export async function kernelState(space) {
  const lines = async (command) => (await space.run(command.split(' '))).split('\n');
  const [ruleset, rules4, rules6, routes4, routes6, addresses, qdiscs, sysctls, links] = await Promise.all([
    lines('nft list ruleset'),
    lines('ip -4 rule'),
    lines('ip -6 rule'),
    lines('ip -4 route show table all'),
    lines('ip -6 route show table all'),
    lines('ip -brief address'),
    lines('tc qdisc'),
    lines('sysctl --all --pattern ^net\\.(ipv4|ipv6|bridge|core)\\.'),
    space.run(['ip', '-json', '-details', 'link']),
  ]);
  return {
    ...{ ruleset, rules4, rules6, routes4, routes6, addresses, qdiscs },
    // The kernel makes this key when it is first needed.
    sysctls: sysctls.filter((line) => !line.startsWith('net.ipv4.tcp_fastopen_key')),
    links: JSON.parse(links, (key, value) => (MOVING.test(key) ? undefined : value)),
  };
}
