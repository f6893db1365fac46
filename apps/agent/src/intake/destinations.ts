import { formatHostPort, formatIp, type HostPort, parseIp } from '@wanopt/config/plain';
import type { ResetReason } from '@wanopt/tunnel';
import type { Destination } from '../handover.js';
import { Resolver } from './resolver.js';
import type { Routes } from './routes.js';

const MAX_ADDRESSES = 16;
/** An address that did not answer is tried last for this long. */
const SILENT = { ms: 30_000, addresses: 1024 };

/** Says which addresses to try for the target of a forward, SOCKS or the proxy, and in which order. */
export class Destinations {
  readonly #resolver = new Resolver();
  readonly #silentAtMs = new Map<string, number>();

  /** Those of the target's addresses that a peer serves; or why there is none. */
  async find({ host, port }: HostPort, routes: Routes): Promise<Destination[] | ResetReason> {
    const addresses = parseIp(host) === undefined ? await this.#resolver.addressesOf(host) : [host];
    if (addresses === 'limit') return addresses;
    if (!addresses.length) return 'unreachable';
    const served = [...new Set(addresses)].flatMap((address) => {
      const pairId = routes.peerFor(address);
      return pairId ? { pairId, server: { host: formatIp(parseIp(address)!), port }, hasTimedOut: false } : [];
    });
    if (!served.length) return 'forbidden';
    served.sort((a, b) => Number(this.#isSilent(a)) - Number(this.#isSilent(b)));
    return served.slice(0, MAX_ADDRESSES);
  }

  /** What is left to try once the first has failed. One that was only slow gets a second turn, with no time limit. */
  afterFailure([failed, ...rest]: Destination[], reason: ResetReason): Destination[] {
    if (reason !== 'timeout' || failed!.hasTimedOut) return rest;
    if (this.#silentAtMs.size >= SILENT.addresses) this.#silentAtMs.clear();
    this.#silentAtMs.set(formatHostPort(failed!.server), performance.now());
    return [...rest, { ...failed!, hasTimedOut: true }];
  }

  #isSilent({ server }: Destination): boolean {
    return performance.now() - (this.#silentAtMs.get(formatHostPort(server)) ?? -Infinity) < SILENT.ms;
  }
}
