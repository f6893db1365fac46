import type { DataPlaneStatus, PeerStatus } from '@wanopt/agent';
import { formatHostPort, type PeerView, type RepositoryView, type StatusView } from '@wanopt/config';
import type { Control } from '../control.js';
import { revisionOf } from '../refusals.js';
import type { Services } from '../services.js';
import { sharingAlarms } from '../services/sharing-alarms.js';
import { certificateAlarms } from './certificate.js';
import { drainAlarms } from './drain.js';
import { failoverAlarms, failoverView } from './failover.js';

/** What is known of a peer whose thread is stuck, or is being replaced. */
const UNHEARD: Omit<PeerStatus, 'pairId'> = {
  ...{ state: 'down', cause: 'its thread here does not answer', remote: undefined, rttMs: undefined, inline: false },
  ...{ maxSegmentBytes: undefined, compression: 'off', congestionControl: undefined, bytes: { lan: 0, wan: 0 } },
  counters: undefined,
  links: [],
  repository: {
    state: 'locked',
    fault: undefined,
    isSlow: false,
    segments: 0,
    diskBytes: 0,
    indexBytes: 0,
    damagedPages: 0,
  },
};

export async function peerViews(control: Control, live?: DataPlaneStatus): Promise<PeerView[]> {
  const { peers } = live ?? (await control.plane.status());
  const statuses = new Map(peers.map(({ pairId, ...status }) => [pairId, status]));
  return control.peers.map(({ pairId, name, address, fingerprints, subnets }) => {
    const { remote, ...status } = statuses.get(pairId) ?? UNHEARD;
    // A peer is shown as up only once the subnets that it announced are routed.
    if (control.isArriving(pairId)) Object.assign(status, { state: 'down', cause: 'connecting' });
    const node = status.state === 'down' ? control.nodeServing(pairId) : undefined;
    return {
      name,
      address: address ?? (remote && formatHostPort(remote)),
      isDialled: address !== null,
      ...status,
      ...(node !== undefined && { node, cause: `the node ${node} serves it` }),
      counters: status.counters && { ...status.counters },
      fingerprint: fingerprints.at(-1)!,
      subnets,
      revision: revisionOf([pairId, address]),
    };
  });
}

function fill(control: Control, peers: PeerView[]): StatusView['repository'] {
  return {
    usedBytes: peers.reduce((sum, peer) => sum + peer.repository.diskBytes, 0),
    limitBytes: control.settings['repository.size'],
  };
}

export async function status(services: Services): Promise<StatusView> {
  const { control, version, health, history, keys, rollover, scrubber } = services;
  const live = await control.plane.status();
  const at = new Date().toISOString();
  const peers = await peerViews(control, live);
  const { settings } = control;
  const channels = live.channels.flatMap(({ pairId, ...channel }) => {
    const peer = control.state.peerName(pairId);
    return peer === undefined ? [] : { peer, ...channel };
  });
  const bridge = live.bridge ?? null;
  const { lanBytes, wanBytes, ...counters } = live.totals;
  return {
    name: control.site.name,
    version,
    fingerprint: control.fingerprint,
    tunnel: settings['tunnel.listen'],
    admin: settings['admin.listen'],
    at,
    uptimeSeconds: Math.floor(process.uptime()),
    peers,
    bytes: { lan: lanBytes, wan: wanBytes },
    bridge,
    oneArmed: live.oneArmed ?? null,
    failover: failoverView(live),
    channels,
    flows: control.plane.flowCount,
    isDraining: control.plane.isDraining,
    repository: fill(control, peers),
    counters,
    pendingChanges: services.confirmations.views(),
    proposals: services.reach.openCount,
    alarms: [
      ...control.alarms(),
      ...health.alarms(live, peers),
      ...sharingAlarms({ peers, channels, bridge }, live.linksFault),
      ...services.nodes.alarms(),
      ...services.reach.alarms(),
      ...failoverAlarms(live, control),
      ...drainAlarms(control),
      ...keys.alarms(),
      ...services.authority.alarms(),
      ...services.tlsClients.alarms(),
      ...scrubber.alarms(),
      ...rollover.alarms(),
      ...services.stateGuard.alarms(),
      ...history.alarms(),
      ...services.confirmations.alarms(),
      ...services.follower.alarms(),
      ...services.hub.alarms(),
      ...certificateAlarms(control.state),
    ],
  };
}

export async function repository({ control, keys, scrubber }: Services): Promise<RepositoryView> {
  const peers = await peerViews(control);
  return {
    ...fill(control, peers),
    keys: keys.view(),
    peers: peers.map(({ name, repository }) => ({ name, ...repository })),
    isScrubbing: scrubber.isScrubbing,
    scrubs: scrubber.results(),
  };
}
