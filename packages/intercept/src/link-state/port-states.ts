import { RawSocket } from '@wanopt/native';

const NETLINK_ROUTE = 0;
const KERNEL = new Uint8Array(10);
/** From linux/rtnetlink.h and linux/if.h. */
const RTM = { newLink: 16, getLink: 18 };
const NLM_F_REQUEST = 1;
const IFLA = { name: 3, carrierUpCount: 47 };
const IFF = { up: 0x1, lowerUp: 0x10000 };
/** Offsets in a message: a `nlmsghdr`, an `ifinfomsg`, and then attributes. */
const AT = { type: 4, flags: 6, interfaceFlags: 24, attributes: 32 };
const NAME_BYTES = 16;

export interface PortState {
  /** Administratively. */
  isUp: boolean;
  hasCarrier: boolean;
  /** How often it has gained a carrier. This shows one that came and went between two readings. */
  carrierUps: number;
}

function carrierUpsIn(message: Buffer): number {
  let at = AT.attributes;
  while (at + 8 <= message.length) {
    if (message.readUInt16LE(at + 2) === IFLA.carrierUpCount) return message.readUInt32LE(at + 4);
    // Each attribute starts with its length, and is padded to four bytes.
    at += Math.max(4, (message.readUInt16LE(at) + 3) & ~3);
  }
  return 0;
}

/** Asks the kernel for a port's state. Its own announcement of a lost carrier can come a second late, so this is polled. */
export class PortStates {
  readonly #socket = new RawSocket('netlink', NETLINK_ROUTE);

  /** Undefined if no interface has this name. The kernel has answered by the time that the request is sent. */
  read(name: string): PortState | undefined {
    const request = Buffer.alloc(AT.attributes + 4 + NAME_BYTES);
    request.writeUInt32LE(request.length);
    request.writeUInt16LE(RTM.getLink, AT.type);
    request.writeUInt16LE(NLM_F_REQUEST, AT.flags);
    request.writeUInt16LE(4 + NAME_BYTES, AT.attributes);
    request.writeUInt16LE(IFLA.name, AT.attributes + 2);
    request.write(name, AT.attributes + 4, NAME_BYTES - 1);
    this.#socket.send(request, KERNEL);
    const answer = this.#socket.receive();
    if (answer?.readUInt16LE(AT.type) !== RTM.newLink) return undefined;
    const flags = answer.readUInt32LE(AT.interfaceFlags);
    return {
      isUp: Boolean(flags & IFF.up),
      hasCarrier: Boolean(flags & IFF.lowerUp),
      carrierUps: carrierUpsIn(answer),
    };
  }

  close(): void {
    this.#socket.close();
  }
}
