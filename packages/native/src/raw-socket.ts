import { constants } from 'node:os';
import { addon } from './addon.js';
import { Inbox, setBuffer } from './inbox.js';
import { checked, setOption } from './system.js';

const FAMILIES = { ipv4: addon.AF_INET, ipv6: addon.AF_INET6, packet: addon.AF_PACKET, netlink: addon.AF_NETLINK };

const messageSpace = Buffer.allocUnsafeSlow(64 * 1024);

/** A SOCK_RAW socket. An address is the bytes of a `sockaddr` after its family. */
export class RawSocket {
  /** The message is valid only during the call. */
  onMessage: (message: Buffer) => void = () => {};
  readonly #family: number;
  readonly #inbox: Inbox;

  /** Throws a `SystemError`. */
  constructor(family: keyof typeof FAMILIES, protocol: number) {
    this.#family = FAMILIES[family];
    this.#inbox = new Inbox(checked('socket', addon.socket(this.#family, addon.SOCK_RAW, protocol)), () => {
      const message = this.receive();
      if (message) this.onMessage(message);
      return message !== undefined;
    });
  }

  bind(address: Uint8Array): void {
    checked('bind', addon.bindTo(this.#inbox.fd, this.#sockaddr(address)));
  }

  bindToDevice(name: string): void {
    const { fd } = this.#inbox;
    checked('SO_BINDTODEVICE', addon.setsockopt(fd, addon.SOL_SOCKET, addon.SO_BINDTODEVICE, Buffer.from(name)));
  }

  /** For how long messages have come faster than they are read. */
  get backlogMs(): number {
    return this.#inbox.backlogMs;
  }

  setMark(mark: number): void {
    checked('SO_MARK', setOption(this.#inbox.fd, addon.SOL_SOCKET, addon.SO_MARK, mark));
  }

  setPriority(priority: number): void {
    checked('SO_PRIORITY', setOption(this.#inbox.fd, addon.SOL_SOCKET, addon.SO_PRIORITY, priority | 0));
  }

  setReceiveBuffer(bytes: number): void {
    setBuffer(this.#inbox.fd, 'RCV', bytes);
  }

  setSendBuffer(bytes: number): void {
    setBuffer(this.#inbox.fd, 'SND', bytes);
  }

  /** False if the kernel did not take it. */
  send(message: Uint8Array, to: Uint8Array): boolean {
    return addon.sendTo(this.#inbox.fd, message, this.#sockaddr(to)) >= 0;
  }

  /** The next message that is waiting, if any; valid until the next is read. */
  receive(): Buffer | undefined {
    for (;;) {
      const count = addon.recv(this.#inbox.fd, messageSpace, 0, messageSpace.length, 0);
      if (count >= 0) return messageSpace.subarray(0, count);
      // Netlink reports once that it has had to drop messages, and then goes on with those that it kept.
      if (count !== -constants.errno.ENOBUFS) return undefined;
    }
  }

  close(): void {
    this.#inbox.close();
  }

  #sockaddr(address: Uint8Array): Buffer {
    return Buffer.concat([Buffer.from(Uint16Array.of(this.#family).buffer), address]);
  }
}
