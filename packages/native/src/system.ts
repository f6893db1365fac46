import { getSystemErrorName } from 'node:util';
import { addon } from './addon.js';

export class SystemError extends Error {
  /** Such as `EADDRINUSE`. */
  readonly code: string;

  constructor(call: string, negativeErrno: number) {
    super(`${call}: ${getSystemErrorName(negativeErrno)}`);
    this.code = getSystemErrorName(negativeErrno);
  }
}

export function checked(call: string, result: number): number {
  if (result < 0) throw new SystemError(call, result);
  return result;
}

const optionWords = new Int32Array(2);
const [oneWord, twoWords] = [4, 8].map((bytes) => new Uint8Array(optionWords.buffer, 0, bytes));

export function setOption(fd: number, level: number, name: number, value: number, second?: number): number {
  optionWords[0] = value;
  optionWords[1] = second ?? 0;
  return addon.setsockopt(fd, level, name, second === undefined ? oneWord! : twoWords!);
}

/**
 * Makes a TCP socket for addresses like `host`, and closes it again if `prepare` throws. It sends without delay, keeps
 * urgent bytes in the stream, and ends in a reset if this process dies. What a listener accepts inherits all of that.
 */
export function openTcp(host: string, prepare: (fd: number) => void): number {
  const fd = checked('socket', addon.socket(host.includes(':') ? addon.AF_INET6 : addon.AF_INET, addon.SOCK_STREAM, 0));
  setOption(fd, addon.SOL_SOCKET, addon.SO_LINGER, 1, 0);
  setOption(fd, addon.IPPROTO_TCP, addon.TCP_NODELAY, 1);
  setOption(fd, addon.SOL_SOCKET, addon.SO_OOBINLINE, 1);
  try {
    prepare(fd);
  } catch (error) {
    addon.close(fd);
    throw error;
  }
  return fd;
}

/** Lets the socket use an address that is not this host's, and marks its packets for routing. */
export function makeTransparent(fd: number, host: string, mark: number): void {
  const [level, name] = host.includes(':')
    ? [addon.IPPROTO_IPV6, addon.IPV6_TRANSPARENT]
    : [addon.IPPROTO_IP, addon.IP_TRANSPARENT];
  checked('IP_TRANSPARENT', setOption(fd, level, name, 1));
  checked('SO_MARK', setOption(fd, addon.SOL_SOCKET, addon.SO_MARK, mark));
}

/** For a descriptor that no `Socket` owns. */
export function closeDescriptor(fd: number): void {
  addon.close(fd);
}
