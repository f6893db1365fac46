import type { HostPort } from '@wanopt/config/plain';
import type { BuiltIn, Transport } from './namer.js';

type Ports = Partial<Record<BuiltIn, number[]>>;

const TCP: Ports = {
  BitTorrent: [6881],
  'Citrix ICA': [1494, 2598],
  'DCE RPC': [135],
  DNS: [53, 853],
  FTP: [20, 21, 989, 990],
  Git: [9418],
  HTTP: [80, 3128, 8000, 8080],
  TLS: [443, 8443],
  IMAP: [143, 993],
  iSCSI: [3260],
  Kerberos: [88],
  LDAP: [389, 636, 3268, 3269],
  MongoDB: [27017],
  MySQL: [3306],
  NFS: [2049],
  OpenVPN: [1194],
  Oracle: [1521],
  POP3: [110, 995],
  PostgreSQL: [5432],
  Printing: [515, 631, 9100],
  RDP: [3389],
  Redis: [6379],
  rsync: [873],
  SIP: [5060, 5061],
  SMB: [139, 445],
  SMTP: [25, 465, 587],
  'SQL Server': [1433],
  SSH: [22],
  STUN: [3478],
  syslog: [601, 6514],
  Telnet: [23],
  TURN: [5349],
  VNC: [5900],
  XMPP: [5222, 5223, 5269],
};
const UDP: Ports = {
  BitTorrent: [6881],
  'Citrix ICA': [1494, 2598],
  DNS: [53],
  IPsec: [500, 4500],
  Kerberos: [88],
  NFS: [2049],
  NTP: [123],
  OpenVPN: [1194],
  QUIC: [443],
  RDP: [3389],
  SIP: [5060],
  SNMP: [161, 162],
  STUN: [3478],
  syslog: [514],
};

const FTP_DATA_PORT = 20;

const byPort = (ports: Ports): Map<number, BuiltIn> =>
  new Map(Object.entries(ports).flatMap(([name, some]) => some.map((port) => [port, name as BuiltIn] as const)));

export const USUAL = { tcp: byPort(TCP), udp: byPort(UDP) };

/** Ports whose protocol begins with TLS, so that TLS there does not speak against the port. */
const IN_TLS = new Set([465, 631, 636, 853, 989, 990, 993, 995, 3269, 5061, 5223, 5349, 6514]);

/** FTP's server connects from its port, and on UDP the first datagram that was seen may have been an answer. */
export function usualProtocol(transport: Transport, client: HostPort, server: HostPort): BuiltIn | undefined {
  const isReversed = transport === 'udp' || client.port === FTP_DATA_PORT;
  return USUAL[transport].get(server.port) ?? (isReversed ? USUAL[transport].get(client.port) : undefined);
}

export const usualInsideTls = ({ port }: HostPort): BuiltIn | undefined =>
  IN_TLS.has(port) ? USUAL.tcp.get(port) : undefined;
