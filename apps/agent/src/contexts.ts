/** How a flow is written into the context table, and read back. */
import type { HostPort } from '@wanopt/config/plain';
import { type Context, type ContextInit, type Endpoint, ipToBytes, ipToText, reversed } from '@wanopt/context-table';
import type { Route } from '@wanopt/tunnel';
import { FLOW_ORIGINS, FLOW_STATES, type FlowOrigin, type FlowRecord } from './commands.js';

const TCP = 6;

export const MAX_FLOWS = 65_536;
export const OPEN_STATE = FLOW_STATES.indexOf('open');

const packed = ({ host, port }: HostPort): Endpoint => ({ ip: ipToBytes(host), port });
const unpacked = ({ ip, port }: Endpoint): HostPort => ({ host: ipToText(ip), port });

/** `lan` is the connection as it runs on this site's LAN, which gives the two keys; `route` is its real ends. */
export function newContext(lan: Route, route: Route, peer: number, origin: FlowOrigin): ContextInit {
  const key = { protocol: TCP, source: packed(lan.client), destination: packed(lan.server) };
  return {
    keys: [key, reversed(key)],
    client: packed(route.client),
    server: packed(route.server),
    startedAtMs: Date.now(),
    peer,
    origin: FLOW_ORIGINS.indexOf(origin),
    state: FLOW_STATES.indexOf('connecting'),
    reason: 0,
  };
}

export function flowRecordOf(context: Context): FlowRecord {
  const { lanIn, lanOut, wanIn, wanOut } = context;
  return {
    id: context.ref,
    peerNumber: context.peer,
    origin: FLOW_ORIGINS[context.origin]!,
    state: FLOW_STATES[context.state]!,
    client: unpacked(context.client),
    server: unpacked(context.server),
    startedAtMs: context.startedAtMs,
    bytes: { lanIn, lanOut, wanIn, wanOut },
  };
}
