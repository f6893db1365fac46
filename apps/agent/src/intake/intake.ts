import type { MessagePort } from 'node:worker_threads';
import { proxyAnswer, readProxyRequest } from '@wanopt/adapters/proxy';
import { formatHostPort, type HostPort, readClientHello } from '@wanopt/config/plain';
import { ContextTable } from '@wanopt/context-table';
import type { PathDevice, PathState } from '@wanopt/intercept';
import { Socket, SystemError, WOULD_BLOCK } from '@wanopt/native';
import { copyServerName, JOIN_SERVER_NAME, NODE_SERVER_NAME, pairServerName } from '@wanopt/tunnel/trust';
import { answerTo } from '../answers.js';
import type { ArmTerms, Bridge, PathReport } from '../bridging/bridge.js';
import { Decider } from '../bridging/decider.js';
import type { Entrance, ListenFailure, Policy, TraceLine } from '../commands.js';
import type { Client, Destination } from '../handover.js';
import { IdleMemory } from '../idle-memory.js';
import { Naming } from '../naming.js';
import { Occupancy } from '../occupancy.js';
import { INTAKE_THREAD, type SharedMemory } from '../shared.js';
import { socksDialogue } from '../socks.js';
import { Tally } from '../tally.js';
import { Tracer } from '../tracer.js';
import type { UsageEvent } from '../usage.js';
import { Destinations } from './destinations.js';
import { Entrances } from './entrances.js';
import { Hosts } from './hosts.js';
import { Lobby } from './lobby.js';
import { NO_PREAMBLE, Proxies, readPreamble } from './proxies.js';
import { Routes } from './routes.js';

const CALLERS = { sockets: 256, patienceMs: 10_000 };
const CLIENTS = { sockets: 4096, patienceMs: 30_000 };
const MAX_CALLERS_HELLO_BYTES = 16 * 1024;

export type IntakeEvent =
  | { kind: 'joiner'; fd: number; from?: HostPort }
  | { kind: 'node'; fd: number }
  | { kind: 'check'; fd: number }
  | { kind: 'crl'; fd: number; early: Uint8Array | undefined }
  | { kind: 'selfCheck' }
  | TraceLine
  | UsageEvent;

/** Accepts every connection, finds the peer that it is for, and hands it to that peer's thread. */
export class Intake {
  readonly #tally: Tally;
  readonly #emit: (event: IntakeEvent) => void;
  readonly #tracer = new Tracer((line) => this.#emit(line));
  readonly #entrances = new Entrances((entrance, fd) => this.#admit(entrance, new Socket(fd)));
  readonly #callers: Lobby;
  readonly #clients: Lobby;
  readonly #hosts = new Hosts((handback) => {
    if (handback.kind === 'retry') {
      const { fd, route, client, destinations } = handback.failed;
      return this.#handOver(fd, route.client, client, this.#destinations.afterFailure(destinations, handback.reason));
    }
    if (handback.kind !== 'proxy') return this.#bridge?.hear(handback);
    const socket = new Socket(handback.fd);
    this.#clients.enter(socket);
    this.#awaitProxyRequest(socket, Buffer.from(handback.early));
  });
  readonly #destinations = new Destinations();
  readonly #table: ContextTable;
  readonly #naming = new Naming();
  readonly #decider: Decider;
  readonly #space = Buffer.alloc(MAX_CALLERS_HELLO_BYTES);
  #routes = new Routes([], []);
  #proxies = new Proxies([]);
  #bridge: Bridge | undefined;
  #policy: Policy | undefined;
  readonly #callByServerName = new Map<string, { kind: 'lane' | 'copy'; pairId: string }>();

  constructor(shared: SharedMemory, emit: (event: IntakeEvent) => void) {
    const tally = (this.#tally = new Tally(shared.tally));
    this.#table = new ContextTable(shared.contexts, INTAKE_THREAD);
    this.#decider = new Decider(new Occupancy(shared.occupancy), this.#naming);
    this.#emit = emit;
    this.#callers = new Lobby(CALLERS, (wasOverLimit) => {
      tally.add('refusedStrangers');
      if (wasOverLimit) tally.add('refusedHandshakes');
    });
    this.#clients = new Lobby(CLIENTS, () => tally.add('refusedHandshakes'));
    new IdleMemory(() => ({ bytes: 0, connections: this.#bridge?.turnover ?? 0 }));
  }

  connect(thread: number, port: MessagePort): void {
    this.#hosts.connect(thread, port);
  }

  apply(policy: Policy, threadOf: Map<string, number>): ListenFailure[] {
    const { peers, entrances } = policy;
    this.#tracer.apply(policy.settings);
    this.#routes = new Routes(peers, policy.subnets);
    this.#proxies = new Proxies(policy.settings['cluster.proxies']);
    this.#naming.apply(policy);
    this.#decider.apply(policy, this.#routes);
    this.#hosts.threadOf = threadOf;
    this.#policy = policy;
    void this.#bridge?.followPolicy();
    this.#callByServerName.clear();
    for (const { pairId, address } of peers) {
      if (!address) this.#callByServerName.set(pairServerName(pairId), { kind: 'lane', pairId });
      if (policy.nodes) this.#callByServerName.set(copyServerName(pairId), { kind: 'copy', pairId });
    }
    this.#entrances.set(entrances);
    return this.failures();
  }

  reserve(entrances: Entrance[]): ListenFailure[] {
    return this.#entrances.reserve(entrances);
  }

  failures(): ListenFailure[] {
    return this.#entrances.failures;
  }

  /** Returns the ports of its listeners, or why it cannot. */
  async openBridge(device: PathDevice, arm?: ArmTerms): Promise<Bridge['listenerPorts'] | string> {
    // An appliance with no bridge saves the memory of these modules.
    const [{ Bridge }, { BridgeError }] = await Promise.all([
      import('../bridging/bridge.js'),
      import('@wanopt/intercept'),
    ]);
    this.closeBridge();
    try {
      this.#bridge = new Bridge(device, arm, {
        policy: () => this.#policy!,
        onSelfCheck: () => this.#emit({ kind: 'selfCheck' }),
        table: this.#table,
        decider: this.#decider,
        naming: this.#naming,
        hosts: this.#hosts,
        tally: this.#tally,
        tracer: this.#tracer,
      });
      return this.#bridge.listenerPorts;
    } catch (error) {
      if (error instanceof SystemError && error.code === 'EADDRINUSE' && arm)
        return 'another program has the tracked port, or UDP port 2048 for WCCP. Stop it, or choose another `--track-port`.';
      if (error instanceof SystemError)
        return `cannot open the bridge's sockets (${error.message}). Run \`wanopt doctor\`.`;
      if (error instanceof BridgeError) return error.message;
      throw error;
    }
  }

  /** The rules are loaded. Resolves once the self-check has been run. */
  async runBridge(pathState: PathState): Promise<void> {
    this.#decider.setReachable(pathState.reachable);
    await this.#bridge?.run(pathState);
  }

  closeBridge(): void {
    this.#bridge?.close();
    this.reportUsage();
    this.#bridge = undefined;
  }

  reportUsage(): void {
    if (this.#bridge) this.#emit({ kind: 'passed', reasons: this.#bridge.takeUsage() });
  }

  redirection(): Bridge['redirection'] {
    return this.#bridge?.redirection;
  }

  pathReport(): PathReport | undefined {
    return this.#bridge?.report;
  }

  #admit(entrance: Entrance, socket: Socket): void {
    if (entrance.kind === 'tunnel') return this.#awaitClientHello(socket);
    this.#clients.enter(socket);
    if (entrance.kind === 'forward') void this.#route(socket, { origin: 'forward' }, entrance.target);
    else if (entrance.kind === 'proxy') this.#awaitProxyRequest(socket, Buffer.alloc(0));
    else this.#talkSocks(socket);
  }

  #awaitClientHello(socket: Socket): void {
    const isProxy = this.#proxies.has(socket.remote);
    this.#callers.enter(socket);
    socket.onFailure = () => this.#callers.expel(socket);
    socket.onReadable = () => {
      const count = socket.peek(this.#space);
      if (count === WOULD_BLOCK) return;
      if (count <= 0) return this.#callers.expel(socket);
      const preamble = isProxy ? readPreamble(this.#space.subarray(0, count)) : NO_PREAMBLE;
      if (preamble === 'incomplete') return;
      if (preamble === 'malformed') return this.#callers.expel(socket);
      const { usedBytes, from, isCheck } = preamble;
      const release = (): number => {
        this.#callers.leave(socket);
        if (usedBytes) socket.read(this.#space, 0, usedBytes);
        return socket.release();
      };
      if (isCheck) return this.#emit({ kind: 'check', fd: release() });
      const found = readClientHello(this.#space.subarray(usedBytes, count), this.#space.length - usedBytes);
      if (found === 'incomplete') return;
      const name = found === 'none' ? '' : found.name;
      const call = this.#callByServerName.get(name);
      if (!call && name !== JOIN_SERVER_NAME && name !== NODE_SERVER_NAME) return this.#callers.expel(socket);
      if (call) this.#hosts.tell(call.pairId, { ...call, from, fd: release() });
      else if (name === JOIN_SERVER_NAME) this.#emit({ kind: 'joiner', from, fd: release() });
      else this.#emit({ kind: 'node', fd: release() });
    };
  }

  #talkSocks(socket: Socket): void {
    const dialogue = socksDialogue();
    let step = dialogue.next();
    let got = Buffer.alloc(0);
    socket.onFailure = () => this.#dismiss(socket);
    socket.onReadable = () => {
      while (!step.done) {
        if (typeof step.value !== 'number') socket.write(step.value);
        else if (got.length < step.value) {
          const more = Buffer.alloc(step.value - got.length);
          const count = socket.read(more, 0, more.length);
          if (count === WOULD_BLOCK) return;
          if (count <= 0) return this.#dismiss(socket);
          got = Buffer.concat([got, more.subarray(0, count)]);
          continue;
        }
        step = dialogue.next(got);
        got = Buffer.alloc(0);
      }
      socket.onReadable = () => {};
      if ('target' in step.value) void this.#route(socket, { origin: 'socks' }, step.value.target);
      else this.#dismiss(socket, step.value.farewell);
    };
  }

  #awaitProxyRequest(socket: Socket, got: Buffer): void {
    socket.onFailure = () => this.#dismiss(socket);
    socket.onReadable = () => {
      let request;
      while ((request = readProxyRequest(got)) === 'more') {
        const count = socket.read(this.#space, 0, this.#space.length);
        if (count === WOULD_BLOCK) return;
        if (count <= 0) return this.#dismiss(socket);
        got = Buffer.concat([got, this.#space.subarray(0, count)]);
      }
      socket.onReadable = () => {};
      if (typeof request === 'string') return this.#dismiss(socket, proxyAnswer(request));
      const { server, isTunnel, usedBytes } = request;
      const early = Uint8Array.from(got.subarray(usedBytes));
      void this.#route(
        socket,
        { origin: 'proxy', proxied: isTunnel ? undefined : formatHostPort(server), early },
        server,
      );
    };
    socket.onReadable();
  }

  async #route(socket: Socket, about: Client, target: HostPort): Promise<void> {
    if (this.#isCrlServer(target, socket)) return this.#handToCrlServer(socket, about);
    const from = socket.remote;
    const found = await this.#destinations.find(target, this.#routes);
    if (typeof found === 'string') {
      this.#tally.add(found === 'limit' ? 'refusedHandshakes' : 'refusedTargets');
      this.#dismiss(socket, answerTo(about, found));
    } else if (!from || socket.error) this.#dismiss(socket);
    else if (this.#clients.leave(socket)) this.#handOver(socket.release(), from, about, found);
  }

  #handOver(fd: number, from: HostPort, client: Client, destinations: Destination[]): void {
    const { pairId, server } = destinations[0]!;
    const { action } = this.#naming.judge('tcp', from, server, this.#naming.begin('tcp', from, server).names);
    // A forward has no direct way to fall back on, so `pass` can only spare it the repository.
    const route = { client: from, server, compressOnly: action !== 'optimize' };
    this.#hosts.tell(pairId, { kind: 'client', pairId, route, client, destinations, fd });
  }

  /** A client that sends everything to our proxy or SOCKS asks them for our CRL too, and no peer serves that. */
  #isCrlServer({ host, port }: HostPort, socket: Socket): boolean {
    const listen = this.#policy?.tls.crl?.listen;
    if (listen?.port !== port) return false;
    return host === listen.host || (['::', '0.0.0.0'].includes(listen.host) && host === socket.local?.host);
  }

  #handToCrlServer(socket: Socket, about: Client): void {
    if (!this.#clients.leave(socket)) return;
    const answer = answerTo(about, 'opened');
    if (answer) socket.write(answer);
    this.#emit({ kind: 'crl', early: about.origin === 'proxy' ? about.early : undefined, fd: socket.release() });
  }

  /** Without a farewell, it is a reset. */
  #dismiss(socket: Socket, farewell?: Buffer): void {
    if (!this.#clients.leave(socket)) return;
    if (!farewell?.length) return socket.reset();
    socket.write(farewell);
    socket.close();
  }
}
