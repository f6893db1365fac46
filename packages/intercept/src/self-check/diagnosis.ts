/** Names the likely cause of a probe that fails. The self-check does not depend on this list being complete. */
import type { Link } from '../links.js';
import { MARK, TABLE } from '../marks.js';
import type { IpVersion } from '../ip-version.js';
import { legacyTables, sysctl } from '../survey.js';
import { query, run } from '../tools.js';
import type { InjectedPorts } from './injector.js';
import type { Culprit, Trace } from './trace.js';

export interface Diagnosis {
  cause: string;
  remedy: string;
}

export interface FailedPath {
  /** `diversion` is the way between the LAN and this appliance's sockets; `forwarding` is the way across the bridge. */
  path: 'diversion' | 'forwarding';
  version: IpVersion;
  /** The bridge, or the one arm. */
  device: string;
  ports: InjectedPorts;
  lanHost: string;
  farHost: string;
}

type Suspect = (failed: FailedPath) => Promise<Diagnosis | undefined> | Diagnosis | undefined;

const OWN_MARKS = '`meta mark 0x77a00001-0x77a00006`';
const bridgeSysctl = (version: IpVersion): string => `bridge-nf-call-ip${version === 6 ? '6' : ''}tables`;

function bridgedTrafficRemedy({ version, device }: FailedPath, effect: Culprit['effect'] = 'drops'): string {
  const command = `ip${version === 6 ? '6' : ''}tables -I FORWARD -i ${device} -o ${device} -j ACCEPT`;
  const otherWay =
    effect === 'drops'
      ? `accept what crosses the bridge, as with \`${command}\``
      : 'have that rule leave bridged frames alone';
  return (
    `The IP firewall sees bridged frames because net.bridge.${bridgeSysctl(version)} is 1, as Docker sets it. ` +
    `Set that to 0, or ${otherWay}.`
  );
}

function firewallDiagnosis(failed: FailedPath, { chain, rule, effect }: Culprit): Diagnosis {
  const [family, table, name] = chain;
  const what = rule ? `the rule \`${rule}\` in` : 'the policy of';
  const cause = `${what} the firewall's chain ${name} (table ${family} ${table}) ${effect} their packets`;
  if (failed.path === 'forwarding') {
    const isIpFirewall = family !== 'bridge' && family !== 'netdev';
    return {
      cause,
      remedy: isIpFirewall ? bridgedTrafficRemedy(failed, effect) : 'Have that chain accept what crosses the bridge.',
    };
  }
  const exemption = `Have that chain first accept ${OWN_MARKS}, which are wanopt's packets.`;
  const isReversePathFilter = /\bfib saddr\b/.test(rule ?? '') && failed.version === 6;
  return {
    cause,
    remedy: isReversePathFilter ? `${exemption} With firewalld, set IPv6_rpfilter=no instead.` : exemption,
  };
}

const links: Suspect = async ({ path, device, ports }) => {
  const all = await query<Link>('ip', '-details', 'link');
  const names = path === 'forwarding' ? [device, ports.lan, ports.wan] : ['lo', device, ports.lan];
  for (const { ifname, flags, linkinfo } of all.filter(({ ifname }) => names.includes(ifname))) {
    const { state = 'forwarding', isolated, locked } = linkinfo?.info_slave_data ?? {};
    if (!flags.includes('UP')) return { cause: `${ifname} is down`, remedy: `Run \`ip link set ${ifname} up\`.` };
    if (state !== 'forwarding') {
      const remedy = 'Check its cable. With STP, allow it half a minute.';
      return { cause: `the bridge's port ${ifname} is in the state ${state}`, remedy };
    }
    const flag = locked ? 'locked' : isolated && path === 'forwarding' && 'isolated';
    if (flag)
      return {
        cause: `the bridge's port ${ifname} is ${flag}`,
        remedy: `Run \`bridge link set dev ${ifname} ${flag} off\`.`,
      };
  }
  if (!all.find(({ ifname }) => ifname === device)?.linkinfo?.info_data?.vlan_filtering) return undefined;
  const remedy = 'Give both ports and the bridge the same untagged VLAN, or turn vlan_filtering off.';
  return { cause: `${device} filters VLANs`, remedy };
};

const ipv6Disabled: Suspect = ({ version, device }) => {
  const name = version === 6 && ['lo', device].find((each) => sysctl(`net/ipv6/conf/${each}/disable_ipv6`) === '1');
  return name
    ? { cause: `IPv6 is disabled on ${name}`, remedy: `Set net.ipv6.conf.${name}.disable_ipv6 to 0.` }
    : undefined;
};

const connectionTracking: Suspect = () => {
  const used = Number(sysctl('net/netfilter/nf_conntrack_count'));
  const limit = Number(sysctl('net/netfilter/nf_conntrack_max'));
  if (!(limit > 0 && used >= 0.99 * limit)) return undefined;
  return { cause: 'the table of tracked connections is full', remedy: 'Raise net.netfilter.nf_conntrack_max.' };
};

const routingRules: Suspect = async ({ path, version, device, lanHost, farHost }) => {
  if (path === 'forwarding') return undefined;
  const routeTo = async (...words: string[]): Promise<{ type?: string; dev?: string } | undefined> =>
    (await query<object>('ip', `-${version}`, 'route', 'get', ...words).catch(() => []))[0];
  const inward = await routeTo(farHost, 'from', lanHost, 'iif', device, 'mark', String(MARK.diverted));
  const outward = await routeTo(lanHost, 'mark', String(MARK.socket));
  if (inward?.type === 'local' && outward?.dev === device) return undefined;
  const listed = (await run('ip', [`-${version}`, 'rule', 'show'])).split('\n');
  const earlier = listed.filter((line) => parseInt(line) < TABLE.diverted && !/^0:\s+from all lookup local/.test(line));
  if (!earlier.length) return undefined;
  const named = earlier.slice(0, 3).map((line) => `\`${line.replace(/\s+/g, ' ').trim()}\``);
  return {
    cause: `a routing rule ahead of wanopt's sends their packets elsewhere: ${named.join(', ')}`,
    remedy: `Give that rule a priority above ${TABLE.socket}.`,
  };
};

const trafficControl: Suspect = async ({ device, ports }) => {
  for (const name of new Set([ports.lan, ports.wan ?? device, device, 'lo'])) {
    for (const direction of ['ingress', 'egress']) {
      if (!(await run('tc', ['filter', 'show', 'dev', name, direction])).trim()) continue;
      const remedy = `See \`tc filter show dev ${name} ${direction}\`, and remove what drops or redirects them.`;
      return { cause: `the likely cause is a tc filter on ${name}`, remedy };
    }
  }
  return undefined;
};

/** Its rules cannot be traced, so it is only the last suspect. */
const legacyFirewall: Suspect = (failed) => {
  const { path, version } = failed;
  if (!legacyTables(version)) return undefined;
  const command = `ip${version === 6 ? '6' : ''}tables-legacy-save`;
  const cause = `the likely cause is a rule or a policy that \`${command}\` lists`;
  if (path === 'diversion') return { cause, remedy: 'Have its chains accept the marks 0x77a00001 to 0x77a00006.' };
  return sysctl(`net/bridge/${bridgeSysctl(version)}`) === '1'
    ? { cause, remedy: bridgedTrafficRemedy(failed) }
    : undefined;
};

const SUSPECTS = [links, ipv6Disabled, connectionTracking, routingRules, trafficControl, legacyFirewall];

/** Undefined if nothing is found. It never rejects. */
export async function diagnose(failed: FailedPath, trace: Trace | undefined): Promise<Diagnosis | undefined> {
  const culprit = await trace?.culprit(
    failed.path === 'forwarding' ? ['forward'] : ['accept', 'connect'],
    failed.version,
  );
  if (culprit) return firewallDiagnosis(failed, culprit);
  for (const suspect of SUSPECTS) {
    const diagnosis = await Promise.resolve(suspect(failed)).catch(() => undefined);
    if (diagnosis) return diagnosis;
  }
  return undefined;
}
