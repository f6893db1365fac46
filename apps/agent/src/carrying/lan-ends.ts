import { AdaptedSocket } from '@wanopt/adapters';
import type { Namer } from '@wanopt/classify';
import { type HostPort, parseHostPort, parseIp, parseSubnet, type Subnet } from '@wanopt/config/plain';
import type { ContextTable, FlowKey, SafeRef } from '@wanopt/context-table';
import { KEEPALIVE_SECONDS, MARK } from '@wanopt/intercept/marks';
import { closeDescriptor, Socket, SystemError } from '@wanopt/native';
import type { Flow, LanEnd, ResetReason, Route } from '@wanopt/tunnel';
import { answerTo } from '../answers.js';
import type { DataPlaneEvent, FlowCommand, FlowOrigin, Policy } from '../commands.js';
import { isCarried, keyOfRoute, newContext, stateCode, treatmentCode } from '../contexts.js';
import type { Client, ClientHandover } from '../handover.js';
import { Naming } from '../naming.js';
import type { Occupancy } from '../occupancy.js';
import type { Tally } from '../tally.js';
import { isOwnPort, leadsBack, mayImpersonate, servingSize } from '../targets.js';
import type { Tracer } from '../tracer.js';
import { type FlowPeer, FlowSite, type SiteSurroundings } from './flow-site.js';
import { FlowTrace } from './flow-trace.js';
import { NamedFlow } from './named-flow.js';
import { PromisedSocket } from './promised-socket.js';
import { TappedSocket } from './tapped-socket.js';

// What a reader that has stalled can hold in the kernel. It also keeps its flow's window from growing.
const UNSENT_BYTES = 512 * 1024;
// The appliance answers a host's own keepalives, so it must itself find out when the host is gone for good.
const GONE_AFTER_MINUTES = 120;
// How long one address of a name may take to accept, while the name has others to try.
const ATTEMPT_TIMEOUT_MS = 2000;
const FIRST_UNPRIVILEGED_PORT = 1024;
const OUT_OF_RESOURCES = ['EMFILE', 'ENFILE', 'ENOBUFS', 'ENOMEM', 'EADDRNOTAVAIL'];

/** How a flow's owner answers its client: once it is known whether the server accepts. */
type Answer = (answer: 'opened' | ResetReason) => void;

/** How a flow came, and what follows from that. */
interface Ways {
  origin: FlowOrigin;
  answer?: Answer;
  redial?: () => Socket;
  proxied?: string;
  early?: Uint8Array;
  /** The early bytes wait until the server has accepted. */
  holdsEarly?: boolean;
  /** If it has been begun already. */
  namer?: Namer;
}

interface Carried {
  flow: Flow;
  named: NamedFlow;
  trace: FlowTrace;
  isTransparent: boolean;
  end(): void;
}

interface Surroundings extends SiteSurroundings {
  emit(event: DataPlaneEvent): void;
  tracer: Tracer;
  occupancy: Occupancy;
}

function tuned(socket: Socket, isTransparent: boolean): Socket {
  socket.limitUnsent(UNSENT_BYTES);
  socket.stopAtMarks();
  if (isTransparent) socket.probeAfter(KEEPALIVE_SECONDS, GONE_AFTER_MINUTES);
  else socket.probeAfter(60 * GONE_AFTER_MINUTES, 9);
  return socket;
}

function answerClient(socket: Socket, client: Client, outcome: 'opened' | ResetReason): void {
  const bytes = answerTo(client, outcome);
  if (bytes) socket.write(bytes);
  if (bytes && outcome !== 'opened') socket.close();
}

/** Makes the LAN end of each flow of a thread: its socket, and its context for as long as that is open. */
export class LanEnds {
  /** Whether a peer may have this end connect as its client. */
  takesTransparent: (server: HostPort) => boolean = () => false;
  /** Takes a client of the proxy that wants another server. */
  handBack: (fd: number, early: Uint8Array) => void = closeDescriptor;
  /** Takes a client whose destination has failed, and that has others to try. */
  retry: (failed: ClientHandover, reason: ResetReason) => void = ({ fd }) => closeDescriptor(fd);
  /** How many flows it has taken on since the start. */
  registered = 0;
  readonly #thread: number;
  readonly #around: Surroundings;
  readonly #table: ContextTable;
  readonly #tally: Tally;
  readonly #tracer: Tracer;
  readonly #occupancy: Occupancy;
  readonly #flows = new Map<SafeRef, Carried>();
  readonly #naming = new Naming();
  readonly #promised = new Map<number, { socket: PromisedSocket; flow: Flow }>();
  #served: Subnet[] = [];
  #ownPorts: HostPort[] = [];
  /** Of forwards, SOCKS and the proxy. */
  #clientPorts: HostPort[] = [];
  #isBehindProxy = false;

  constructor(thread: number, around: Surroundings) {
    const { table, tally, tracer, occupancy } = (this.#around = around);
    this.#thread = thread;
    this.#table = table;
    this.#tally = tally;
    this.#tracer = tracer;
    this.#occupancy = occupancy;
  }

  apply(policy: Policy): void {
    const { subnets, entrances, settings } = policy;
    this.#naming.apply(policy);
    for (const { named } of this.#flows.values()) named.reclass();
    this.#served = subnets.map(parseSubnet);
    this.#isBehindProxy = Boolean(policy.isBehindProxy);
    this.#ownPorts = [parseHostPort(settings['admin.listen']), ...entrances.map(({ listen }) => listen)];
    this.#clientPorts = entrances.flatMap(({ kind, listen }) => (kind === 'tunnel' ? [] : listen));
    if (policy.oneArmed?.trackPort) this.#ownPorts.push({ host: '::', port: policy.oneArmed.trackPort });
    this.#occupancy.apply(policy);
  }

  /** For a client that was accepted here. If it cannot be carried, it is closed or goes on to its next destination. */
  ofClient(handover: ClientHandover, peer: FlowPeer, peerAddress: HostPort | undefined): LanEnd | ResetReason {
    const { fd, route, client, destinations } = handover;
    const isLoop = leadsBack(this.#clientPorts, route.server, peerAddress);
    if (isLoop) this.#tally.add('refusedTargets');
    if (isLoop && destinations.length > 1) {
      this.retry(handover, 'forbidden');
      return 'forbidden';
    }
    const socket = tuned(new Socket(fd), false);
    if (isLoop) {
      answerClient(socket, client, 'forbidden');
      socket.reset();
      return 'forbidden';
    }
    const key = keyOfRoute({ client: route.client, server: socket.local! });
    if (destinations.length > 1) return this.#attempt({ ...handover, fd: socket.release() }, key, peer);
    const answer: Answer = (outcome) => answerClient(socket, client, outcome);
    return this.#register(socket, key, route, peer, { answer, ...client });
  }

  /** Tries one of several destinations. No byte is sent before it has accepted, so none can reach two servers. */
  #attempt(handover: ClientHandover, key: FlowKey, peer: FlowPeer): LanEnd | 'limit' {
    const { fd, route, client, destinations } = handover;
    const promised = new PromisedSocket();
    let timeout: NodeJS.Timeout | undefined;
    const answer: Answer = (outcome) => {
      clearTimeout(timeout);
      if (outcome !== 'opened' && outcome !== 'reset') return this.retry(handover, outcome);
      const socket = new Socket(fd);
      promised.fulfil(socket);
      answerClient(socket, client, outcome);
    };
    const lan = this.#register(promised, key, route, peer, { answer, ...client, holdsEarly: true });
    if (lan === 'limit' || destinations[0]!.hasTimedOut) return lan;
    const onFlow = (flow: Flow): void => {
      timeout = setTimeout(() => flow.reset('timeout'), ATTEMPT_TIMEOUT_MS);
      lan.onFlow!(flow);
    };
    return { ...lan, onFlow };
  }

  /** For a client whose SYN the bridge holds. */
  ofHeldSyn(hold: number, route: Route, peer: FlowPeer, answer: Answer): LanEnd | 'limit' {
    const socket = new PromisedSocket();
    const lan = this.#register(socket, keyOfRoute(route), route, peer, { origin: 'bridge', answer });
    if (lan === 'limit') return lan;
    return {
      socket: lan.socket,
      events: { ...lan.events, ended: (how) => (this.#promised.delete(hold), lan.events.ended(how)) },
      onFlow: (flow) => (this.#promised.set(hold, { socket, flow }), lan.onFlow!(flow)),
    };
  }

  /** Settles a held SYN: with its accepted descriptor, or with none if it is not coming. */
  settle(hold: number, fd: number | undefined): void {
    const promised = this.#promised.get(hold);
    this.#promised.delete(hold);
    if (fd === undefined) promised?.flow.reset('reset');
    else if (promised) promised.socket.fulfil(tuned(new Socket(fd), true));
    else closeDescriptor(fd);
  }

  /** For a flow that a peer opens: connects to its server, if a peer may. */
  toServer(route: Route, peer: FlowPeer): LanEnd | ResetReason {
    const { client, server, transparent = false } = route;
    const isServed = servingSize(this.#served, server.host) !== undefined && !isOwnPort(this.#ownPorts, server);
    if (!isServed || parseIp(client.host) === undefined || (transparent && !mayImpersonate(client, server))) {
      this.#tally.add('refusedTargets');
      return 'forbidden';
    }
    const namer = this.#naming.begin('tcp', client, server);
    // What this site passes has to come by the WAN's routers, and meet their filters.
    const { action } = this.#naming.judge('tcp', client, server, namer.names);
    if (transparent && (action === 'pass' || !this.takesTransparent(server) || this.#isInUse(keyOfRoute(route))))
      return 'forbidden';
    // A server may trust a client for its low port, as NFS does, and this end could not show it one.
    if (transparent && this.#isBehindProxy && client.port < FIRST_UNPRIVILEGED_PORT) return 'forbidden';
    const asClient = transparent && !this.#isBehindProxy;
    try {
      if (this.#occupancy.isFull) return this.#atLimit();
      const dial = (): Socket =>
        tuned(Socket.connect(server, asClient ? { as: { ...client, mark: MARK.socket } } : {}), asClient);
      const socket = dial();
      return this.#register(socket, keyOfRoute({ client: socket.local!, server }), route, peer, {
        origin: 'peer',
        redial: dial,
        namer,
      });
    } catch (error) {
      if (!(error instanceof SystemError)) throw error;
      if (OUT_OF_RESOURCES.includes(error.code)) return this.#atLimit();
      return error.code === 'ECONNREFUSED' ? 'refused' : 'unreachable';
    }
  }

  /** False if the flow is not this thread's, or no longer. */
  command(ref: SafeRef, command: FlowCommand): boolean {
    const carried = this.#flows.get(ref);
    if (!carried) return false;
    if (typeof command === 'object') carried.trace.level = command.trace;
    else if (command === 'end') carried.end();
    else carried.flow.setCompressOnly(command === 'compress');
    return true;
  }

  /** They cannot outlive the bridge's rules. */
  endTransparentFlows(): void {
    for (const carried of this.#flows.values()) if (carried.isTransparent) carried.end();
  }

  /** The client may have given up waiting for us, and have connected directly. */
  #isInUse(key: FlowKey): boolean {
    const match = this.#table.lookup(key);
    const context = match && this.#table.read(match.ref);
    return context !== undefined && (isCarried(context) || context.state !== stateCode('closed'));
  }

  #atLimit(): 'limit' {
    this.#tally.add('refusedAtLimit');
    return 'limit';
  }

  #register(socket: Socket | PromisedSocket, key: FlowKey, route: Route, peer: FlowPeer, ways: Ways): LanEnd | 'limit' {
    this.registered++;
    const table = this.#table;
    const { origin, proxied, early, holdsEarly, redial } = ways;
    let { answer } = ways;
    const close = (how: 'clean' | ResetReason): void => {
      if (how === 'clean') return socket.close();
      answer?.(how);
      socket.reset();
    };
    // The kernel has given these addresses to a new connection, so one that had them before is over.
    const stale = table.lookup(key);
    if (stale) table.remove(stale.ref);
    const treatment = route.compressOnly ? 'compress' : 'optimize';
    const context = newContext(key, { peer: peer.number, origin, treatment, route });
    const ref = this.#occupancy.isFull ? 'full' : table.insert(context);
    if (typeof ref === 'string') {
      close('limit');
      return this.#atLimit();
    }
    const trace = new FlowTrace(this.#tracer, ref, route);
    const site = new FlowSite(this.#around, peer, ref, route, origin !== 'peer', proxied);
    const { account } = site;
    let publishedSum = -1;
    const namer = ways.namer ?? this.#naming.begin('tcp', route.client, route.server);
    const named = new NamedFlow(this.#naming, namer, route, site);
    const watched = site.side === 'client' && site.tls.isOn ? new TappedSocket(socket, site.tls.tap(site)) : socket;
    const adapted = new AdaptedSocket(
      namer.state === 'done' ? watched : new TappedSocket(watched, named),
      site,
      {
        redial: () => (socket.reset(), new TappedSocket((socket = redial!()), named)),
        handBack: (early) => this.handBack(socket.release(), Uint8Array.from(early)),
        peerCarriesUrgent: () => site.flow.peerCarriesUrgent,
        fault: (error) => this.#adapterFailed(error),
      },
      early && !holdsEarly ? Buffer.from(early) : undefined,
    );
    return {
      socket: adapted,
      onFlow: (flow) => {
        site.flow = flow;
        const end = (): void => (flow.reset('reset'), adapted.abort());
        this.#flows.set(ref, { flow, named, end, isTransparent: Boolean(route.transparent), trace });
        trace.event('began', { origin, treatment, flow: flow.id });
        named.start(early);
        this.#occupancy.publish(this.#thread, this.#flows.size);
      },
      events: {
        opened: () => {
          answer?.('opened');
          answer = undefined;
          if (early && holdsEarly) adapted.unread(Buffer.from(early));
          adapted.opened();
          table.modify(ref, { state: stateCode('open') });
          this.#tally.add('flowsCarried');
          account.isOpen = true;
          site.publish();
          trace.event('opened');
        },
        moved: (traffic) => {
          const sum = traffic.lanIn + traffic.lanOut + traffic.wanIn + traffic.wanOut;
          if (sum === publishedSum) return;
          publishedSum = sum;
          account.traffic = traffic;
          site.publish();
          trace.moved(traffic);
        },
        noted: (text) => adapted.noted(text),
        modeChanged: (compressOnly) => {
          const treatment = compressOnly ? 'compress' : 'optimize';
          table.modify(ref, { reason: treatmentCode(treatment) });
          named.modeChanged(compressOnly);
          trace.event('changed', { treatment });
        },
        ended: (how) => {
          named.ended();
          adapted.finish(how === 'clean', (isClean) => {
            trace.event('ended', { how });
            peer.ledger.close(account);
            table.remove(ref);
            this.#flows.delete(ref);
            this.#occupancy.publish(this.#thread, this.#flows.size);
            close(isClean || how !== 'clean' ? how : 'reset');
          });
        },
      },
    };
  }

  #adapterFailed(error: Error): void {
    if (error instanceof SystemError) return;
    this.#tally.add('adapterFaults');
    this.#around.emit({ kind: 'adapterFailed', cause: error.stack ?? error.message });
  }
}
