/** The gate that is loaded in this network namespace. Nothing here can open it. */
import { readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { RawSocket } from '@wanopt/native';
import { inspect } from '../links.js';
import { openLog } from '../packet-log.js';
import { BridgeError, ip, query, run } from '../tools.js';
import { CHECK_MAC } from '../self-check/rules.js';
import { addressFrame, type Hello, helloFrame, readHello, stationFrame } from './frames.js';
import { GATE_LOG_GROUP, GATE_PREFIXES, GATE_TABLE, type GatePrefix, MAX_STATIONS, planIn } from './gate-rules.js';
import type { FailoverPlan } from './plan.js';

const NETLINK = { route: 0, netfilter: 12 };
/** RTMGRP_LINK and RTMGRP_NEIGH; RTM_DELLINK; and AF_BRIDGE. */
const ROUTING = { groups: 0x1 | 0x4, lastLinkType: 17, bridgeFamily: 7 };
/** NFNLGRP_NFTABLES, as a mask. Each message about a table, or what is in one, holds its name. */
const NFTABLES = { group: 1 << 6, tableName: GATE_TABLE.split(' ')[1]! };
// A switch learns in software, or from a short queue.
const PACE = { frames: 100, pauseMs: 5 };

export type Side = 'lan' | 'wan';
/** The side that each is on. A station is a MAC address, or in a tagged VLAN, `MAC . ID`. */
export type Stations = Map<string, Side>;

function subscribe(protocol: number, groups: number, onMessage: (messages: Buffer) => void): RawSocket {
  const socket = new RawSocket('netlink', protocol);
  try {
    socket.bind(Buffer.from(Uint16Array.of(0, 0, 0, groups, 0).buffer));
  } catch (error) {
    socket.close();
    throw error;
  }
  socket.onMessage = onMessage;
  return socket;
}

/** Calls `onChange` when the gate is loaded or removed. Throws a `SystemError` without CAP_NET_ADMIN. */
export const watchForGate = (onChange: () => void): RawSocket =>
  subscribe(NETLINK.netfilter, NFTABLES.group, (messages) => messages.includes(NFTABLES.tableName) && onChange());

/** Calls `onChange` when a link changes, or a bridge learns or forgets a station. */
export const watchBridges = (onChange: () => void): RawSocket =>
  subscribe(NETLINK.route, ROUTING.groups, (message) => {
    if (message.readUInt16LE(4) <= ROUTING.lastLinkType || message[16] === ROUTING.bridgeFamily) onChange();
  });

async function listed(sets: 'stations' | 'tagged'): Promise<Stations> {
  const stations: Stations = new Map();
  for (const side of ['wan', 'lan'] as const) {
    const listing = await run('nft', ['list', 'set', ...GATE_TABLE.split(' '), `${side}_${sets}`]);
    for (const [station] of listing.matchAll(/\b[0-9a-f]{2}(:[0-9a-f]{2}){5}( \. \d+)?\b/g))
      stations.set(station, side);
  }
  return stations;
}

/** The file that the gate was loaded from; undefined if there is no gate. */
export async function gatePath(): Promise<string | undefined> {
  const listing = await run('nft', ['--terse', 'list', 'table', ...GATE_TABLE.split(' ')]).catch((error: Error) => {
    if (/No such file|not supported/i.test(error.message)) return '';
    throw error;
  });
  return /^\s*comment "(.*)"$/m.exec(listing)?.[1];
}

export const loadGate = (path: string): Promise<string> => run('nft', ['--file', path]);

export async function readPlan(path: string): Promise<FailoverPlan> {
  const plan = planIn(await readFile(path, 'utf8').catch(() => ''));
  if (plan) return plan;
  throw new BridgeError(`the gate's file, ${path}, cannot be read. Run \`wanopt failover enable\` again.`);
}

/** What the gate sees of both boxes' keepalived and of the twin's wanopt. `hello` means nothing in other events. */
export const hearGate = (onEvent: (prefix: GatePrefix, hello: Hello) => void): RawSocket =>
  openLog(GATE_LOG_GROUP, GATE_PREFIXES, ({ prefix, packet }) => onEvent(prefix, readHello(packet)));

/** A backup sends nothing. But it has a socket for VRRP, where adverts pile up if it hangs. */
export function keepalivedState(): 'running' | 'hung' | 'absent' {
  const unreadBytes = ['raw', 'raw6'].flatMap((file) => {
    try {
      const rows = readFileSync(`/proc/self/net/${file}`, 'latin1').matchAll(/^ *\d+: \w+:0070 \S+ \w+ \w+:(\w+)/gm);
      return [...rows].map(([, queued]) => parseInt(queued!, 16));
    } catch {
      return [];
    }
  });
  if (!unreadBytes.length) return 'absent';
  return Math.max(...unreadBytes) > 4096 ? 'hung' : 'running';
}

/** Sends the pair's frames by the bridge. The gate steers each, and drops those that a closed box must not send. */
export class Announcer {
  readonly #plan: FailoverPlan;
  readonly #socket = new RawSocket('packet', 0);
  readonly #device = Buffer.alloc(18);
  #mac: string | undefined;
  #isClosed = false;

  constructor(plan: FailoverPlan) {
    this.#plan = plan;
  }

  /** Finds the bridge, which may have been made anew, and returns the ports that have no link in it. */
  async survey(): Promise<string[]> {
    const { lan, wan, bridge } = await inspect(this.#plan);
    this.#mac = bridge?.address;
    this.#device.writeInt32LE(bridge?.ifindex ?? 0, 2);
    return [lan, wan].flatMap(({ ifname, flags }) => (bridge && flags.includes('LOWER_UP') ? [] : ifname));
  }

  greet(hello: Hello, isActive: boolean): void {
    this.#send(helloFrame(this.#plan.rank, hello));
    if (!isActive && this.#mac) this.#send(stationFrame('presence', this.#mac));
  }

  /** What a bridge learnt on one side of the gate is wrong on the other. */
  async forgetStations(): Promise<void> {
    await ip('link', 'set', 'dev', this.#plan.bridge, 'type', 'bridge', 'fdb_flush');
  }

  /** Those that the bridge has heard lately; and this box, which as a standby will be on the WAN's side. */
  async heardStations(): Promise<Stations> {
    type Entry = { mac: string; ifname: string; master?: string; state?: string };
    const { bridge, lan, wan } = this.#plan;
    const entries = await query<Entry>('bridge', 'fdb', 'show', 'br', bridge);
    const learnt = entries
      .filter(({ ifname, master, state }) => master && !state && [lan, wan].includes(ifname))
      .filter(({ mac }) => !Object.values(CHECK_MAC).includes(mac));
    const stations: Stations = new Map(this.#mac ? [[this.#mac, 'wan']] : []);
    for (const { mac, ifname } of learnt.slice(0, MAX_STATIONS)) stations.set(mac, ifname === lan ? 'lan' : 'wan');
    const tagged = [...(await listed('tagged'))].filter(([station]) => stations.has(station.split(' ')[0]!));
    return new Map([...stations, ...tagged]);
  }

  /** Has the switches send each station's frames here, and the twin remember it. */
  async announce(stations: Stations): Promise<void> {
    let count = 0;
    for (const [station, side] of stations) {
      const [mac, vlan] = station.split(' . ');
      this.#send(stationFrame(side, mac!, vlan === undefined ? undefined : Number(vlan)));
      if (++count % PACE.frames === 0) await sleep(PACE.pauseMs);
    }
  }

  /** Announces the virtual addresses, and every station that either box has announced, the routers' side first. */
  async takeOver(): Promise<number> {
    const { addresses } = this.#plan;
    if (this.#mac) for (const address of addresses) this.#send(addressFrame(address, this.#mac));
    let count = 0;
    for (const sets of ['stations', 'tagged'] as const) {
      const stations = await listed(sets);
      await this.announce(stations);
      count += stations.size;
    }
    return count;
  }

  close(): void {
    this.#isClosed = true;
    this.#socket.close();
  }

  #send(frame: Buffer): void {
    frame.copy(this.#device, 0, 12, 14);
    if (!this.#isClosed) this.#socket.send(frame, this.#device);
  }
}
