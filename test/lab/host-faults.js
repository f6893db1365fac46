/**
 * Ways in which the host changes under the appliance. `begin(site)` makes the change, and resolves with a function that
 * takes it back. `outcome` is what must follow for `families`: optimizing `resumes`; connections `pass`; or the bridge
 * `blocks` them, which no appliance can help. In the last two an alarm and the doctor must name the `cause`.
 * With `sparesServers`, connections from the other site are still optimized.
 */
import { FAMILIES } from './network/addresses.js';

const sysctl = (key, value) => async (site) => {
  const before = (await site.box.run(['sysctl', '-n', key])).trim();
  await site.box.sysctl({ [key]: value });
  return () => site.box.sysctl({ [key]: before });
};

const chain =
  (family, hook, rules, type = 'filter') =>
  async ({ box }) => {
    await box.nft(`table ${family} owner { chain owners { type ${type} hook ${hook}; ${rules}; }; }`);
    return () => box.nft(`delete table ${family} owner`);
  };

/** Commands that may find nothing to do, and the commands that take them back. */
const commands =
  (lines, undoLines = []) =>
  async ({ box }) => {
    await box.run(['sh', '-c', `${lines.join('; ')}; true`]);
    return () => box.run(['sh', '-c', `${undoLines.join('; ') || 'true'}`]);
  };

const both = (first, second) => async (site) => {
  const undos = [await first(site), await second(site)];
  return () => Promise.all(undos.map((undo) => undo()));
};

async function disableIpv6(site) {
  const undo = await sysctl('net.ipv6.conf.br0.disable_ipv6', 1)(site);
  const { box, router } = site;
  const restore = [`address add ${box.address[6]}/64 dev br0 nodad`, `route add ::/0 via ${router.address[6]}`];
  return () => undo().then(() => box.ip(restore));
}

const inEachFamily = (...lines) => FAMILIES.flatMap((family) => lines.map((line) => `ip -${family} ${line}`));
const fault = (outcome, begin, cause, families = FAMILIES) => ({ outcome, begin, cause, families });

const FIREWALLD =
  'icmpv6 type { nd-router-advert, nd-neighbor-solicit } accept; meta nfproto ipv6 fib saddr . mark . iif oif missing drop';

export const HOST_FAULTS = {
  'src_valid_mark, as Tailscale sets it': fault('resumes', sysctl('net.ipv4.conf.all.src_valid_mark', 1)),
  'that with strict reverse paths': fault(
    'resumes',
    both(sysctl('net.ipv4.conf.all.src_valid_mark', 1), sysctl('net.ipv4.conf.all.rp_filter', 1)),
  ),
  'our routing rules are deleted': fault(
    'resumes',
    commands(inEachFamily('rule flush priority 7781', 'rule flush priority 7782')),
  ),
  'our routes are flushed': fault(
    'resumes',
    commands(inEachFamily('route flush table 7781', 'route flush table 7782')),
  ),
  "the self-check's interface and neighbours are deleted": fault(
    'resumes',
    commands(['ip link delete wanopt-check', 'ip neighbour flush nud permanent']),
  ),
  'the firewall is flushed': fault('resumes', commands(['nft flush ruleset'])),
  "firewalld's reverse-path rule": {
    ...fault(
      'pass',
      chain('inet', 'prerouting priority 10', FIREWALLD),
      /fib saddr \. mark \. iif oif missing drop/,
      [6],
    ),
    sparesServers: true,
  },
  'input is dropped by default': fault(
    'pass',
    chain('inet', 'input priority 0', 'policy drop; meta l4proto icmpv6 accept; fib daddr type local accept'),
    /policy of the firewall's chain owners/,
  ),
  'IPv6 output with a foreign source is dropped': fault(
    'pass',
    chain('ip6', 'output priority 0', 'meta l4proto tcp ip6 saddr != { 2001:db8:1::2, 2001:db8:2::2, ::1 } drop'),
    /rule `.*ip6 saddr != .* drop`/,
    [6],
  ),
  'large packets for other hosts are dropped at input': fault(
    'pass',
    chain('ip', 'input priority 0', 'fib daddr type != local meta length > 600 drop'),
    /meta length > 600 drop/,
    [4],
  ),
  'marks are overwritten': fault(
    'pass',
    chain('inet', 'prerouting priority -150', 'meta mark set 0x10'),
    /meta mark set 0x00000010.* changes the mark/,
  ),
  "the bridge's output drops foreign sources": fault(
    'pass',
    chain('bridge', 'output priority 0', 'ip saddr != { 10.1.0.2, 10.2.0.2 } drop'),
    /table bridge owner/,
    [4],
  ),
  "a routing rule comes before ours, as wg-quick's does": fault(
    'pass',
    commands(
      ['ip route add blackhole default table 100', 'ip rule add priority 100 not fwmark 0/0xffffffff lookup 100'],
      ['ip rule delete priority 100', 'ip route flush table 100'],
    ),
    /routing rule .*100: not from all fwmark/,
    [4],
  ),
  'legacy iptables drops input for other hosts': fault(
    'pass',
    commands(
      ['iptables-legacy -A INPUT -p tcp ! -d 10.0.0.2/255.0.255.255 ! -s 127.0.0.1 -j DROP'],
      ['iptables-legacy -F'],
    ),
    /iptables-legacy-save/,
    [4],
  ),
  'IPv6 is disabled on the bridge': fault('pass', disableIpv6, /no IPv6 address or route/, [6]),
  "Docker's FORWARD policy": fault(
    'blocks',
    commands(['iptables-nft -P FORWARD DROP'], ['nft delete table ip filter']),
    /policy of the firewall's chain FORWARD/,
    [4],
  ),
  "the bridge's own firewall drops what comes from the WAN": fault(
    'blocks',
    chain('bridge', 'forward priority 0', 'iifname "wan" meta l4proto tcp drop'),
    /iifname "wan" .*drop/,
  ),
  'both ports are isolated': fault(
    'blocks',
    commands(
      ['lan', 'wan'].map((port) => `bridge link set dev ${port} isolated on`),
      ['lan', 'wan'].map((port) => `bridge link set dev ${port} isolated off`),
    ),
    /is isolated/,
  ),
};

/** Gives the neighbours at both ports an MTU of 9,000. */
export function raiseNeighboursMtu(site) {
  return Promise.all(Object.values(site.facing).map(([space, device]) => space.ip(`link set ${device} mtu 9000`)));
}
