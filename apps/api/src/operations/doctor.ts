import type { Finding } from '@wanopt/agent';
import type { DoctorView, PeerView } from '@wanopt/config';
import type { Control } from '../control.js';
import { reachFindings } from '../reach/findings.js';
import { sharingAlarms } from '../services/sharing-alarms.js';
import { drainFindings } from './drain.js';
import { failoverFindings } from './failover.js';
import { peerViews } from './status.js';

export async function doctor(control: Control): Promise<DoctorView> {
  const live = await control.plane.status();
  const peers = await peerViews(control, live);
  const whereabouts = control.state.peers().flatMap(({ pairId, name }) => {
    const host = live.peers.find((peer) => peer.pairId === pairId)?.remote?.host;
    return host ? { name, host } : [];
  });
  const findings: DoctorView['findings'] = await control.plane.examine(whereabouts);
  findings.push(...failoverFindings(live, control), ...drainFindings(control));
  // A standby has no lanes.
  for (const peer of control.plane.isStandby ? [] : peers)
    findings.push(reach(peer, (live.bridge ?? live.oneArmed) !== undefined), ...blackHole(peer));
  for (const { cause, remedy } of sharingAlarms({ peers, channels: [], bridge: null }, live.linksFault))
    findings.push({ check: 'links', level: 'problem', detail: cause, remedy });
  if (!peers.length) {
    const remedy = 'Run `wanopt invite` on one appliance, and `wanopt join` on the other.';
    findings.push({ check: 'peer', level: 'warning', detail: 'there is no peer', remedy });
  }
  return { findings: [...findings, ...reachFindings(control)] };
}

function reach(
  { name, state, cause, address, rttMs = 0, inline, blockedVersions = [], subnets, node }: PeerView,
  hasBridge: boolean,
): Finding {
  const check = 'peer';
  if (node !== undefined) return { check, level: 'ok', detail: `${name} is served by the node ${node}` };
  if (state === 'down') {
    const remedy = `Check that it runs, and that TCP ${address ? `to ${address}` : "from it to this appliance's tunnel port"} is let through.`;
    return { check, level: 'problem', detail: `${name} is down: ${cause}`, remedy };
  }
  if (hasBridge && !inline) {
    const detail = `${name} is up, but its bridge takes no connections, and no router redirects any`;
    return {
      check,
      level: 'problem',
      detail,
      remedy: 'Run `wanopt bridge enable` there, or `wanopt doctor` if it is enabled: it may be draining.',
    };
  }
  const blocked = blockedVersions.find((version) => subnets.some((cidr) => cidr.includes(':') === (version === 6)));
  if (hasBridge && blocked) {
    const detail = `${name} is up, but cannot connect to its site's servers over IPv${blocked}, so those connections pass`;
    return { check, level: 'problem', detail, remedy: 'Run `wanopt doctor` there.' };
  }
  if (hasBridge && !subnets.length) {
    const detail = `${name} is up, but serves no subnet, so no connection to its site is optimized`;
    return { check, level: 'warning', detail, remedy: 'Run `wanopt subnet add` there.' };
  }
  return { check, level: 'ok', detail: `${name} is up at ${address}, ${rttMs.toFixed(1)} ms away` };
}

function blackHole({ name, maxSegmentBytes }: PeerView): Finding[] {
  if (!maxSegmentBytes) return [];
  return [
    {
      check: 'mtu',
      level: 'warning',
      detail: `the path to ${name} drops large packets without an ICMP error; the lane now sends ${maxSegmentBytes} bytes at most`,
      remedy:
        'Let ICMP "too big" through on the WAN, or have its routers clamp the MSS: unoptimized traffic stalls too.',
    },
  ];
}
