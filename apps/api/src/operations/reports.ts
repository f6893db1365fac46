import type { DataPlaneStatus } from '@wanopt/agent';
import { formatHostPort, readSettings } from '@wanopt/config';
import type { Control } from '../control.js';
import { listenAlarm } from '../listening.js';
import type { Alarm, PeerView, StatusView } from '../views.js';

export async function peerViews(control: Control, live?: DataPlaneStatus): Promise<PeerView[]> {
  const { peers } = live ?? (await control.plane.status());
  // In turn, so that a peer is shown as up only once the subnets that it announced are routed.
  const records = await control.inTurn(() => control.state.peers());
  return records.flatMap(({ pairId: id, name, address, fingerprint, subnets }) =>
    peers.flatMap(({ pairId, remote, ...status }) =>
      pairId === id
        ? { name, address: address ?? (remote && formatHostPort(remote)), ...status, fingerprint, subnets }
        : [],
    ),
  );
}

export async function status(control: Control, version: string): Promise<StatusView> {
  const live = await control.plane.status();
  const peers = await peerViews(control, live);
  const settings = readSettings(control.state.settings());
  const { lanBytes, wanBytes, ...counters } = live.totals;
  return {
    name: control.site.name,
    version,
    fingerprint: control.plane.fingerprint,
    tunnel: settings['tunnel.listen'],
    admin: settings['admin.listen'],
    uptimeSeconds: Math.floor(process.uptime()),
    peers,
    bytes: { lan: lanBytes, wan: wanBytes },
    bridge: live.bridge ?? null,
    flows: control.plane.flowCount,
    repository: {
      usedBytes: peers.reduce((sum, peer) => sum + peer.repository.diskBytes, 0),
      limitBytes: settings['repository.size'],
    },
    counters,
    alarms: [
      ...live.listenFailures.map(({ entrance, code }) => listenAlarm(formatHostPort(entrance.listen), code)),
      ...bridgeAlarms(live.bridge?.fault),
      ...peers.flatMap(peerAlarms),
    ],
  };
}

function bridgeAlarms(fault: string | undefined): Alarm[] {
  const [cause, ...remedy] = fault?.split('. ') ?? [];
  return cause ? [{ code: 'bridge-inactive', cause, remedy: remedy.join('. ') }] : [];
}

function peerAlarms({ name, state, cause, repository }: PeerView): Alarm[] {
  const alarms: Alarm[] = [];
  if (state === 'down') {
    const remedy = 'Check that it runs, still has this appliance as a peer, and that the WAN is up.';
    alarms.push({ code: 'peer-down', cause: `${name} is down: ${cause}`, remedy });
  }
  if (repository.fault) {
    alarms.push({
      code: 'repository-unusable',
      cause: `nothing new is stored for ${name}: ${repository.fault}`,
      remedy: 'Free or mend the disk. Traffic goes on meanwhile, and storing resumes by itself.',
    });
  }
  return alarms;
}
