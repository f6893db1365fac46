import type { MessagePort } from 'node:worker_threads';
import { ContextTable } from '@wanopt/context-table';
import { closeDescriptor } from '@wanopt/native';
import { Quota, Repository } from '@wanopt/repository';
import { FlowMemory, ThreadLoad, type TunnelSettings } from '@wanopt/tunnel';
import { type Identity, secureContextOf } from '@wanopt/tunnel/trust';
import type { DataPlaneEvent, PeerStatus, Policy } from '../commands.js';
import type { Handover } from '../handover.js';
import { Tally } from '../tally.js';
import { IdleMemory } from './idle-memory.js';
import { LanEnds } from './lan-ends.js';
import { Peer, type PeerSurroundings } from './peer.js';

const CHORES_MS = 5000;

export interface PeerHostSetup {
  thread: number;
  identity: Identity;
  repositoryFolder: string;
  shared: Record<'contexts' | 'quota' | 'tally', SharedArrayBuffer>;
}

/** The peers of one thread. Nothing here is shared with another thread, so nothing takes a lock. */
export class PeerHost {
  readonly #setup: PeerHostSetup;
  readonly #around: PeerSurroundings;
  readonly #peers = new Map<string, Peer>();
  #repository: Repository | undefined;

  constructor(setup: PeerHostSetup, emit: (event: DataPlaneEvent) => void) {
    const tally = new Tally(setup.shared.tally);
    this.#setup = setup;
    this.#around = {
      secureContext: secureContextOf(setup.identity),
      memory: new FlowMemory(0),
      load: new ThreadLoad(),
      lanEnds: new LanEnds(new ContextTable(setup.shared.contexts, setup.thread), tally),
      tally,
      emit,
    };
    const idleMemory = new IdleMemory(() => {
      this.#around.memory.trim();
      this.#repository?.trim();
    });
    setInterval(() => {
      idleMemory.review([...this.#peers.values()].reduce((sum, peer) => sum + peer.tallyBytes().lan, 0));
    }, CHORES_MS);
  }

  connect(intake: MessagePort): void {
    intake.on('message', (handover: Handover) => {
      const peer = this.#peers.get(handover.pairId);
      if (peer && handover.kind !== 'lane') return peer.carry(handover.fd, handover.route, handover.kind);
      if (peer?.answer(handover.fd)) return;
      closeDescriptor(handover.fd);
      this.#around.tally.add('refusedAtLimit');
    });
  }

  /** `policy.peers` are this thread's own. `threads` is how many share the memory for flows. */
  async apply(policy: Policy, threads: number): Promise<void> {
    const { settings, subnets } = policy;
    const { repositoryFolder, shared, thread } = this.#setup;
    const limitBytes = settings['repository.size'];
    const repository = (this.#repository ??= new Repository(
      repositoryFolder,
      new Quota(shared.quota, thread),
      limitBytes,
    ));
    repository.resize(limitBytes);
    this.#around.memory.limitBytes = settings['flows.memory'] / threads;
    this.#around.lanEnds.apply(policy);

    const tunnelSettings: TunnelSettings = {
      compression: settings.compression,
      blockSize: settings['dedup.blockSize'],
      outageTimeoutMs: settings['tunnel.outageTimeout'],
      subnets,
    };
    for (const peer of this.#peers.values()) peer.configure(tunnelSettings);
    for (const peer of policy.peers.filter(({ pairId }) => !this.#peers.has(pairId))) {
      this.#peers.set(peer.pairId, new Peer(peer, tunnelSettings, repository.addPair(peer.pairId), this.#around));
    }
    for (const [pairId, peer] of this.#peers) {
      if (policy.peers.some((kept) => kept.pairId === pairId)) continue;
      this.#peers.delete(pairId);
      await peer.stop();
      await repository.removePair(pairId);
    }
  }

  status(): PeerStatus[] {
    return [...this.#peers.values()].map((peer) => peer.status);
  }

  async stop(): Promise<void> {
    const peers = [...this.#peers.values()];
    this.#peers.clear();
    await Promise.all(peers.map((peer) => peer.stop()));
    await this.#repository?.close();
  }
}
