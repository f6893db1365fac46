import { hkdfSync } from 'node:crypto';
import type { MessagePort } from 'node:worker_threads';
import { ContextTable } from '@wanopt/context-table';
import { IP_VERSIONS, type IpVersion, versionOf } from '@wanopt/intercept/ip-version';
import { closeDescriptor } from '@wanopt/native';
import { Quota, Repository, type ScrubCounts } from '@wanopt/repository';
import { FlowMemory, historyLogFor, type ResetReason, ThreadLoad, type TunnelSettings } from '@wanopt/tunnel';
import type { AdapterStatus, CallResult, FlowCommand, HostEvent, PeerStatus, Policy } from '../commands.js';
import type { ProbeResult } from '../commands.js';
import type { Handback, Handover } from '../handover.js';
import { IdleMemory } from '../idle-memory.js';
import { Occupancy } from '../occupancy.js';
import type { SharedMemory } from '../shared.js';
import { Tally } from '../tally.js';
import { Tracer } from '../tracer.js';
import { Adapting } from './adapting.js';
import { InlineWatch } from './inline-watch.js';
import { LanEnds } from './lan-ends.js';
import { Peer, type PeerSurroundings } from './peer.js';
import { WanTerms } from './wan-terms.js';

export interface PeerHostSetup {
  thread: number;
  repositoryFolder: string;
  shared: SharedMemory;
}

/** Each pair's key differs, so that one pair's files cannot be put in another's place. */
function keyFor(pairId: string, { repositoryKey }: Policy): 'peer' | Buffer | undefined {
  if (repositoryKey.source === 'peer') return 'peer';
  return repositoryKey.key && Buffer.from(hkdfSync('sha256', repositoryKey.key, pairId, 'wanopt pair 1', 32));
}

/** The peers of one thread. Nothing here is shared with another thread, so nothing takes a lock. */
export class PeerHost {
  readonly #setup: PeerHostSetup;
  readonly #around: PeerSurroundings;
  readonly #peers = new Map<string, Peer>();
  readonly #occupancy: Occupancy;
  readonly #inline = new InlineWatch(() => this.#reportHealth());
  /** The calls of peers that the main thread has yet to answer. */
  readonly #tickets = new Map<number, (bytes: Uint8Array) => void>();
  #lastTicket = 0;
  #intake: MessagePort | undefined;
  #scrubbing: Promise<ScrubCounts | string | undefined> | undefined;
  #scrubRate = 0;
  #hasBridge = false;
  /** The families in which the bridge cannot connect to this site's servers. */
  #blockedVersions: IpVersion[] = [];
  #isBehindProxy = false;
  #repository: Repository | undefined;

  constructor(setup: PeerHostSetup, emit: (event: HostEvent) => void) {
    const tally = new Tally(setup.shared.tally);
    const tracer = new Tracer(emit);
    const table = new ContextTable(setup.shared.contexts, setup.thread);
    this.#setup = setup;
    this.#occupancy = new Occupancy(setup.shared.occupancy);
    const adapting = new Adapting(setup.repositoryFolder, new Quota(setup.shared.cacheQuota, setup.thread), emit);
    const shared = { memory: new FlowMemory(0), adapting, tally, tracer, emit };
    const lanEnds = new LanEnds(setup.thread, { ...shared, table, occupancy: this.#occupancy });
    const relay: PeerSurroundings['relay'] = (call, answer) => {
      this.#tickets.set(++this.#lastTicket, answer);
      emit({ kind: 'peerCall', ticket: this.#lastTicket, ...call });
    };
    this.#around = {
      ...shared,
      load: new ThreadLoad(),
      lanEnds,
      relay,
      healthChanged: () => this.#inline.reportSoon(),
    };
    lanEnds.handBack = (fd, early) => this.#tellIntake({ kind: 'proxy', fd, early });
    lanEnds.retry = (failed, reason) => this.#tellIntake({ kind: 'retry', failed, reason });
    lanEnds.takesTransparent = ({ host }) =>
      this.#inline.isInline && !this.#occupancy.isDraining && !this.#blockedVersions.includes(versionOf(host));
    new IdleMemory(
      () => ({
        // This also brings the shared totals up to date.
        bytes: [...this.#peers.values()].reduce((sum, peer) => sum + peer.tallyBytes().lan, 0),
        connections: lanEnds.registered,
      }),
      () => {
        this.#around.memory.trim();
        this.#repository?.trim();
      },
    );
  }

  connect(intake: MessagePort): void {
    this.#intake = intake.on('message', (handover: Handover) => this.#take(handover));
  }

  command(ref: number, command: FlowCommand): boolean {
    return this.#around.lanEnds.command(ref, command);
  }

  callPeer(pairId: string, question: Uint8Array, patienceMs: number): Promise<CallResult> {
    const calls = this.#peers.get(pairId)?.tunnel.calls;
    return new Promise((resolve) => (calls ? calls.ask(question, patienceMs, resolve) : resolve('down')));
  }

  probePeer(pairId: string, address: string): Promise<ProbeResult> | undefined {
    return this.#peers.get(pairId)?.probe(address);
  }

  requestLane(pairId: string, timeoutMs: number): Promise<boolean> | undefined {
    const peer = this.#peers.get(pairId);
    return peer?.laneRequests.request(peer.tunnel, timeoutMs);
  }

  answerCall(ticket: number, bytes: Uint8Array): void {
    this.#tickets.get(ticket)?.(bytes);
    this.#tickets.delete(ticket);
  }

  /** Resets the flows that came by the bridge, whose rules are about to go. */
  leaveBridge(): void {
    this.#setBridge(false);
    this.#around.lanEnds.endTransparentFlows();
  }

  /** `policy.peers` are this thread's own. `all` says how many threads and peers share the appliance's memory. */
  async apply(policy: Policy, all: { threads: number; peers: number }): Promise<void> {
    const { settings, subnets } = policy;
    const { repositoryFolder, shared, thread } = this.#setup;
    const limitBytes = settings['repository.size'];
    const repository = (this.#repository ??= new Repository(
      repositoryFolder,
      new Quota(shared.quota, thread),
      limitBytes,
    ));
    repository.resize(limitBytes);
    this.#around.memory.limitBytes = settings['flows.memory'] / all.threads;
    this.#around.lanEnds.apply(policy);
    this.#isBehindProxy = Boolean(policy.isBehindProxy);
    if (this.#isBehindProxy) this.#blockedVersions = [];
    this.#setBridge(this.#hasBridge);
    this.#around.adapting.apply(policy);
    this.#around.tracer.apply(settings);

    const wan = new WanTerms(policy, all.peers);
    const tunnelSettings: TunnelSettings = {
      compression: settings.compression,
      blockSize: settings['dedup.blockSize'],
      historyLog: historyLogFor(all.peers),
      outageTimeoutMs: settings['tunnel.outageTimeout'],
      subnets,
      links: wan.plan,
      isBaseReserved: (link) => wan.isBaseReserved(link),
    };
    for (const peerPolicy of policy.peers) {
      const { pairId } = peerPolicy;
      const terms = {
        policy: peerPolicy,
        settings: tunnelSettings,
        wan,
        identities: policy.identities,
        key: keyFor(pairId, policy),
        nodes: policy.nodes,
        isStandby: Boolean(policy.isStandby) || Boolean(policy.leavesDialling && peerPolicy.address),
      };
      const peer = this.#peers.get(pairId);
      if (peer) peer.configure(terms);
      else this.#peers.set(pairId, new Peer(terms, repository.addPair(pairId), this.#around));
    }
    for (const [pairId, peer] of this.#peers) {
      if (policy.peers.some((kept) => kept.pairId === pairId)) continue;
      this.#peers.delete(pairId);
      await peer.stop();
      this.#report([peer]);
      await repository.removePair(pairId);
      await this.#around.adapting.removePair(pairId);
    }
  }

  /** Resolves with why, if the disk cannot be read at all. */
  scrub(bytesPerSecond: number): Promise<ScrubCounts | string | undefined> {
    this.#scrubRate = bytesPerSecond;
    return (this.#scrubbing ??= Promise.resolve(this.#repository?.scrub(() => this.#scrubRate))
      .catch((error: Error) => (error.cause instanceof Error ? error.cause : error).message)
      .finally(() => (this.#scrubbing = undefined)));
  }

  async clearRepository(): Promise<void> {
    await this.#repository?.clear();
  }

  adapterStatus(): AdapterStatus {
    return this.#around.adapting.status;
  }

  purgeCache(urlPrefix: string): Promise<number> {
    return this.#around.adapting.purge(urlPrefix);
  }

  status(): PeerStatus[] {
    return [...this.#peers.values()].map((peer) => peer.status);
  }

  reportUsage(): void {
    this.#report([...this.#peers.values()]);
  }

  async stop(): Promise<void> {
    const peers = [...this.#peers.values()];
    this.#peers.clear();
    await Promise.all(peers.map((peer) => peer.stop()));
    this.#report(peers);
    await Promise.all([this.#repository?.close(), this.#around.adapting.close()]);
  }

  /** As an event, which unlike an answer is still heard if it comes late. */
  #report(peers: Peer[]): void {
    const misses = this.#repository?.takeMisses() ?? [];
    this.#around.emit({ kind: 'carried', peers: peers.flatMap((peer) => peer.takeUsage() ?? []), misses });
  }

  #take(handover: Handover): void {
    const { lanEnds, tally } = this.#around;
    if ('fd' in handover) this.#tellIntake({ kind: 'claimed' });
    const peer = 'pairId' in handover ? this.#peers.get(handover.pairId) : undefined;
    switch (handover.kind) {
      case 'lane':
      case 'copy':
        if (handover.kind === 'lane' ? peer?.answer(handover.fd, handover.from) : peer?.warmCopy?.answer(handover.fd))
          return;
        tally.add('refusedHandshakes');
        return closeDescriptor(handover.fd);
      case 'client':
        // Behind a proxy, a peer that is down here is not coming back: another node has it.
        if (!peer || (this.#isBehindProxy && !peer.tunnel.isUp)) return closeDescriptor(handover.fd);
        return peer.carry(handover);
      case 'syn': {
        const { hold, route } = handover;
        const answer = (answer: 'opened' | ResetReason): void => this.#tellIntake({ kind: 'answer', hold, answer });
        return peer ? peer.carryHeld(hold, route, answer) : answer('peerLost');
      }
      case 'accepted':
        return lanEnds.settle(handover.hold, handover.fd);
      case 'cancel':
        return lanEnds.settle(handover.hold, undefined);
      case 'end':
        return void lanEnds.command(handover.ref, 'end');
      case 'bridge':
        this.#blockedVersions = handover.blockedVersions;
        return this.#setBridge(handover.isActive);
    }
  }

  #setBridge(isActive: boolean): void {
    this.#hasBridge = isActive;
    this.#inline.setActive(isActive || this.#isBehindProxy);
  }

  #reportHealth(): void {
    const peers = [...this.#peers.values()];
    const blocked = this.#blockedVersions;
    const able =
      this.#inline.isInline &&
      !this.#occupancy.isFull &&
      !this.#occupancy.isDraining &&
      blocked.length < IP_VERSIONS.length;
    for (const peer of peers) peer.setInline(able, blocked);
    this.#tellIntake({ kind: 'health', peers: peers.map((peer) => peer.health) });
  }

  #tellIntake(handback: Handback): void {
    this.#intake?.postMessage(handback);
  }
}
