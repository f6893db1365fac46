/** The checks of `wanopt doctor` that look at this host and its cables. */
import { formatHostPort, splitFault } from '@wanopt/config/plain';
import { type Cabling, describeLacks, droppingChains, inspect, routesOf, sysctl, wayOut } from '@wanopt/intercept';
import { lackingKernelFeatures, lackingPrivilegeOrTools, type Placement, Shaper } from '@wanopt/intercept';
import type { JumboState } from '@wanopt/intercept';
import type { BridgeStatus, Finding, FlowRecord, OneArmedStatus, PathFault } from '../commands.js';
import { examineLinkState } from '../link-state/findings.js';
import { examineArm } from '../one-armed/findings.js';

const MAX_FLOWS_EXAMINED = 20_000;

export interface PathSubject {
  /** Why this host cannot run the self-check: the cause, then the remedy. */
  selfCheckLack: string | undefined;
  jumboFrames: JumboState;
}

export interface Subject {
  path: PathSubject;
  bridge: BridgeStatus | undefined;
  oneArmed: OneArmedStatus | undefined;
  peers: { name: string; host: string }[];
  flows: Iterable<FlowRecord>;
  /** What this site serves. */
  served: string[];
}

const ok = (check: Finding['check'], detail: string): Finding => ({ check, level: 'ok', detail });

function finding(check: Finding['check'], level: Finding['level'], fault: string): Finding {
  const { cause, remedy } = splitFault(fault);
  return { check, level, detail: cause, remedy };
}

/** What is lacking is a problem only if a bridge is wanted: forwards need none of it. */
export async function examineHost(wantsBridge: boolean, placement: Placement = 'bridge'): Promise<Finding[]> {
  const what = placement === 'arm' ? 'the one-armed mode' : 'a bridge';
  const level = wantsBridge ? 'problem' : 'warning';
  const privilege = lackingPrivilegeOrTools();
  if (privilege.length) {
    const { cause, remedy } = describeLacks(privilege, placement);
    return [{ check: 'capabilities', level, detail: cause, remedy }];
  }
  const features = await lackingKernelFeatures(placement);
  const { cause, remedy } = describeLacks(features, placement);
  const findings: Finding[] = [
    ok('capabilities', `it has the privilege and the tools for ${what}`),
    features.length ? { check: 'kernel', level, detail: cause, remedy } : ok('kernel', `it has all that ${what} needs`),
  ];
  if (!sysctl('net/ipv4/tcp_available_congestion_control')?.includes('bbr')) {
    const detail = 'BBR is not loaded, so lanes are slow on a link with loss';
    findings.push({ check: 'kernel', level: 'warning', detail, remedy: 'Run `modprobe tcp_bbr`.' });
  }
  return findings;
}

export async function examine(subject: Subject): Promise<Finding[]> {
  const { bridge, oneArmed } = subject;
  if (oneArmed) {
    const checks = [
      examineHost(true, 'arm'),
      examineArm(oneArmed),
      routes(oneArmed.interface, subject.served),
      firewall(),
    ];
    return [...(await Promise.all(checks)).flat(), ...selfCheck(oneArmed, subject.path), symmetry(subject.flows)];
  }
  const findings = await examineHost(bridge !== undefined);
  if (!bridge) return [...findings, ok('bridge', 'it is not enabled, so only forwards and SOCKS carry traffic')];
  findings.push(
    bridge.fault && !bridge.pathFaults
      ? finding('bridge', 'problem', bridge.fault)
      : ok('bridge', `${bridge.name} joins ${bridge.lan} (LAN) and ${bridge.wan} (WAN)`),
  );
  const cabling = await inspect(bridge).catch(() => undefined);
  if (!cabling?.bridge) return findings;
  return [
    ...findings,
    ...(await cables(cabling, subject.peers, bridge.linkState?.held?.port)),
    examineLinkState(bridge.linkState),
    await routes(cabling.bridge.ifname, subject.served),
    await firewall(),
    ...selfCheck(bridge, subject.path),
    ...forwarding(bridge, subject.path),
    symmetry(subject.flows),
    portMtu(cabling, subject.path.jumboFrames),
    await shaping(bridge),
  ];
}

type CheckedStatus = Pick<OneArmedStatus, 'fault' | 'pathFaults'>;

function problems(check: Finding['check'], code: PathFault['code'], { pathFaults = [] }: CheckedStatus): Finding[] {
  return pathFaults
    .filter((fault) => fault.code === code)
    .map(({ cause, remedy }) => ({ check, level: 'problem', detail: cause, remedy }));
}

function selfCheck(status: CheckedStatus, { selfCheckLack }: PathSubject): Finding[] {
  const found = problems('self-check', 'diversion-failed', status);
  if (selfCheckLack) {
    const fault = `only real handshakes show whether connections can be diverted, since the self-check cannot run: ${selfCheckLack}`;
    return [...found, finding('self-check', 'warning', fault)];
  }
  return found.length || status.fault ? found : [ok('self-check', 'no test connection or real handshake is failing')];
}

function forwarding(status: CheckedStatus, { selfCheckLack }: PathSubject): Finding[] {
  const found = problems('forwarding', 'forwarding-blocked', status);
  if (found.length || selfCheckLack || status.fault) return found;
  return [ok('forwarding', 'nothing is seen to stop connections that pass')];
}

async function cables({ lan, wan, bridge }: Cabling, peers: Subject['peers'], heldPort?: string): Promise<Finding[]> {
  const dead = [lan, wan].filter(({ ifname, flags }) => ifname !== heldPort && !flags.includes('LOWER_UP'));
  const findings = dead.map(({ ifname }): Finding => ({
    check: 'cables',
    level: 'problem',
    detail: `${ifname} has no link`,
    remedy: 'Check its cable.',
  }));
  for (const { name, host } of peers) {
    const way = await wayOut(host, bridge);
    if (way?.port === wan.ifname) findings.push(ok('cables', `${name} is behind the WAN port`));
    else if (way?.port === lan.ifname) {
      findings.push({
        check: 'cables',
        level: 'problem',
        detail: `the way to ${name}, by ${way.hop}, is behind the LAN port: LAN and WAN are swapped`,
        remedy: `Swap the cables, or run \`wanopt bridge enable --lan ${wan.ifname} --wan ${lan.ifname}\`.`,
      });
    }
    if (way?.mtu && way.mtu < wan.mtu) {
      const detail = `the path to ${name} carries packets of only ${way.mtu} bytes; the lane has adapted`;
      findings.push({
        check: 'mtu',
        level: 'warning',
        detail,
        remedy: 'Nothing need be done if the WAN is meant to be so.',
      });
    }
  }
  return findings;
}

async function routes(bridge: string, served: string[]): Promise<Finding> {
  const own = (await routesOf('main')).filter(({ dev, dst }) => dev === bridge && !dst.startsWith('fe80:'));
  const families = [...new Set(served.map((subnet) => (subnet.includes(':') ? 6 : 4)))];
  const lacking = (families.length ? families : [4]).filter(
    (n) => !own.some(({ family, gateway }) => family === `-${n}` && gateway),
  );
  if (!lacking.length) return ok('routes', `${bridge} has a gateway`);
  return {
    check: 'routes',
    level: 'warning',
    detail: `${bridge} has no ${lacking.map((n) => `IPv${n}`).join(' or ')} gateway, so at most the hosts on its own subnets are optimized`,
    remedy: `Give ${bridge} an address on the subnet of the WAN's router, and a default route by that.`,
  };
}

async function firewall(): Promise<Finding> {
  const chains = await droppingChains().catch(() => []);
  if (!chains.length) return ok('firewall', 'no chain drops by default what comes to or from this host');
  return {
    check: 'firewall',
    level: 'warning',
    detail: `carried connections pass through ${chains.join(', ')}, where the default is to drop`,
    remedy: 'Have each accept `meta mark 0x77a00001-0x77a00006`.',
  };
}

function symmetry(flows: Iterable<FlowRecord>): Finding {
  const servers = new Set<string>();
  let examined = 0;
  for (const { reason, server } of flows) {
    if (reason === 'one-way') servers.add(formatHostPort(server));
    if (++examined === MAX_FLOWS_EXAMINED) break;
  }
  if (!servers.size) return ok('symmetry', 'no recent connection was seen in one direction only');
  return {
    check: 'symmetry',
    level: 'problem',
    detail: `routes are asymmetric: one direction goes around an appliance for ${[...servers].slice(0, 3).join(', ')}`,
    remedy:
      'Route both directions through the appliance at each site, or have each router redirect to a one-armed one. Until then these connections pass unoptimized.',
  };
}

function portMtu({ lan, wan }: Cabling, jumboFrames: JumboState): Finding {
  if (lan.mtu === wan.mtu && jumboFrames && 'raisedTo' in jumboFrames) {
    return {
      check: 'mtu',
      level: 'warning',
      detail: `the neighbours send jumbo frames, so wanopt has raised the MTU of both ports to ${jumboFrames.raisedTo}`,
      remedy: "Set that MTU in this host's network settings too, or such frames are lost again after a reboot.",
    };
  }
  if (lan.mtu === wan.mtu) return ok('mtu', `both ports carry ${lan.mtu} bytes`);
  return {
    check: 'mtu',
    level: 'problem',
    detail: `${lan.ifname} carries ${lan.mtu} bytes and ${wan.ifname} ${wan.mtu}, and a bridge silently drops what does not fit`,
    remedy: 'Give both ports the MTU of the cable that they replace.',
  };
}

async function shaping({ shaping, wan }: BridgeStatus): Promise<Finding> {
  const fault = shaping ? shaping.fault : await Shaper.lack();
  if (!fault) return ok('shaping', shaping ? `HTB shapes ${wan}` : 'it is off, or no rate is known');
  return finding('shaping', shaping ? 'problem' : 'warning', fault);
}
