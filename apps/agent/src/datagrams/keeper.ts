import type { ChannelStatus, PeerWays, Policy } from '../commands.js';
import type { SharedMemory } from '../shared.js';
import { Thread } from '../threads.js';
import type { UsageEvent } from '../usage.js';
import type { DatagramHost } from './datagram-host.js';
import { carriesUdp } from './verdicts.js';

export interface DatagramKeeperOptions {
  shared: SharedMemory;
  onUsage(event: UsageEvent): void;
  /** The thread has ended; with a cause, by itself. The next `apply` starts another. */
  onEnd(cause: string | undefined): void;
}

/**
 * In the main thread: runs the datagrams' thread while there is a bridge and a peer. It needs no rule, since the peer
 * may have one, and only the end that dials can begin a channel.
 */
export class DatagramKeeper {
  readonly #options: DatagramKeeperOptions;
  readonly #ways = new Map<string, PeerWays>();
  #thread: Thread<DatagramHost, UsageEvent> | undefined;
  #policy: Policy | undefined;
  #applied: Policy | undefined;
  #isStopped = false;
  #queue: Promise<void> = Promise.resolve();

  constructor(options: DatagramKeeperOptions) {
    this.#options = options;
  }

  get thread(): Thread<DatagramHost, UsageEvent> | undefined {
    return this.#thread;
  }

  apply(policy: Policy): Promise<void> {
    this.#policy = policy;
    for (const pairId of this.#ways.keys()) {
      if (!policy.peers.some((peer) => peer.pairId === pairId)) this.#ways.delete(pairId);
    }
    return this.#reconcile();
  }

  hear(ways: PeerWays): void {
    this.#ways.set(ways.pairId, ways);
    void this.#thread?.call('hear', [ways]);
  }

  /** The peer's thread has failed, and its tunnel with it. */
  lose(pairId: string): void {
    this.hear({ kind: 'peerWays', pairId, secret: undefined, dials: false, ways: [] });
  }

  async status(): Promise<ChannelStatus[]> {
    const channels = await this.#thread?.ask('status', []);
    if (channels || !this.#policy || !carriesUdp(this.#policy.rules)) return channels ?? [];
    const cause = this.#policy.bridge
      ? 'its thread here does not answer. It is replaced by itself.'
      : this.#policy.oneArmed
        ? 'a one-armed appliance carries no UDP. Remove the rule for it.'
        : 'the bridge is off. Run `wanopt bridge enable`.';
    const bytes = { lan: 0, wan: 0 };
    return this.#policy.peers.map(({ pairId }) => ({ pairId, state: 'down', cause, bytes, counters: {} }));
  }

  async collectUsage(): Promise<void> {
    await this.#thread?.ask('reportUsage', []);
  }

  stop(): Promise<void> {
    this.#isStopped = true;
    return this.#reconcile();
  }

  #reconcile(): Promise<void> {
    return (this.#queue = this.#queue.then(async () => {
      const policy = this.#policy;
      if (this.#isStopped || !policy?.bridge || !policy.peers.length) return this.#end();
      const known = new Set(this.#thread && this.#applied?.peers.map(({ pairId }) => pairId));
      const thread = (this.#thread ??= this.#start());
      const applied = thread.order('apply', [policy]);
      this.#applied = policy;
      // A tunnel may have come up before the thread knew of its peer.
      for (const [pairId, ways] of this.#ways) if (!known.has(pairId)) void thread.call('hear', [ways]);
      await applied;
    }));
  }

  #start(): Thread<DatagramHost, UsageEvent> {
    const thread: Thread<DatagramHost, UsageEvent> = new Thread(
      new URL('thread.js', import.meta.url),
      { thread: 'datagrams', shared: this.#options.shared },
      (event) => this.#options.onUsage(event),
      (cause) => {
        if (this.#thread !== thread) return;
        this.#thread = undefined;
        this.#options.onEnd(cause);
      },
    );
    return thread;
  }

  async #end(): Promise<void> {
    const thread = this.#thread;
    if (!thread) return;
    this.#thread = undefined;
    await thread.ask('stop', []);
    await thread.terminate();
    this.#options.onEnd(undefined);
  }
}
