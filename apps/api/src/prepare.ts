/** The first half of a change: it tries all that the host could refuse, and leaves everything that works as it is. */
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { createServer } from 'node:net';
import type { DataPlane, Entrance, Identity, Obstacle, Policy } from '@wanopt/agent';
import { formatHostPort, type HostPort, parseHostPort, Refusal } from '@wanopt/config';
import type { AdminServer } from './http/admin-server.js';
import { listenRefusal } from './listening.js';

type Listener = Entrance | { kind: 'admin'; listen: HostPort };

interface Planes {
  plane: DataPlane;
  admin: AdminServer;
}

interface Transition {
  current: Policy;
  wanted: Policy;
  /** The GUI's, after the change. */
  certificate: Identity;
  needsBridge: boolean;
}

const keyOf = ({ kind, listen }: Listener): string => `${kind} ${formatHostPort(listen)}`;
const isIpv6 = ({ host }: HostPort): boolean => host.includes(':');

const listenersOf = ({ entrances, settings }: Policy): Listener[] => [
  ...entrances,
  { kind: 'admin', listen: parseHostPort(settings['admin.listen']) },
];

function without(some: Listener[], others: Listener[]): Listener[] {
  const keys = new Set(others.map(keyOf));
  return some.filter((listener) => !keys.has(keyOf(listener)));
}

function covers(outer: HostPort, inner: HostPort): boolean {
  if (outer.port !== inner.port) return false;
  return outer.host === inner.host || outer.host === '::' || (outer.host === '0.0.0.0' && !isIpv6(inner));
}

const overlap = (a: Listener, b: Listener): boolean => covers(a.listen, b.listen) || covers(b.listen, a.listen);

const refusalOf = ({ kind, listen }: Listener, code: string): Refusal =>
  listenRefusal({ kind, address: formatHostPort(listen), code });

/** Throws a `Refusal` if the change cannot take effect. What it has acquired is then for the caller to release. */
export async function prepare(
  planes: Planes,
  { current, wanted, certificate, needsBridge }: Transition,
): Promise<void> {
  const before = listenersOf(current);
  const after = listenersOf(wanted);
  const added = without(after, before);
  const closing = added.length ? await openOf(planes, without(before, after)) : [];
  const entrances: Entrance[] = [];
  for (const listener of added) {
    const replaced = closing.filter((old) => overlap(old, listener));
    let code: string | undefined;
    if (after.some((other) => other !== listener && overlap(other, listener))) code = 'EADDRINUSE';
    else if (replaced.length) code = await checkReplacement(listener.listen, replaced);
    else if (listener.kind === 'admin') code = await planes.admin.reserve(wanted.settings['admin.listen'], certificate);
    else entrances.push(listener);
    if (code) throw refusalOf(listener, code);
  }
  const interception = needsBridge ? { bridge: wanted.bridge, oneArmed: wanted.oneArmed } : undefined;
  const obstacle = await planes.plane.prepare({ entrances, interception });
  if (obstacle) throw explain(obstacle);
}

function explain(obstacle: Obstacle): Refusal {
  switch (obstacle.kind) {
    case 'listener':
      return refusalOf(obstacle.entrance, obstacle.code);
    case 'bridge':
      return new Refusal(obstacle.cause);
    case 'thread':
      return new Refusal(
        `the thread "${obstacle.thread}" does not answer, so nothing has changed. Try again in half a minute, when it has been replaced.`,
      );
  }
}

/** Leaves out the listeners that could not be bound. */
async function openOf({ plane, admin }: Planes, listeners: Listener[]): Promise<Listener[]> {
  if (!listeners.length) return [];
  const failed = (await plane.status()).listenFailures.map(({ entrance }) => entrance);
  return without(listeners, failed).filter(({ kind }) => kind !== 'admin' || !admin.failure);
}

/**
 * An address cannot be bound while the listeners that it replaces are open, and they stay open until the commit. So this
 * predicts the error's code, if any: the host must have the address, and no other program may listen within it.
 */
async function checkReplacement(address: HostPort, replaced: Listener[]): Promise<string | undefined> {
  const server = createServer();
  try {
    await once(server.listen({ host: address.host, port: 0 }), 'listening');
    server.close();
  } catch (error) {
    return (error as NodeJS.ErrnoException).code ?? String(error);
  }
  if (replaced.some(({ listen }) => covers(listen, address))) return undefined;
  return (await countListeners(address)) > replaced.length ? 'EADDRINUSE' : undefined;
}

/** Of all programs, on the port of a wildcard address. */
async function countListeners(wildcard: HostPort): Promise<number> {
  const files = isIpv6(wildcard) ? ['/proc/net/tcp', '/proc/net/tcp6'] : ['/proc/net/tcp'];
  const tables = await Promise.all(files.map((file) => readFile(file, 'latin1')));
  const port = wildcard.port.toString(16).toUpperCase().padStart(4, '0');
  // A local address, no remote one, and the state LISTEN.
  return tables.join('').match(new RegExp(`:${port} 0+:0000 0A `, 'g'))?.length ?? 0;
}
