import { setTimeout as sleep } from 'node:timers/promises';
import type { SecureContext } from 'node:tls';
import type { PairRepository } from '@wanopt/repository';
import {
  type FlowMemory,
  type ResetReason,
  type Route,
  systemClock,
  type ThreadLoad,
  Tunnel,
  type TunnelSettings,
} from '@wanopt/tunnel';
import { pairServerName, TlsTransport } from '@wanopt/tunnel/trust';
import type { DataPlaneEvent, PeerPolicy, PeerStatus } from '../commands.js';
import type { PeerHealth } from '../handover.js';
import type { Tally } from '../tally.js';
import type { LanEnds } from './lan-ends.js';

const REDIAL_MS = { first: 100, most: 2000 };
const MAX_HANDSHAKES = 16;
// Fits the 1,280 bytes that every IPv6 link, and nearly every tunnel, carries.
const SAFE_SEGMENT_BYTES = 1200;
const STUCK_MS = 3000;
const GOODBYE = { patienceMs: 1000, pollMs: 10 };

/** What the peers of one thread share. */
export interface PeerSurroundings {
  secureContext: SecureContext;
  memory: FlowMemory;
  load: ThreadLoad;
  lanEnds: LanEnds;
  tally: Tally;
  emit(event: DataPlaneEvent): void;
}

/** One peer: keeps a lane to it, by dialling or by being dialled, and joins its tunnel to sockets and repository. */
export class Peer {
  readonly #policy: PeerPolicy;
  readonly #around: PeerSurroundings;
  readonly #repository: PairRepository;
  readonly #tunnel: Tunnel;
  #transport: TlsTransport | undefined;
  #cause: string;
  #handshakes = 0;
  #redial: NodeJS.Timeout | undefined;
  #redialMs = REDIAL_MS.first;
  #maxSegmentBytes: number | undefined;
  #attachedAtMs = 0;
  #isStopping = false;
  #wanBytesOfOldLanes = 0;
  #tallied = { lan: 0, wan: 0 };

  constructor(policy: PeerPolicy, settings: TunnelSettings, repository: PairRepository, around: PeerSurroundings) {
    const { pairId, number } = policy;
    this.#policy = policy;
    this.#around = around;
    this.#repository = repository;
    this.#cause = policy.address ? 'connecting' : 'it has not connected yet';
    this.#tunnel = new Tunnel({
      dials: Boolean(policy.address),
      heldKey: Buffer.from(policy.heldKey),
      settings,
      segments: repository,
      clock: systemClock,
      memory: around.memory,
      load: around.load,
      events: {
        accept: (route) => around.lanEnds.toServer(route, number),
        subnets: (subnets) => around.emit({ kind: 'peerSubnets', pairId, subnets }),
        up: () => {
          this.#redialMs = REDIAL_MS.first;
          this.#cause = '';
          around.emit({ kind: 'peerUp', pairId });
        },
        down: (cause, wasProven) => {
          // The handshake's small packets crossed and large ones did not, with no ICMP error to say why.
          const wasStuck = !wasProven && performance.now() - this.#attachedAtMs > STUCK_MS;
          if (wasStuck && policy.address) this.#maxSegmentBytes = SAFE_SEGMENT_BYTES;
          this.#laneEnded(cause);
        },
      },
    });
    void this.#dial();
  }

  get status(): PeerStatus {
    const { isUp, rttMs, codec, counters } = this.#tunnel;
    return {
      pairId: this.#policy.pairId,
      state: isUp ? 'up' : 'down',
      cause: isUp ? undefined : this.#cause,
      remote: this.#transport?.remote,
      rttMs: isUp ? rttMs : undefined,
      inline: this.#tunnel.peerIsInline,
      maxSegmentBytes: this.#maxSegmentBytes,
      compression: codec,
      congestionControl: this.#transport?.congestionControl,
      bytes: this.tallyBytes(),
      counters,
      repository: this.#repository.figures,
    };
  }

  get health(): PeerHealth {
    const { isResponsive, peerIsInline, rttMs } = this.#tunnel;
    return {
      pairId: this.#policy.pairId,
      rttMs,
      obstacle: isResponsive ? (peerIsInline ? undefined : 'peer-not-inline') : 'peer-down',
    };
  }

  setInline(able: boolean): void {
    this.#tunnel.setInline(able);
  }

  configure(settings: TunnelSettings): void {
    this.#tunnel.configure(settings);
  }

  /** Adds to the appliance's totals what was carried since the last call, and returns this peer's own. */
  tallyBytes(): PeerStatus['bytes'] {
    const { lanIn, lanOut } = this.#tunnel.counters;
    const bytes = { lan: lanIn + lanOut, wan: this.#wanBytesOfOldLanes + (this.#transport?.carriedBytes ?? 0) };
    this.#around.tally.add('lanBytes', bytes.lan - this.#tallied.lan);
    this.#around.tally.add('wanBytes', bytes.wan - this.#tallied.wan);
    return (this.#tallied = bytes);
  }

  carry(fd: number, route: Route, origin: 'forward' | 'socks'): void {
    const lan = this.#around.lanEnds.ofClient(fd, route, this.#policy.number, origin);
    if (lan !== 'limit') this.#tunnel.open(route, lan);
  }

  carryHeld(hold: number, route: Route, answer: (answer: 'opened' | ResetReason) => void): void {
    if (!this.#tunnel.isUp) return answer('peerLost');
    const lan = this.#around.lanEnds.ofHeldSyn(hold, route, this.#policy.number, answer);
    if (lan !== 'limit') this.#tunnel.open(route, lan);
  }

  /** Takes a connection that claims to be this peer's. False, and it is still the caller's, if too many do at once. */
  answer(fd: number): boolean {
    if (this.#handshakes >= MAX_HANDSHAKES) return false;
    this.#handshakes++;
    void TlsTransport.accept(fd, this.#around.secureContext)
      .catch(() => undefined)
      .then((transport) => {
        this.#handshakes--;
        if (transport?.fingerprint === this.#policy.fingerprint) return this.#attach(transport);
        transport?.close();
        this.#around.tally.add('refusedStrangers');
      });
    return true;
  }

  /** Resets its flows at both ends, and closes its lane. */
  async stop(): Promise<void> {
    this.#isStopping = true;
    clearTimeout(this.#redial);
    this.#tunnel.sayGoodbye();
    for (let waitedMs = 0; this.#transport && waitedMs < GOODBYE.patienceMs; waitedMs += GOODBYE.pollMs) {
      await sleep(GOODBYE.pollMs);
    }
    this.#tunnel.close();
    this.tallyBytes();
  }

  async #dial(): Promise<void> {
    const { address, pairId, fingerprint } = this.#policy;
    if (!address) return;
    let transport: TlsTransport;
    try {
      const expected = { servername: pairServerName(pairId), fingerprint, maxSegmentBytes: this.#maxSegmentBytes };
      transport = await TlsTransport.dial(address, expected, this.#around.secureContext);
    } catch (error) {
      return this.#laneEnded((error as Error).message);
    }
    this.#attach(transport);
  }

  #attach(transport: TlsTransport): void {
    if (this.#isStopping) return transport.close();
    this.#tunnel.attach(transport);
    this.#transport = transport;
    this.#attachedAtMs = performance.now();
  }

  #laneEnded(cause: string): void {
    this.#wanBytesOfOldLanes += this.#transport?.carriedBytes ?? 0;
    this.#transport = undefined;
    if (this.#isStopping) return;
    if (cause !== this.#cause) this.#around.emit({ kind: 'peerDown', pairId: this.#policy.pairId, cause });
    this.#cause = cause;
    if (!this.#policy.address) return;
    // Spread out, so that a hub's branches do not all come back in the same instant.
    this.#redial = setTimeout(() => void this.#dial(), this.#redialMs * (0.5 + Math.random() / 2));
    this.#redialMs = Math.min(REDIAL_MS.most, 2 * this.#redialMs);
  }
}
