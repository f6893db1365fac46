/**
 * A cable carries frames of any size, and a port only those that fit its MTU. Changing an MTU resets most network cards,
 * so the ports' is raised only once the neighbours are known to send larger frames. It is never lowered again.
 */
import { RawSocket } from '@wanopt/native';
import { inspect, type Link, type Ports } from './links.js';
import { MESSAGE_HEADER_BYTES, NETLINK, readAttributes } from './netlink.js';
import { portCounters } from './port-counters.js';
import { ip, query } from './tools.js';

const STANDARD_MTU = 1500;
const POLL_MS = 250;
/** After a look that found nothing, as when a bad cable keeps the counters moving. */
const REST_MS = 1000;
/** The largest that switches commonly allow. */
const JUMBO_MTU = 9216;
/** Some drivers count a runt as a length error too, so one alone is no evidence. A host that sends jumbo frames repeats them. */
const EVIDENCE = { errors: 3, withinMs: 60_000 };
/** From linux/rtnetlink.h and linux/if_link.h. */
const LINK = { answer: 16, get: 18, headerBytes: 16, mtuAttribute: 4, namespaceAttribute: 46 };

interface PortDetails extends Link {
  max_mtu?: number;
  /** The other end of a veth pair: by name, or in another namespace by index. */
  link?: string;
  link_index?: number;
  link_netnsid?: number;
  stats64?: { rx: { length_errors?: number } };
}

export type JumboState = { raisedTo: number } | { refusal: string } | undefined;

const detailsOf = async (name: string): Promise<PortDetails> =>
  (await query<PortDetails>('ip', '-details', '-statistics', '-statistics', 'link', 'show', 'dev', name))[0]!;

/** `ip` cannot ask about an interface in a namespace that has no name. */
function mtuInNamespace(ifindex: number, namespaceId: number): number | undefined {
  const bodyAt = MESSAGE_HEADER_BYTES + LINK.headerBytes;
  const request = Buffer.alloc(bodyAt + 8);
  request.writeUInt32LE(request.length, 0);
  request.writeUInt16LE(LINK.get, 4);
  request.writeUInt16LE(1, 6);
  request.writeInt32LE(ifindex, MESSAGE_HEADER_BYTES + 4);
  request.writeUInt16LE(8, bodyAt);
  request.writeUInt16LE(LINK.namespaceAttribute, bodyAt + 2);
  request.writeInt32LE(namespaceId, bodyAt + 4);
  const socket = new RawSocket('netlink', NETLINK.route);
  try {
    const answer = socket.send(request, Buffer.alloc(10)) && socket.receive();
    if (!answer || answer.readUInt16LE(4) !== LINK.answer) return undefined;
    return readAttributes(answer.subarray(bodyAt)).get(LINK.mtuAttribute)?.readUInt32LE(0);
  } finally {
    socket.close();
  }
}

/** A veth, as in a container, does not count frames that are too long. But its other end can be asked. */
async function neighbourMtu(port: PortDetails): Promise<number | undefined> {
  if (port.linkinfo?.info_kind !== 'veth') return undefined;
  if (port.link) return (await detailsOf(port.link)).mtu;
  return port.link_netnsid === undefined ? undefined : mtuInNamespace(port.link_index!, port.link_netnsid);
}

/** The MTU that the ports need, or 0 if nothing shows that they need more than they have. */
export function neededMtu(
  ports: { neighbourMtu: number | undefined; newLengthErrors: number; maxMtu: number }[],
): number {
  if (ports.every((port) => port.neighbourMtu)) return Math.min(...ports.map((port) => port.neighbourMtu!));
  if (!ports.some(({ newLengthErrors }) => newLengthErrors >= EVIDENCE.errors)) return 0;
  const largest = Math.min(JUMBO_MTU, ...ports.map(({ maxMtu }) => maxMtu));
  // The attempt on a port that takes no jumbo frames fails, and that raises the alarm.
  return largest > STANDARD_MTU ? largest : JUMBO_MTU;
}

export class JumboFrames {
  readonly #ports: Ports;
  readonly #lengthErrors = new Map<string, number>();
  #state: JumboState;
  #refusedAtMs = 0;
  #countedFromMs = -Infinity;
  #losses: number | undefined;
  #timer: NodeJS.Timeout | undefined;
  #polling: Promise<void> = Promise.resolve();
  #isStopped = false;

  constructor(ports: Ports) {
    this.#ports = ports;
  }

  /** A refusal is forgotten once no large frame has been lost for a while. */
  get state(): JumboState {
    const isOver = this.#state && 'refusal' in this.#state && performance.now() - this.#refusedAtMs > EVIDENCE.withinMs;
    return isOver ? undefined : this.#state;
  }

  /** Resolves after the first look. */
  start(): Promise<void> {
    return (this.#polling = this.#poll());
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    clearTimeout(this.#timer);
    await this.#polling;
  }

  async #poll(): Promise<void> {
    let delayMs = POLL_MS;
    try {
      const losses = [this.#ports.lan, this.#ports.wan].reduce((sum, port) => sum + (portCounters(port)?.lost ?? 0), 0);
      if (losses !== this.#losses) {
        delayMs = REST_MS;
        await this.#review();
        this.#losses = losses;
      }
    } catch {
      // A port that is gone is the bridge's own concern, and a command that failed is tried again.
    }
    if (!this.#isStopped) this.#timer = setTimeout(() => void this.start(), delayMs).unref();
  }

  async #review(): Promise<void> {
    const ports = [await detailsOf(this.#ports.lan), await detailsOf(this.#ports.wan)];
    const evidence = [];
    const startsAnew = performance.now() - this.#countedFromMs > EVIDENCE.withinMs;
    if (startsAnew) this.#countedFromMs = performance.now();
    for (const port of ports) {
      const errors = port.stats64?.rx.length_errors ?? 0;
      const newLengthErrors = errors - (this.#lengthErrors.get(port.ifname) ?? errors);
      if (startsAnew) this.#lengthErrors.set(port.ifname, errors);
      evidence.push({ neighbourMtu: await neighbourMtu(port), newLengthErrors, maxMtu: port.max_mtu || JUMBO_MTU });
    }
    const mtu = neededMtu(evidence);
    const narrow = ports.filter((port) => port.mtu < mtu);
    if (!narrow.length) return;
    const { bridge } = await inspect(this.#ports);
    try {
      for (const { ifname } of narrow) await ip('link', 'set', 'dev', ifname, 'mtu', String(mtu));
      this.#state = { raisedTo: mtu };
    } catch (error) {
      this.#refusedAtMs = performance.now();
      this.#state = { refusal: /failed: (.*?)\. Run/.exec((error as Error).message)?.[1] ?? String(error) };
    }
    // A bridge follows its ports, and this host's own packets must stay the size that they were.
    if (bridge) await ip('link', 'set', 'dev', bridge.ifname, 'mtu', String(bridge.mtu));
  }
}
