/** How each protocol's datagrams look. Which end is the client is only a guess on UDP, so none depends on it. */
import { isDhtMessage, isTrackerConnect, isUtpOpening } from './protocols/bittorrent.js';
import { isKerberosRequest } from './protocols/directory.js';
import { isDnsMessage } from './protocols/dns.js';
import { isSnmpMessage, isSyslogMessage } from './protocols/management.js';
import { isNfsCall } from './protocols/nfs.js';
import { isQuicLongHeader } from './protocols/quic-packets.js';
import { isRdpUdpSyn } from './protocols/remote-desktop.js';
import { isSipMessage } from './protocols/sip.js';
import { isIke, isOpenVpnReset, isWireGuard } from './protocols/vpn.js';
import { type Signature, signature } from './signatures.js';

export const DATAGRAM_SIGNATURES: Signature[] = [
  signature('QUIC', 'either', isQuicLongHeader),
  signature('DNS', 'either', (head, length) => isDnsMessage(head, 0, length)),
  signature('SIP', 'either', isSipMessage),
  signature('BitTorrent', 'either', isDhtMessage),
  signature('BitTorrent', 'either', isUtpOpening),
  signature('BitTorrent', 'either', isTrackerConnect),
  signature('NFS', 'either', (head) => isNfsCall(head, 0)),
  signature('Kerberos', 'either', (head) => isKerberosRequest(head, 0)),
  signature('RDP', 'either', isRdpUdpSyn),
  signature('SNMP', 'either', isSnmpMessage),
  signature('syslog', 'either', (head) => isSyslogMessage(head)),
  signature('IPsec', 'either', isIke),
  signature('WireGuard', 'either', isWireGuard),
  signature('OpenVPN', 'either', (head, length) => isOpenVpnReset(head, 0, length)),
];
