import type { Entrance } from '@wanopt/agent';
import { type Alarm, Refusal } from '@wanopt/config';

export interface ListenerFailure {
  kind: Entrance['kind'] | 'admin';
  address: string;
  /** Such as `EADDRINUSE`. */
  code: string;
}

const FAILURES: Record<string, [cause: string, remedy: string]> = {
  EADDRINUSE: ['the port is in use', 'Stop what holds it, or choose another port.'],
  EACCES: ['ports below 1024 need privilege', 'Choose a higher port, or grant CAP_NET_BIND_SERVICE.'],
  EADDRNOTAVAIL: ['this host has no such address', 'Use one of its own, or 0.0.0.0 for all.'],
  EAFNOSUPPORT: ['this host has no IPv6', 'Use an IPv4 address.'],
};

export function listenAlarm(address: string, code: string): Alarm {
  const [cause, remedy] = FAILURES[code] ?? [code, 'Choose another address.'];
  return { code: 'cannot-listen', cause: `cannot listen on ${address}: ${cause}`, remedy };
}

export function listenRefusal({ kind, address, code }: ListenerFailure): Refusal {
  const { cause, remedy } = listenAlarm(address, code);
  const setting = kind === 'tunnel' || kind === 'admin' ? ` The setting is \`${kind}.listen\`.` : '';
  return new Refusal(`${cause}. ${remedy}${setting}`);
}
