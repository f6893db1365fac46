/** Reads and writes that behave alike on files, devices and pipes. */
import { read, write } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';

/** The path that stands for stdin or stdout. */
export const STANDARD = '-';

const RETRY_MS = 2;
const readOnce = promisify(read);
const writeOnce = promisify(write);

/** An inherited pipe may have been left non-blocking by another process. */
async function whenReady<T>(call: () => Promise<T>): Promise<T> {
  for (;;) {
    try {
      return await call();
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') throw error;
      await sleep(RETRY_MS);
    }
  }
}

/** Returns how many bytes it read: none only at the end. */
export async function readSome(fd: number, into: Buffer): Promise<number> {
  return (await whenReady(() => readOnce(fd, into, 0, into.length, null))).bytesRead;
}

export async function writeAll(fd: number, bytes: Buffer): Promise<void> {
  for (let at = 0; at < bytes.length;) at += (await whenReady(() => writeOnce(fd, bytes, at))).bytesWritten;
}
