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

export function setOption(fd: number, level: number, name: number, ...values: number[]): number {
  return addon.setsockopt(fd, level, name, new Uint8Array(Int32Array.from(values).buffer));
}

/** Makes a TCP socket for addresses like `host`, and closes it again if `prepare` throws. */
export function openTcp(host: string, prepare: (fd: number) => void): number {
  const fd = checked('socket', addon.socket(host.includes(':') ? addon.AF_INET6 : addon.AF_INET, addon.SOCK_STREAM, 0));
  try {
    prepare(fd);
  } catch (error) {
    addon.close(fd);
    throw error;
  }
  return fd;
}

/** For a descriptor that no `Socket` owns. */
export function closeDescriptor(fd: number): void {
  addon.close(fd);
}
