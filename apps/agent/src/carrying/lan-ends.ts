import { type HostPort, parseHostPort, parseIp, parseSubnet, type Subnet } from '@wanopt/config/plain';
import type { ContextTable } from '@wanopt/context-table';
import { Socket, SystemError } from '@wanopt/native';
import type { LanEnd, ResetReason, Route } from '@wanopt/tunnel';
import type { FlowOrigin, Policy } from '../commands.js';
import { newContext, OPEN_STATE } from '../contexts.js';
import { socksReply } from '../socks.js';
import type { Tally } from '../tally.js';
import { isOwnPort, servingSize } from '../targets.js';

// What a reader that has stalled can hold in the kernel. It also keeps its flow's window from growing.
const UNSENT_BYTES = 512 * 1024;
// The appliance answers a host's own keepalives, so it must itself find out when the host is gone for good.
const PROBE_AFTER_SECONDS = 2 * 60 * 60;
const OUT_OF_RESOURCES = ['EMFILE', 'ENFILE', 'ENOBUFS', 'ENOMEM', 'EADDRNOTAVAIL'];

/** Makes the LAN end of each flow of a thread: its socket, and its context for as long as that is open. */
export class LanEnds {
  readonly #table: ContextTable;
  readonly #tally: Tally;
  #served: Subnet[] = [];
  #ownPorts: HostPort[] = [];

  constructor(table: ContextTable, tally: Tally) {
    this.#table = table;
    this.#tally = tally;
  }

  apply({ subnets, entrances, settings }: Policy): void {
    this.#served = subnets.map(parseSubnet);
    this.#ownPorts = [parseHostPort(settings['admin.listen']), ...entrances.map(({ listen }) => listen)];
  }

  /** For a client that was accepted here. If there is no room for it, it is closed. */
  ofClient(fd: number, route: Route, peer: number, origin: 'forward' | 'socks'): LanEnd | 'limit' {
    const socket = new Socket(fd);
    return this.#register(socket, { client: route.client, server: socket.local! }, route, peer, origin);
  }

  /** For a flow that a peer opens: connects to its server, if a peer may. */
  toServer(route: Route, peer: number): LanEnd | ResetReason {
    const { client, server } = route;
    const isServed = servingSize(this.#served, server.host) !== undefined && !isOwnPort(this.#ownPorts, server);
    if (!isServed || parseIp(client.host) === undefined) {
      this.#tally.add('refusedTargets');
      return 'forbidden';
    }
    try {
      const socket = Socket.connect(server);
      return this.#register(socket, { client: socket.local!, server }, route, peer, 'peer');
    } catch (error) {
      if (!(error instanceof SystemError)) throw error;
      if (!OUT_OF_RESOURCES.includes(error.code)) return error.code === 'ECONNREFUSED' ? 'refused' : 'unreachable';
      this.#tally.add('refusedAtLimit');
      return 'limit';
    }
  }

  #register(socket: Socket, lan: Route, route: Route, peer: number, origin: FlowOrigin): LanEnd | 'limit' {
    const table = this.#table;
    let owesSocksReply = origin === 'socks';
    const close = (how: 'clean' | ResetReason): void => {
      if (owesSocksReply && how !== 'clean') socket.write(socksReply(how));
      if (owesSocksReply || how === 'clean') socket.close();
      else socket.reset();
    };

    const context = newContext(lan, route, peer, origin);
    let ref = table.insert(context);
    if (ref === 'exists') {
      // The kernel has given these addresses to a new connection, so the one that had them is over.
      const stale = table.lookup(context.keys[0]);
      if (stale) table.remove(stale.ref);
      ref = table.insert(context);
    }
    if (typeof ref === 'string') {
      this.#tally.add('refusedAtLimit');
      close('limit');
      return 'limit';
    }
    socket.limitUnsent(UNSENT_BYTES);
    socket.probeAfter(PROBE_AFTER_SECONDS);
    return {
      socket,
      events: {
        opened: () => {
          if (owesSocksReply) socket.write(socksReply('succeeded'));
          owesSocksReply = false;
          table.modify(ref, { state: OPEN_STATE });
          this.#tally.add('flowsCarried');
        },
        moved: (traffic) => void table.setCounters(ref, traffic),
        ended: (how) => {
          table.remove(ref);
          close(how);
        },
      },
    };
  }
}
