/** How this box stands in its failover pair, for people. */
import type { DataPlaneStatus } from '@wanopt/agent';
import { type Alarm, type DoctorView, type FailoverView, parseHostPort } from '@wanopt/config';
import type { Control } from '../control.js';
import { faultAlarms } from '../services/sharing-alarms.js';

const RESTORED_LINGER_MS = 600_000;

type Member = NonNullable<DataPlaneStatus['failover']['member']>;

function twinOf({ state, twin, twinClaims }: Member): FailoverView['twin'] {
  if (state !== 'active' && twinClaims) return 'active';
  if (!twin) return 'unheard';
  return twin.isReady && twin.heardOn.length === 2 ? 'ready' : 'unready';
}

export function failoverView({ failover: { member } }: DataPlaneStatus): FailoverView | null {
  if (!member) return null;
  const { state, since, rank, addresses, routerId, bridge, lan, wan, takeovers, keepalived } = member;
  return { state, since, rank, addresses, routerId, bridge, lan, wan, takeovers, keepalived, twin: twinOf(member) };
}

function unreadiness({ keepalived, deadPorts }: Member): Omit<Alarm, 'code'> | undefined {
  if (deadPorts.length) return { cause: `${deadPorts.join(' and ')} has no link`, remedy: 'Check the cable.' };
  if (keepalived === 'running') return undefined;
  const cause = keepalived === 'hung' ? 'keepalived hangs' : 'keepalived does not run';
  return { cause, remedy: 'Run `systemctl restart keepalived`.' };
}

function twinTrouble({ twin, state }: Member): Omit<Alarm, 'code'> | undefined {
  const there = 'Run `wanopt doctor` on the other box.';
  if (!twin) {
    const cause = state === 'active' ? 'no standby is heard' : 'wanopt on the other box is not heard';
    return { cause, remedy: 'Check that the other box is on and cabled, and that wanopt runs there.' };
  }
  if (twin.heardOn.length < 2) {
    const side = twin.heardOn[0] === 'lan' ? 'WAN' : 'LAN';
    const remedy =
      `Check both boxes' ${side} cables, and that their switch lets the two ports reach each other. ` +
      'If traffic has stopped, run `systemctl stop keepalived` on the active box.';
    return { cause: `the other box is not heard on the ${side}'s side`, remedy };
  }
  if (!twin.isReady) return { cause: 'the other box cannot take over', remedy: there };
  return twin.isFit ? undefined : { cause: "the other box's bridge is not enabled, or does not work", remedy: there };
}

/** Each is a cause and its remedy. */
function* misfits(member: Member, { bridge }: DataPlaneStatus, { settings, state }: Control): Iterable<string> {
  const { rank, twin, lan, wan, addresses } = member;
  if (twin?.isPrimary === (rank === 'primary'))
    yield `both boxes are set up as the ${rank}. Run \`wanopt failover enable\` with the other --role on one of them.`;
  if (bridge?.lan !== lan || bridge.wan !== wan)
    yield `the bridge is not enabled between the gate's ports. Run \`wanopt bridge enable --lan ${lan} --wan ${wan}\`.`;
  if (!state.nodes.others().length)
    yield 'the two boxes are not one site yet. Run `wanopt node invite` on the one with the peers, and `wanopt node join` on the other.';
  const { host, port } = parseHostPort(settings['tunnel.listen']);
  const hasIpv4 = addresses.some((address) => !address.includes(':'));
  if (host !== '::' && (host !== '0.0.0.0' || !hasIpv4))
    yield `the tunnel does not listen on both the virtual address and this box's own. Run \`wanopt set tunnel.listen ${hasIpv4 ? '0.0.0.0' : '[::]'}:${port}\`.`;
}

export function failoverAlarms(live: DataPlaneStatus, control: Control): Alarm[] {
  const { member, fault, restoredAtMs = -Infinity } = live.failover;
  const alarms = faultAlarms({ code: 'failover-gate', fault });
  if (performance.now() - restoredAtMs < RESTORED_LINGER_MS) {
    alarms.push({
      code: 'failover-gate',
      cause: 'another program removed the gate, and it was put back',
      remedy: "Have the firewall flush only its own tables, or end its file with an include of the gate's.",
    });
  }
  if (!member) return alarms;
  const [own, other] = [unreadiness(member), member.isSettling ? undefined : twinTrouble(member)];
  if (own) alarms.push({ code: 'failover-unready', ...own, cause: `this box cannot forward: ${own.cause}` });
  else if (other) alarms.push({ code: 'failover-alone', ...other });
  if (member.isDisputed) {
    alarms.push({
      code: 'failover-split',
      cause: "keepalived is master on both boxes, since they do not hear each other's VRRP; only the primary forwards",
      remedy:
        "Let IP protocol 112 through the WAN's switch and both firewalls, and give both the same router id and virtual addresses.",
    });
  }
  if (member.state === 'standby' && !member.twinClaims && !member.isSettling && !member.deadPorts.length) {
    alarms.push({
      code: 'failover-no-master',
      cause: 'keepalived is master on neither box, so nothing crosses',
      remedy: 'Run `systemctl restart keepalived`, and let the firewall send IP protocol 112.',
    });
  }
  const faults = [...misfits(member, live, control)];
  return [...alarms, ...faults.flatMap((misfit) => faultAlarms({ code: 'failover-misfit', fault: misfit }))];
}

export function failoverFindings(live: DataPlaneStatus, control: Control): DoctorView['findings'] {
  const [check, view] = ['failover', failoverView(live)];
  const alarms = failoverAlarms(live, control);
  if (alarms.length) return alarms.map(({ cause, remedy }) => ({ check, level: 'problem', detail: cause, remedy }));
  return view
    ? [{ check, level: 'ok', detail: `this box, the ${view.rank}, is ${view.state}; the other is ${view.twin}` }]
    : [];
}
