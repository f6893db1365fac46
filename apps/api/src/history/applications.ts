/** Servers' usual TCP ports. */
const PORTS: Record<string, number[]> = {
  'DCE RPC': [135],
  DNS: [53],
  FTP: [20, 21],
  Git: [9418],
  HTTP: [80, 3128, 8000, 8080],
  HTTPS: [443, 8443],
  IMAP: [143, 993],
  iSCSI: [3260],
  Kerberos: [88],
  LDAP: [389, 636, 3268, 3269],
  MongoDB: [27017],
  MySQL: [3306],
  NFS: [2049],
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
  Telnet: [23],
  VNC: [5900],
  XMPP: [5222, 5269],
};

const NAMES = new Map(Object.entries(PORTS).flatMap(([name, ports]) => ports.map((port) => [port, name] as const)));

export const applicationAt = (serverPort: number): string => NAMES.get(serverPort) ?? `TCP ${serverPort}`;
