import { destinationOf, type LoggedPacket, type PacketPath } from '@wanopt/intercept';
import { nameOf, type Syn } from './held-syns.js';
import { Recent } from './recent.js';

// A socket sends its SYN again after a second, and a router that hands one back takes far less.
const REMEMBERED_MS = 3000;
const MAX_WAITING_PER_SERVER = 256;

interface OwnSyn {
  sequence: number;
  packet: Buffer;
  isDelivered: boolean;
}

const serverOf = (packet: Buffer): string => destinationOf(packet).toString('hex');

/**
 * This appliance's SYNs to servers that it has not heard from. They go to the WAN's router, which knows the LAN-side
 * router to hand them to. But one that checks reverse paths drops them, since they have a far client's address. So a
 * scout with our own address follows each, and the SYN goes wherever the first of the two is sent.
 */
export class OwnSyns {
  readonly #path: PacketPath;
  readonly #byName = new Recent<OwnSyn>(REMEMBERED_MS);
  readonly #byServer = new Recent<OwnSyn[]>(REMEMBERED_MS);

  constructor(path: PacketPath) {
    this.#path = path;
  }

  left({ frame: { packet }, segment, route }: Syn): void {
    const own = { sequence: segment.sequence, packet, isDelivered: false };
    const waiting = this.#byServer.get(serverOf(packet)) ?? [];
    this.#byName.set(nameOf(route), own);
    this.#byServer.set(serverOf(packet), [...waiting.slice(1 - MAX_WAITING_PER_SERVER), own]);
    this.#path.scout(packet);
  }

  /** Deals with a SYN from the WAN if it is one of these, and returns whether it is. */
  returned({ frame, segment, route }: Syn): boolean {
    const own = this.#byName.get(nameOf(route));
    if (own?.sequence !== segment.sequence) return false;
    this.#deliver(own, frame.ethernetHeader);
    return true;
  }

  scoutReturned({ ethernetHeader, packet }: LoggedPacket): void {
    const server = serverOf(packet);
    for (const own of this.#byServer.get(server) ?? []) this.#deliver(own, ethernetHeader);
    this.#byServer.delete(server);
  }

  #deliver(own: OwnSyn, ethernetHeader: Buffer): void {
    if (!own.isDelivered) this.#path.release({ ethernetHeader, packet: own.packet }, 'toLan');
    own.isDelivered = true;
  }
}
