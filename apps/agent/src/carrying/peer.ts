import { setTimeout as sleep } from 'node:timers/promises';
import type { HostPort } from '@wanopt/config/plain';
import type { IpVersion } from '@wanopt/intercept';
import type { PairRepository } from '@wanopt/repository';
import {
  type FlowMemory,
  type ResetReason,
  type Route,
  systemClock,
  type ThreadLoad,
  Tunnel,
  type Trust,
  type TunnelSettings,
} from '@wanopt/tunnel';
import type { DataPlaneEvent, KnownIdentity, PeerCall, PeerPolicy, PeerStatus, PeerWays, Policy } from '../commands.js';
import type { ProbeResult } from '../commands.js';
import type { ClientHandover, PeerHealth } from '../handover.js';
import { WarmCopy } from '../standby/warm-copy.js';
import type { Tally } from '../tally.js';
import type { Tracer } from '../tracer.js';
import type { PeerUsage } from '../usage.js';
import type { Adapting } from './adapting.js';
import { Connections, type ConnectionsOwner } from './connections.js';
import type { FlowPeer } from './flow-site.js';
import type { LanEnds } from './lan-ends.js';
import { LaneRequests } from './lane-requests.js';
import { laneTrace } from './lane-trace.js';
import { Ledger } from './ledger.js';
import { Throttle } from './throttle.js';
import type { WanTerms } from './wan-terms.js';

const MAX_CAUSES = 8;
const STANDBY = 'this appliance is on standby';
const MOVING = 'it has not been reached at its new address yet';
const GOODBYE = { patienceMs: 1000, pollMs: 10 };

/** What the peers of one thread share. */
export interface PeerSurroundings {
  memory: FlowMemory;
  load: ThreadLoad;
  lanEnds: LanEnds;
  adapting: Adapting;
  tally: Tally;
  tracer: Tracer;
  emit(event: DataPlaneEvent | PeerWays): void;
  healthChanged(): void;
  /** Has the control plane answer. */
  relay(call: PeerCall, answer: (bytes: Uint8Array) => void): void;
}

export interface PeerTerms {
  policy: PeerPolicy;
  settings: TunnelSettings;
  wan: WanTerms;
  identities: KnownIdentity[];
  key: 'peer' | Buffer | undefined;
  nodes: Policy['nodes'];
  isStandby: boolean;
}

/** This end's identities, less any from before the peer was paired. */
function offered({ identities, policy }: PeerTerms): KnownIdentity[] {
  const isAccepted = ({ fingerprint }: KnownIdentity): boolean => policy.accepts.includes(fingerprint);
  return identities.slice(Math.max(0, identities.findIndex(isAccepted)));
}

/** One peer: joins its tunnel to its connections, to sockets and to the repository. */
export class Peer implements ConnectionsOwner {
  readonly tunnel: Tunnel;
  readonly warmCopy: WarmCopy;
  readonly laneRequests = new LaneRequests();
  readonly #connections = new Connections(this);
  readonly #around: PeerSurroundings;
  readonly #repository: PairRepository;
  readonly #asFlowPeer: FlowPeer;
  /** What the peer says goes to the main thread, and to SQLite, only so often. */
  readonly #news: Record<'subnets' | 'trust' | 'links', Throttle<DataPlaneEvent>>;
  #terms: PeerTerms;
  /** Why it is down: the latest cause last. */
  #causes: string[];
  #release: PeerStatus['release'];
  #toldWays = '';
  readonly #toldInUse = new Set<string>();
  #isStopping = false;
  #tallied = { lan: 0, wan: 0 };

  constructor(terms: PeerTerms, repository: PairRepository, around: PeerSurroundings) {
    const { policy, settings } = terms;
    const { pairId, number } = policy;
    const throttled = (): Throttle<DataPlaneEvent> => new Throttle((event) => around.emit(event));
    const from = (): string => this.#connections.first?.remote?.host ?? 'unknown';
    this.#news = { subnets: throttled(), trust: throttled(), links: throttled() };
    this.#asFlowPeer = {
      number,
      ledger: new Ledger(),
      cache: around.adapting.addPair(pairId),
      open: (route, lan) => this.tunnel.open(route, lan),
    };
    this.#terms = terms;
    repository.onKey = (key) => around.adapting.unlock(pairId, key);
    repository.useKey(terms.key);
    this.#around = around;
    this.#repository = repository;
    this.warmCopy = new WarmCopy(pairId, repository);
    this.warmCopy.configure(terms);
    this.#causes = [policy.address ? 'connecting' : 'it has not connected yet'];
    this.tunnel = new Tunnel({
      dials: Boolean(policy.address),
      heldKey: Buffer.from(policy.heldKey),
      settings,
      peerLinks: policy.links,
      segments: repository,
      clock: systemClock,
      memory: around.memory,
      load: around.load,
      events: {
        accept: (route) => around.lanEnds.toServer(route, this.#asFlowPeer),
        subnets: (subnets) => this.#news.subnets.offer({ kind: 'peerSubnets', pairId, from: from(), subnets }),
        trust: ({ own, accepted }) =>
          this.#news.trust.offer({ kind: 'peerTrust', pairId, from: from(), trust: { own, accepted } }),
        links: (links) => this.#news.links.offer({ kind: 'peerLinks', pairId, from: from(), links }),
        call: (bytes, answer) => around.relay({ pairId, from: from(), bytes }, answer),
        laneOpened: (lane, key, isFirst) => {
          this.#connections.opened(lane, key, isFirst);
          this.laneRequests.opened(lane, key);
        },
        detached: (closure) => {
          const { offence, cause } = closure;
          this.#connections.detached(closure);
          if (offence !== 'older' && offence !== 'newer') return;
          this.failed(cause);
          this.#release = offence;
        },
        orphaned: (orphans) => orphans.length && around.emit({ kind: 'orphans', pairId, orphans }),
        linksChanged: () => this.#linksChanged(),
        inlineChanged: () => around.healthChanged(),
        up: () => {
          around.healthChanged();
          this.#causes = [];
          this.#release = undefined;
          this.tunnel.state({ kind: 'trust', ...this.#trust });
          around.emit({ kind: 'peerUp', pairId });
        },
        down: (cause) => this.failed(cause),
      },
    });
    this.tunnel.observer = laneTrace(around.tracer, pairId);
    this.#connections.dialWanted();
  }

  get policy(): PeerPolicy {
    return this.#terms.policy;
  }

  get isStandby(): boolean {
    return this.#terms.isStandby;
  }

  get wan(): WanTerms {
    return this.#terms.wan;
  }

  /** The newest identity that the peer is known to accept. */
  get shown(): KnownIdentity {
    const identities = offered(this.#terms);
    return identities.findLast(({ fingerprint }) => this.policy.accepts.includes(fingerprint)) ?? identities.at(-1)!;
  }

  get status(): PeerStatus {
    const { rttMs, codec, counters, links } = this.tunnel;
    const { first, maxSegmentBytes, isMoving } = this.#connections;
    const isUp = this.tunnel.isUp && !isMoving;
    const { protocol, blockSize } = this.tunnel.agreed;
    const flows = this.tunnel.countFlows();
    return {
      pairId: this.policy.pairId,
      state: isUp ? 'up' : 'down',
      cause: isUp ? undefined : this.isStandby ? STANDBY : (this.#causes.at(-1) ?? (isMoving ? MOVING : 'connecting')),
      remote: first?.remote,
      rttMs: isUp ? rttMs : undefined,
      inline: this.tunnel.peerIsInline,
      blockedVersions: this.tunnel.peerBlockedVersions.length ? this.tunnel.peerBlockedVersions : undefined,
      maxSegmentBytes,
      compression: codec,
      congestionControl: first?.congestionControl,
      bytes: this.tallyBytes(),
      counters,
      links: links.status.map((link) => {
        const { upload: sent, download: received } = this.#connections.bytes(link.name);
        return { ...link, flows: flows.get(link.name) ?? 0, bytes: { sent, received } };
      }),
      agreed: isUp ? { protocol, blockSize } : undefined,
      release: this.#release,
      repository: { ...this.#repository.figures, copy: this.warmCopy.status },
    };
  }

  get health(): PeerHealth {
    const down = this.#release ? 'peer-version' : 'peer-down';
    const { isResponsive, peerIsInline, rttMs } = this.tunnel;
    return {
      pairId: this.policy.pairId,
      rttMs,
      obstacle: isResponsive ? (peerIsInline ? undefined : 'peer-not-inline') : down,
      blockedVersions: this.tunnel.peerBlockedVersions,
    };
  }

  setInline(able: boolean, blockedVersions: IpVersion[]): void {
    this.tunnel.setInline(able, blockedVersions);
  }

  configure(terms: PeerTerms): void {
    const trustBefore = JSON.stringify(this.#trust);
    const stepsDown = terms.isStandby && !this.isStandby;
    this.#terms = terms;
    if (stepsDown) this.tunnel.giveUpFlows(STANDBY);
    this.#repository.useKey(terms.key);
    this.warmCopy.configure(terms);
    this.tunnel.configure(terms.settings);
    this.tunnel.observer = laneTrace(this.#around.tracer, terms.policy.pairId);
    if (JSON.stringify(this.#trust) !== trustBefore) this.tunnel.state({ kind: 'trust', ...this.#trust });
    this.#connections.review();
    this.#linksChanged();
  }

  /** Adds to the appliance's totals what was carried since the last call, and returns this peer's own. */
  tallyBytes(): PeerStatus['bytes'] {
    const { lanIn, lanOut } = this.tunnel.counters;
    const { upload, download } = this.#connections.bytes();
    const bytes = { lan: lanIn + lanOut + this.#asFlowPeer.ledger.cacheBytes, wan: upload + download };
    this.#around.tally.add('lanBytes', bytes.lan - this.#tallied.lan);
    this.#around.tally.add('wanBytes', bytes.wan - this.#tallied.wan);
    return (this.#tallied = bytes);
  }

  takeUsage(): PeerUsage | undefined {
    return this.#asFlowPeer.ledger.read(this.policy.name, this.#connections.bytes());
  }

  carry(handover: ClientHandover): void {
    const lan = this.#around.lanEnds.ofClient(handover, this.#asFlowPeer, this.#connections.first?.remote);
    if (typeof lan !== 'string') this.tunnel.open(handover.route, lan);
  }

  carryHeld(hold: number, route: Route, answer: (answer: 'opened' | ResetReason) => void): void {
    if (!this.tunnel.isUp) return answer('peerLost');
    const lan = this.#around.lanEnds.ofHeldSyn(hold, route, this.#asFlowPeer, answer);
    if (lan !== 'limit') this.tunnel.open(route, lan);
  }

  /** Takes a connection that claims to be this peer's. False, and it is still the caller's, if too many do at once. */
  answer(fd: number, from?: HostPort): boolean {
    return this.#connections.answer(fd, from);
  }

  probe(address: string): Promise<ProbeResult> {
    return this.#connections.probe(address);
  }

  refusedStranger(): void {
    this.#around.tally.add('refusedStrangers');
  }

  /** Each cause is told once while the peer is down, since several links may take turns at failing. */
  failed(cause: string): void {
    if (this.#isStopping || this.isStandby) return;
    const { tracer } = this.#around;
    const { pairId } = this.policy;
    if (tracer.wants('tunnel', 'events')) tracer.write('tunnel', 'no lane', { pairId, cause });
    if (this.tunnel.hasLane) return;
    this.#release = undefined;
    if (!this.#causes.includes(cause)) this.#around.emit({ kind: 'peerDown', pairId, cause });
    this.#causes = [...this.#causes.filter((known) => known !== cause).slice(-MAX_CAUSES), cause];
  }

  /** Resets its flows at both ends, and closes its lanes. */
  async stop(): Promise<void> {
    this.#isStopping = true;
    this.warmCopy.stop();
    this.#connections.stop();
    this.tunnel.sayGoodbye();
    for (let waitedMs = 0; this.tunnel.hasLane && waitedMs < GOODBYE.patienceMs; waitedMs += GOODBYE.pollMs) {
      await sleep(GOODBYE.pollMs);
    }
    this.tunnel.close();
    this.tallyBytes();
  }

  get #trust(): Trust {
    return { own: offered(this.#terms).map(({ fingerprint }) => fingerprint), accepted: this.policy.fingerprints };
  }

  #linksChanged(): void {
    this.#connections.dialWanted();
    const { ways } = this.#connections;
    if (JSON.stringify(ways) !== this.#toldWays) this.#around.emit(ways);
    this.#toldWays = JSON.stringify(ways);
    // The loss of the last link is the peer's going down.
    for (const { name: link, state, cause } of this.tunnel.hasLane ? this.tunnel.links.status : []) {
      const isUp = state === 'up';
      if (!link || isUp === this.#toldInUse.has(link)) continue;
      this.#toldInUse[isUp ? 'add' : 'delete'](link);
      if (state !== 'standby') this.#around.emit({ kind: 'linkChanged', pairId: ways.pairId, link, isUp, cause });
    }
  }
}
