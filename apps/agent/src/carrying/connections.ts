import { formatHostPort, type HostPort, parseHostPort } from '@wanopt/config/plain';
import { markPackets } from '@wanopt/native';
import { BASE_CLASS, type Closure, type LaneKey, type Transport, type Tunnel } from '@wanopt/tunnel';
import { pairServerName, TlsTransport } from '@wanopt/tunnel/trust';
import type { KnownIdentity, PeerPolicy, PeerWays, ProbeResult } from '../commands.js';
import type { Ways } from '../usage.js';
import { probeAddress } from './address-probe.js';
import { type Call, Dialler } from './dialler.js';
import type { WanTerms } from './wan-terms.js';

const MAX_HANDSHAKES = 16;
// Fits the 1,280 bytes that every IPv6 link, and nearly every tunnel, carries.
const SAFE_SEGMENT_BYTES = 1200;
const STUCK_MS = 3000;
const MAX_COUNTED_LINKS = 64;
// After a peer is moved, lanes to its former address serve this long at most, while the new address is being dialled.
const MOVE_GRACE_MS = 3000;
const HOST_ROUTE = '';

export interface ConnectionsOwner {
  readonly tunnel: Tunnel;
  readonly policy: PeerPolicy;
  readonly wan: WanTerms;
  /** It then neither dials nor answers. */
  readonly isStandby: boolean;
  /** The identity to show. */
  readonly shown: KnownIdentity;
  /** A connection could not be made, or ended before it was a lane. */
  failed(cause: string): void;
  refusedStranger(): void;
}

interface Connection {
  /** Known to the end that dials at once, and to the other when it is greeted. */
  key: LaneKey | undefined;
  call: Call | undefined;
  isLane: boolean;
  attachedAtMs: number;
}

/** The TLS connections to one peer: it dials or answers them, marks them, and counts their bytes. */
export class Connections {
  readonly #owner: ConnectionsOwner;
  readonly #dialler: Dialler;
  readonly #all = new Map<TlsTransport, Connection>();
  /** Links that drop large packets silently. */
  readonly #narrow = new Set<string>();
  /** Of connections that have ended: all, and by link. */
  readonly #past = { total: { upload: 0, download: 0 }, byLink: new Map<string, Ways<number>>() };
  #secret: Buffer | undefined;
  #moveTimer: NodeJS.Timeout | undefined;
  #handshakes = 0;
  #isStopping = false;

  constructor(owner: ConnectionsOwner) {
    this.#owner = owner;
    this.#dialler = new Dialler(
      () =>
        owner.policy.address && !owner.isStandby ? owner.tunnel.links.wanted.flatMap((key) => this.#callsFor(key)) : [],
      (call) => void this.#dial(call),
    );
  }

  /** The base lane of the first link in use. */
  get first(): TlsTransport | undefined {
    return this.#baseOf(this.#owner.tunnel.links.inUse[0]?.name) ?? this.#all.keys().next().value;
  }

  get maxSegmentBytes(): number | undefined {
    return this.#narrow.size ? SAFE_SEGMENT_BYTES : undefined;
  }

  /** The peer has been moved, and only lanes to its former address work so far. */
  get isMoving(): boolean {
    const bases = this.#baseLanes();
    return bases.length > 0 && bases.every(({ call }) => this.#isFormer(call));
  }

  get ways(): PeerWays {
    const { tunnel, policy, wan } = this.#owner;
    const { inUse, preferred } = tunnel.links;
    const isOfUse = (link: string): boolean => preferred.some(({ name }) => name === link) || wan.hasPins(link);
    const ways = inUse.flatMap(({ name }) => {
      const { local, remote } = this.#baseOf(name) ?? {};
      return local && remote && isOfUse(name) ? { link: name, index: wan.indexOf(name), local, remote } : [];
    });
    const secret = this.#secret && ways.length ? Uint8Array.from(this.#secret) : undefined;
    return { kind: 'peerWays', pairId: policy.pairId, secret, dials: Boolean(policy.address), ways };
  }

  /** Since the start, of one link or of all. */
  bytes(link?: string): Ways<number> {
    const bytes = { upload: 0, download: 0, ...(link === undefined ? this.#past.total : this.#past.byLink.get(link)) };
    for (const [transport, { key }] of this.#all) if (link === undefined || link === key?.link) count(bytes, transport);
    return bytes;
  }

  dialWanted(): void {
    this.#dialler.review();
  }

  /** Takes a connection that claims to be this peer's. False, and it is still the caller's, if too many do at once. */
  answer(fd: number, from?: HostPort): boolean {
    if (this.#owner.isStandby || this.#handshakes >= MAX_HANDSHAKES) return false;
    this.#handshakes++;
    markPackets(fd, this.#owner.wan.managementMarks(HOST_ROUTE));
    void TlsTransport.accept(fd, this.#owner.shown, from)
      .catch(() => undefined)
      .then((transport) => {
        this.#handshakes--;
        if (transport && this.#isTrusted(transport)) return this.#attach(transport);
        transport?.close();
        this.#owner.refusedStranger();
      });
    return true;
  }

  /** Whether the peer answers at this address, by any link or by the host's own route. */
  probe(address: string): Promise<ProbeResult> {
    const links = new Set([...this.#owner.wan.plan.links.map(({ name }) => name), HOST_ROUTE]);
    return probeAddress([...links].map((link) => () => this.#connect(link, address)));
  }

  /** The policy has changed. */
  review(): void {
    // Whoever still has the retired key must not keep a lane by it.
    if (![...this.#all.keys()].every((transport) => this.#isTrusted(transport))) {
      this.#owner.tunnel.dropLanes('it has retired the identity of this lane');
    }
    for (const [transport, { key, isLane }] of this.#all) if (isLane) this.#mark(transport, key!);
    if (this.#hasFormerLanes()) this.#moveTimer ??= setTimeout(() => this.#endMove(), MOVE_GRACE_MS);
    this.dialWanted();
  }

  opened(lane: Transport, key: LaneKey, isFirst: boolean): void {
    const transport = lane as TlsTransport;
    Object.assign(this.#all.get(transport)!, { key, isLane: true });
    if (isFirst) this.#secret = transport.secret;
    this.#mark(transport, key);
  }

  detached({ transport: lane, cause, wasGreeted, wasProven }: Closure): void {
    const transport = lane as TlsTransport;
    const { key, call, isLane, attachedAtMs } = this.#all.get(transport)!;
    const { total, byLink } = this.#past;
    this.#all.delete(transport);
    count(total, transport);
    if (!key) return;
    if (!byLink.has(key.link) && byLink.size < MAX_COUNTED_LINKS) byLink.set(key.link, { upload: 0, download: 0 });
    if (byLink.has(key.link)) count(byLink.get(key.link)!, transport);
    if (!call) return;
    // The handshake's small packets crossed and large ones did not, with no ICMP error to say why.
    const wasStuck = wasGreeted && !wasProven && performance.now() - attachedAtMs > STUCK_MS;
    if (wasStuck && key.class === BASE_CLASS) this.#narrow.add(key.link);
    // One that only waited for another's answer is dialled again sooner than that one, and so goes first.
    if (isLane || !wasGreeted) this.#dialler.ended(call, isLane && !wasProven);
    else this.#failed(call, cause);
  }

  /** No more are made or taken. */
  stop(): void {
    this.#isStopping = true;
    this.#dialler.stop();
    clearTimeout(this.#moveTimer);
  }

  #baseLanes(): Connection[] {
    return [...this.#all.values()].filter(({ key, isLane }) => isLane && key!.class === BASE_CLASS);
  }

  /** Whether it goes to an address that the peer had before it was moved, and would not be dialled again. */
  #isFormer(call: Call | undefined): boolean {
    const { tunnel, policy } = this.#owner;
    if (!call || call.isAnnounced || !policy.address) return false;
    return ![formatHostPort(policy.address), tunnel.links.addressOf(call.key.link)].includes(call.address);
  }

  #hasFormerLanes(): boolean {
    return [...this.#all.values()].some(({ call }) => call?.key.class === BASE_CLASS && this.#isFormer(call));
  }

  /** A lane that outlived the move would hide a wrong address until the next reconnect. */
  #endMove(): void {
    this.#moveTimer = undefined;
    if (this.#hasFormerLanes()) this.#owner.tunnel.dropLanes('it was moved, and has not answered at its new address');
  }

  #isTrusted({ fingerprint }: TlsTransport): boolean {
    return this.#owner.policy.fingerprints.includes(fingerprint);
  }

  #baseOf(link: string | undefined): TlsTransport | undefined {
    return [...this.#all].findLast(
      ([, { key, isLane }]) => isLane && key!.link === link && key!.class === BASE_CLASS,
    )?.[0];
  }

  #mark(transport: TlsTransport, key: LaneKey): void {
    const { wan } = this.#owner;
    transport.mark(wan.marksOf(key), wan.wayOf(key.link).routeMark ?? 0);
  }

  /**
   * A lane that is there is dialled anew if its addresses have changed, and serves until the new one works. What the peer
   * announces may be out of reach, and then the address from pairing is tried as well.
   */
  #callsFor(key: LaneKey): Call[] {
    const { tunnel, policy, wan } = this.#owner;
    const base = this.#all.get(this.#baseOf(key.link)!)?.call;
    if (key.class !== BASE_CLASS) return base ? [{ ...base, key }] : [];
    const { source } = wan.wayOf(key.link);
    const paired = { key, source, address: formatHostPort(policy.address!), isAnnounced: false };
    const address = tunnel.links.addressOf(key.link);
    const announced = address ? { ...paired, address, isAnnounced: true } : paired;
    return !base && this.#dialler.hasFailed(announced) ? [announced, paired] : [announced];
  }

  async #dial(call: Call): Promise<void> {
    let transport: TlsTransport;
    try {
      transport = await this.#connect(call.key.link, call.address, call.source);
    } catch (error) {
      return this.#failed(call, (error as Error).message);
    }
    this.#attach(transport, call);
  }

  /** The connection is shaped as management until it is a lane. It never fails in the turn in which it is called. */
  async #connect(link: string, address: string, source = this.#owner.wan.wayOf(link).source): Promise<TlsTransport> {
    const { policy, wan, shown } = this.#owner;
    const expected = { servername: pairServerName(policy.pairId), fingerprint: policy.fingerprints };
    const maxSegmentBytes = this.#narrow.has(link) ? SAFE_SEGMENT_BYTES : undefined;
    const way = { ...expected, ...wan.wayOf(link), source, maxSegmentBytes, marks: wan.managementMarks(link) };
    return TlsTransport.dial(parseHostPort(address), way, shown);
  }

  #attach(transport: TlsTransport, call?: Call): void {
    if (this.#isStopping || this.#owner.isStandby || this.#isFormer(call)) {
      if (call) this.#dialler.ended(call, false);
      return transport.close();
    }
    this.#all.set(transport, { key: call?.key, call, isLane: false, attachedAtMs: performance.now() });
    this.#owner.tunnel.attach(transport, call?.key);
  }

  #failed(call: Call, cause: string): void {
    if (this.#isStopping) return;
    if (call.key.class === BASE_CLASS) this.#owner.tunnel.links.failed(call.key.link, cause);
    this.#owner.failed(cause);
    this.#dialler.ended(call, true);
  }
}

function count(bytes: Ways<number>, { carriedBytes }: TlsTransport): void {
  bytes.upload += carriedBytes.sent;
  bytes.download += carriedBytes.received;
}
