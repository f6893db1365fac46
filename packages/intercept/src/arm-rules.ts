/**
 * The rules of a one-armed appliance. What comes to its MAC address for another host's IP address has been redirected.
 * It is held, diverted or watched as on the bridge. Where the bridge would let it cross, it goes back to the router that
 * sent it, with the MAC addresses swapped. The host's IP forwarding has no part, so no hop is counted and no ICMP
 * redirect is sent.
 */
import { FLAG_KEY, INSTRUCTIONS } from './hold-rules.js';
import { MARK, TRACKED_MS } from './marks.js';
import { block, dynamic, each, hook, isSafeInterfaceName, isSafeMac, SYN, UNTAGGED_ONLY } from './rule-parts.js';
import { CARRIED, flowRules, HELD_FROM_LAN, HELD_FROM_WAN, inetTable } from './ruleset.js';
import { type RulesetOptions, TABLE_NAME, watch } from './ruleset.js';
import { captureChain, FROM_CHECK } from './self-check/rules.js';

/** It has no owner, and so outlives the process. */
export const RETURN_TABLE = 'wanopt_return';

export interface ArmDevice {
  name: string;
  mac: string;
}

export interface ArmRulesOptions extends ArmDevice, Pick<RulesetOptions, 'listenerPorts'> {
  trackPort: number | undefined;
}

const NOT_REDIRECTED = [
  'meta pkttype != host accept',
  `${UNTAGGED_ONLY} accept`,
  'fib daddr type { local, broadcast, multicast, anycast } accept',
  'ip6 daddr fe80::/10 accept',
  // An offer of DHCP is for an address that is not yet this host's.
  'ip frag-off & 0x1fff == 0 udp dport 68 accept',
  // Or two appliances could hand a stray packet of one of them to and fro for ever.
  'fib saddr type local accept',
];

function handBack({ name, mac }: ArmDevice): string {
  if (!isSafeInterfaceName(name) || !isSafeMac(mac)) throw new RangeError('a name is not fit for a rule');
  return `ether daddr set ether saddr ether saddr set ${mac} fwd to "${name}"`;
}

/** All that is needed for traffic to pass. It replaces any earlier table at one stroke. */
export function returnRules(device: ArmDevice): string {
  const rules = [`meta mark ${MARK.diverted} accept`, ...NOT_REDIRECTED, handBack(device)];
  const table = `table netdev ${RETURN_TABLE}`;
  const chain = hook('hand_back', `ingress device "${device.name}"`, -100, rules);
  return `add ${table}; delete ${table}; ${block(table, [chain])}`;
}

function netdevTable(options: ArmRulesOptions): string[] {
  const { name, trackPort } = options;
  const ingress = `ingress device "${name}"`;
  const tracking = `${SYN} tcp dport ${trackPort} fib daddr type local ${FLAG_KEY} != @tracked drop`;
  return [
    ...flowRules(),
    dynamic('set tracked', 'typeof meta mark', `${TRACKED_MS}ms`, 16),
    ...each(({ n, address }) => block(`set own${n}`, [`type ${address}`, 'flags interval', 'auto-merge'])),
    ...['taken', 'handed_back'].map((counter) => block(`counter ${counter}`, [])),

    block('chain divert', [`meta mark set ${MARK.diverted}`, `${FROM_CHECK} accept`, 'counter name taken accept']),
    block('chain carried', CARRIED),
    block('chain from_lan', [...HELD_FROM_LAN, ...watch('lan')]),
    block('chain from_wan', [...HELD_FROM_WAN, ...watch('wan')]),
    // A hung process's listener would still accept.
    ...(trackPort ? [hook('track', ingress, -210, [tracking])] : []),
    hook('sort', ingress, -200, [
      ...NOT_REDIRECTED,
      ...each(({ n, laterFragment, datagram }) => [
        `${laterFragment} ${datagram} @fragments${n} goto divert`,
        `${laterFragment} accept`,
      ]),
      ...each(({ n, forth }) => `tcp flags & (syn | ack) != syn ${forth} @flows${n} goto carried`),
      `${FROM_CHECK} drop`,
      // There is one port, so addresses tell the direction. One site's subnet may lie within another's.
      ...each(({ n, ip }) => [
        `${ip} daddr @own${n} ${ip} saddr != @own${n} goto from_wan`,
        `${ip} daddr @nets${n} goto from_lan`,
        `${ip} saddr @nets${n} goto from_wan`,
      ]),
      'goto from_lan',
    ]),
    // The table that has no owner could be flushed by anyone, so this one does not rely on it.
    hook('hand_back', ingress, -190, [
      `meta mark ${MARK.diverted} accept`,
      ...NOT_REDIRECTED,
      `counter name handed_back ${handBack(options)}`,
    ]),

    block('chain from_socket', [
      'tcp flags & rst != 0 accept',
      ...each(({ n, forth }) => `${SYN} ${forth} @passing${n} drop`),
      ...each(({ n, back }) => `update @flows${n} { ${back} }`),
    ]),
    hook('output', `egress device "${name}"`, -200, [
      `meta mark ${MARK.socket} goto from_socket`,
      ...INSTRUCTIONS,
      `meta mark ${MARK.heartbeat} update @tracked { ${FLAG_KEY} } drop`,
      `meta mark ${MARK.passToWan} goto forget`,
      `meta mark ${MARK.passToLan} goto pass_to_lan`,
      `meta mark ${MARK.memo} jump memo`,
      `meta mark { ${MARK.memo}, ${MARK.shed}, ${MARK.awaiting} } drop`,
    ]),
    captureChain('lan', name),
  ];
}

/** One line, which nft applies whole or not at all. */
export function armRules(options: ArmRulesOptions): string {
  return Object.entries({ netdev: netdevTable(options), inet: inetTable(options) })
    .map(([family, rules]) => block(`table ${family} ${TABLE_NAME}`, ['flags owner', ...rules]))
    .join('; ');
}
