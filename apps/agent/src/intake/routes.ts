import { lookup } from 'node:dns/promises';
import { isIP } from 'node:net';
import { formatIp, type HostPort, parseIp, parseSubnet, type Subnet } from '@wanopt/config/plain';
import type { PeerPolicy } from '../commands.js';
import { servingSize } from '../targets.js';

export interface Way {
  pairId: string;
  server: HostPort;
}

/** Which peer serves which address. */
export class Routes {
  readonly #peers: { pairId: string; subnets: Subnet[] }[];

  readonly #own: Subnet[];

  constructor(peers: PeerPolicy[], ownSubnets: string[]) {
    this.#own = ownSubnets.map(parseSubnet);
    this.#peers = peers.map(({ pairId, subnets }) => ({ pairId, subnets: subnets.map(parseSubnet) }));
  }

  /** For the bridge, to which a host that this site serves as narrowly as any peer is a local one. */
  remotePeerFor(host: string): string | undefined {
    const [best, ownSize] = [this.#best(host), servingSize(this.#own, host)];
    return best && (ownSize === undefined || best.size < ownSize) ? best.pairId : undefined;
  }

  /** The narrowest subnet wins; of equals, the peer that was paired first. */
  #best(host: string): { pairId: string; size: bigint } | undefined {
    let best: { pairId: string; size: bigint } | undefined;
    for (const { pairId, subnets } of this.#peers) {
      const size = servingSize(subnets, host);
      if (size !== undefined && (!best || size < best.size)) best = { pairId, size };
    }
    return best;
  }

  /** A name is looked up here, and the first of its addresses that a peer serves is taken. */
  async wayTo({ host, port }: HostPort): Promise<Way | 'unreachable' | 'forbidden'> {
    const found = isIP(host) ? [{ address: host }] : await lookup(host, { all: true }).catch(() => []);
    for (const { address } of found) {
      const pairId = this.#best(address)?.pairId;
      if (pairId) return { pairId, server: { host: formatIp(parseIp(address)!), port } };
    }
    return found.length ? 'forbidden' : 'unreachable';
  }
}
