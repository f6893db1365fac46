import { setTimeout as sleep } from 'node:timers/promises';
import { addressed, routed, wanAddress } from './addresses.js';
import { FaultyCable } from './cable.js';

const DEFAULTS = { bitsPerSecond: 100e6, rttMs: 0, loss: 0, mtu: 1500 };
const MIN_QUEUE_MS = 20;
const TAIL_MS = 50;
const BURST_MS = 4;
const MIN_BURST_BYTES = 4096;

/** The link between two routers. */
export class Wan {
  #ends;
  #cable;
  #shape = DEFAULTS;
  #routes;

  /** Between two sites. */
  static connect(sites, shape, link = 0) {
    const ends = sites.map(({ links, number, reachable }) => ({
      router: links[link].router,
      port: 'wan',
      address: wanAddress(number),
      reachable,
    }));
    return Wan.between(ends, shape);
  }

  /** Each end is `{ router, port, address, reachable }`. The other end routes what is `reachable` to it. */
  static async between(ends, shape) {
    const wan = new Wan();
    wan.#ends = ends;
    wan.#cable = await FaultyCable.plug(...ends.map(({ router, port }) => [router, port]));
    wan.#routes = [ends, ends.toReversed()].map(([near, far]) => [
      addressed(near.port, near.address).map((line) => line.replace('address add', 'address replace')),
      far.reachable.map((destination) => routed('replace', destination, far.address)),
    ]);
    await wan.mend();
    await wan.shape(shape);
    return wan;
  }

  prioritize() {
    return this.#cable.prioritize();
  }

  /** With `'carrier'` its routers know of it, and say that the far site is unreachable. With `'silence'` they do not. */
  cut(how) {
    if (how === 'silence') return this.#cable.impair({ loss: 1 });
    return this.#atRouters((router, port) => router.ip(`link set ${port} down`));
  }

  async mend() {
    await this.#cable.impair({ delayMs: this.#shape.rttMs / 2, loss: this.#shape.loss });
    await this.#atRouters((router, _port, end) => router.ip(this.#routes[end]));
  }

  /** Changes any of `bitsPerSecond`, `rttMs`, `loss` and `mtu`, in both directions. The queue holds a round trip. */
  async shape(changes) {
    const { bitsPerSecond, rttMs, loss, mtu } = (this.#shape = { ...this.#shape, ...changes });
    const burstBytes = Math.max(MIN_BURST_BYTES, Math.round((bitsPerSecond * BURST_MS) / 8000));
    const tbf = `tbf rate ${bitsPerSecond}bit burst ${burstBytes} latency ${Math.max(MIN_QUEUE_MS, rttMs)}ms`;
    await this.#cable.impair({ delayMs: rttMs / 2, loss });
    await this.#atRouters(async (router, port) => {
      await router.ip(`link set ${port} mtu ${mtu}`);
      await router.run(`tc qdisc replace dev ${port} root ${tbf}`.split(' '));
    });
  }

  /** From now on, neither router tells a sender that its packet was too big. */
  dropIcmpErrors() {
    return this.#atRouters((router) =>
      router.nft(`table inet silent { chain output {
        type filter hook output priority 0
        icmp type destination-unreachable drop
        icmpv6 type { destination-unreachable, packet-too-big } drop
      }; }`),
    );
  }

  /** All that both routers have sent over it, with Ethernet headers. */
  async bytes() {
    const links = await this.#atRouters((router, port) => router.link(port));
    return links.reduce((sum, link) => sum + link.stats64.tx.bytes, 0);
  }

  /** Resolves with the result of `work` and `wanBytes`: all that crossed until its last acknowledgements had. */
  async cost(work) {
    const before = await this.bytes();
    const result = await work();
    // A tunnel is never silent for long, so silence cannot be awaited.
    await sleep(TAIL_MS + 2 * this.#shape.rttMs);
    return { ...result, wanBytes: (await this.bytes()) - before };
  }

  #atRouters(work) {
    return Promise.all(this.#ends.map(({ router, port }, end) => work(router, port, end)));
  }
}
