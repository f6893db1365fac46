/** The numbers by which this appliance's rules, routes and sockets know each other. They are chosen to be no one else's. */

export const MARK = {
  /** A packet of a carried connection, to be delivered here whatever its address. */
  diverted: 0x77a00001,
  /** From a socket that speaks for another host. */
  socket: 0x77a00002,
  /** A held SYN that is let go, towards the WAN or the LAN. Its connection is not ours. */
  passToWan: 0x77a00003,
  passToLan: 0x77a00004,
  /** Any other frame for the LAN. */
  toLan: 0x77a00005,
  heartbeat: 0x77a00006,
  /** A frame that tells the rules about a flow that passes, and goes no further. */
  memo: 0x77a00020,
  /** A frame that tells the rules to hold no SYN from its source for a while, and goes no further. */
  shed: 0x77a00021,
  /** A copy of a SYN that asks the rules for its client's next packet, and goes no further. */
  awaiting: 0x77a00022,
};

export const DATAGRAM_MARK = {
  /** A datagram for the channel's thread; and one of the first few of a flow that may turn out not to be for it. */
  taken: 0x77a00007,
  onTrial: 0x77a00008,
  /** One that was taken and is let go; and with it, the rest of its flow. */
  released: 0x77a00009,
  settled: 0x77a0000a,
  heartbeat: 0x77a0000b,
};

/** Routing tables, each with a rule of the same priority. */
export const TABLE = { diverted: 7781, socket: 7782 };

/** For a socket that is to leave by the gateway of the link at this place in the list. */
export const linkMark = (link: number): number => 0x77a00100 + link;

/** The handle of the HTB on the WAN port. */
export const SHAPER_HANDLE = 0x77a0;

/** As a packet's priority, it names the HTB class of the link and the class at these places in their lists. */
export const shaperClass = (link: number, trafficClass: number): number =>
  SHAPER_HANDLE * 0x10000 + 0x100 * (link + 1) + trafficClass + 1;

/** NFLOG groups. Held SYNs and the self-check have their own, so that a flood of samples cannot crowd them out. */
export const LOG_GROUP = { held: 7781, watched: 7782, check: 7785 };

/**
 * A packet from this host's own address, sent to see which LAN-side router the WAN's router hands it to. Its protocol
 * is one for experiments (RFC 3692), and it holds only this number.
 */
export const SCOUT = { protocol: 253, magic: 0x77a05c07 };

/** Why the rules handed a packet over. */
export const LOG_PREFIXES = [
  /** Dropped, until told otherwise: a SYN from the LAN to a peer's subnet; one from the WAN with a carried flow's ports. */
  'held-lan',
  'held-wan',
  /** A copy of this appliance's own SYN, on its way to the WAN's router. */
  'own',
  /** Dropped for good: a scout that the WAN's router has sent back towards the LAN. */
  'scout',
  'heartbeat',
  /** Copies of what crosses: each SYN, FIN and RST, what a flow is named by, and now and then another packet. */
  'lan',
  'wan',
  'tagged-lan',
  'tagged-wan',
  /** A copy of a reset that is being diverted. */
  'reset',
  /** A copy of a client's packet that was asked for. */
  'awaited',
  /** A copy of an ICMP error from the LAN. */
  'icmp',
  /** One datagram in `DATAGRAM_ODDS`, of those that a busy UDP flow sends beyond its copies. */
  'drawn-lan',
  'drawn-wan',
] as const;

export const DATAGRAM_ODDS = 32;
/** Enough for a packet's headers. */
export const SAMPLE_BYTES = 160;

export type LogPrefix = (typeof LOG_PREFIXES)[number];

/**
 * SYNs are held only for this long after a heartbeat. It is under the second after which a client sends its SYN again,
 * so one that was held by a hung process goes straight through the next time.
 */
export const ALIVE_MS = 700;
export const HEARTBEAT_MS = 150;
/** A host that opens connections faster than they can be carried has them pass for this long. */
export const SHED_MS = 2000;
/** Routers are asked to go on redirecting for this long after one. Carried connections break when they stop. */
export const TRACKED_MS = 5000;

/**
 * The rules forget a carried connection after this long without a packet. Its socket's keepalives must come sooner,
 * and the kernel's probes of a closed window, at most 120 s apart, do.
 */
export const FLOW_MEMORY_SECONDS = 150;
export const KEEPALIVE_SECONDS = 60;
