import { parseSubnet, type Subnet } from '@wanopt/config/plain';
import type { PeerPolicy } from '../commands.js';
import { servingSize } from '../targets.js';

/** Which peer serves which address. */
export class Routes {
  readonly #peers: { pairId: string; subnets: Subnet[] }[];

  readonly #own: Subnet[];

  constructor(peers: PeerPolicy[], ownSubnets: string[]) {
    this.#own = ownSubnets.map(parseSubnet);
    this.#peers = peers.map(({ pairId, subnets }) => ({ pairId, subnets: subnets.map(parseSubnet) }));
  }

  /** For a forward, SOCKS or the proxy, which go to a peer whatever this site serves. */
  peerFor(host: string): string | undefined {
    return this.#best(host)?.pairId;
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
}
