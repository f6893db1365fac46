import { readFileSync } from 'node:fs';

/** What a port has carried, as the kernel counts it: whole frames. Undefined if there is no such port. */
export function portBytes(name: string): { sent: number; received: number } | undefined {
  // Unlike /sys/class/net, this follows the process into a network namespace.
  for (const line of readFileSync('/proc/self/net/dev', 'utf8').split('\n')) {
    const [port, ...counts] = line.trim().split(/[:\s]+/);
    if (port === name) return { received: Number(counts[0]), sent: Number(counts[8]) };
  }
  return undefined;
}
