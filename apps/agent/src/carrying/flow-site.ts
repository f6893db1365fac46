import { randomInt } from 'node:crypto';
import type { HttpCache, SideConnection, Site, TlsTerms } from '@wanopt/adapters';
import { type Figure, type Label, LABELS } from '@wanopt/adapters/figures';
import type { Settings } from '@wanopt/config';
import { formatHostPort, type Names } from '@wanopt/config/plain';
import type { ContextTable, SafeRef } from '@wanopt/context-table';
import type { Flow, FlowMemory, LanEnd, Route } from '@wanopt/tunnel';
import { namingCodes } from '../contexts.js';
import type { Tally } from '../tally.js';
import type { Adapting } from './adapting.js';
import type { Account, Ledger } from './ledger.js';

// Above the privileged ports, and below those that Linux and Windows give to clients.
const SIDE_PORTS = { first: 10_000, end: 32_768 };

export interface SiteSurroundings {
  table: ContextTable;
  tally: Tally;
  memory: FlowMemory;
  adapting: Adapting;
}

/** The peer that a flow is with. `number` stands for it in the context table. */
export interface FlowPeer {
  number: number;
  ledger: Ledger;
  cache: HttpCache;
  open(route: Route, lan: LanEnd): Flow;
}

/** One flow as its adapters see the appliance, and as its context and its ledger count it. */
export class FlowSite implements Site {
  flow!: Flow;
  readonly account: Account;
  readonly proxied: string | undefined;
  readonly #around: SiteSurroundings;
  readonly #peer: FlowPeer;
  readonly #ref: SafeRef;
  readonly #route: Route;
  #label: Label = 'none';

  constructor(
    around: SiteSurroundings,
    peer: FlowPeer,
    ref: SafeRef,
    route: Route,
    isClientHere: boolean,
    proxied?: string,
  ) {
    const { host } = isClientHere ? route.client : route.server;
    this.account = { host, serverPort: route.server.port, isClientHere, cacheBytes: 0 };
    this.proxied = proxied;
    this.#around = around;
    this.#peer = peer;
    this.#ref = ref;
    this.#route = route;
  }

  get side(): Site['side'] {
    return this.account.isClientHere ? 'client' : 'server';
  }

  get server(): string {
    return formatHostPort(this.#route.server);
  }

  get client(): string {
    return this.#route.client.host;
  }

  get settings(): Settings {
    return this.#around.adapting.settings;
  }

  get memory(): FlowMemory {
    return this.#around.memory;
  }

  get mayStore(): boolean {
    return !this.flow.compressOnly;
  }

  get cache(): HttpCache {
    return this.#peer.cache;
  }

  get tls(): TlsTerms {
    return this.#around.adapting.tls;
  }

  label(label: Label): void {
    if (label !== this.#label) this.#around.table.modify(this.#ref, { adapter: LABELS.indexOf(label) });
    this.#label = label;
  }

  name(names: Names, trafficClass: string): void {
    this.#around.table.modify(this.#ref, namingCodes(names, trafficClass));
    this.account.application = names[0];
  }

  count(figure: Figure, amount?: number): void {
    this.#around.tally.add(figure, amount);
  }

  spared(bytes: number): void {
    this.count('httpCachedBytes', bytes);
    this.account.cacheBytes += bytes;
    this.#peer.ledger.cacheBytes += bytes;
    this.publish();
  }

  /** Through the bridge it comes from the client's address too, so that the server grants it no more than the client. */
  connect(socket: SideConnection): () => void {
    const client = { host: this.#route.client.host, port: randomInt(SIDE_PORTS.first, SIDE_PORTS.end) };
    let hasEnded = false;
    const ended = (): void => {
      hasEnded = true;
      socket.ended();
    };
    const events = { opened: () => {}, moved: () => {}, ended };
    const flow = this.#peer.open({ ...this.#route, client }, { socket, events });
    flow.setClass(this.flow.class);
    return () => {
      if (!hasEnded) flow.reset('reset');
    };
  }

  note(text: string): void {
    this.flow.note(text);
  }

  /** Its account has changed. */
  publish(): void {
    const { traffic: { lanIn = 0, lanOut = 0, wanIn = 0, wanOut = 0 } = {}, cacheBytes } = this.account;
    this.#around.table.setCounters(this.#ref, { lanIn, lanOut: lanOut + cacheBytes, wanIn, wanOut });
    this.#peer.ledger.touch(this.account);
  }
}
