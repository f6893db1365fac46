import { readFileSync } from 'node:fs';

export interface PortCounters {
  /** Bytes of whole frames. */
  sent: number;
  received: number;
  /** Frames that came in and were in error, or were dropped. */
  lost: number;
}

/** As the kernel counts. Undefined if there is no such port. */
export function portCounters(name: string): PortCounters | undefined {
  // Unlike /sys/class/net, this follows the process into a network namespace.
  for (const line of readFileSync('/proc/self/net/dev', 'utf8').split('\n')) {
    const [port, ...counts] = line.trim().split(/[:\s]+/);
    if (port !== name) continue;
    const column = (index: number): number => Number(counts[index]);
    return { received: column(0), sent: column(8), lost: column(2) + column(3) + column(5) };
  }
  return undefined;
}
