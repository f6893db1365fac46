/** How each protocol begins on TCP. */
import { type Head, within } from './head.js';
import { isRpcAnswer, isRpcOpening } from './protocols/dce-rpc.js';
import { DATABASES } from './protocols/databases.js';
import { isDnsMessage } from './protocols/dns.js';
import { isKerberosRequest, isLdapRequest } from './protocols/directory.js';
import { isHttpRequest } from './protocols/http.js';
import { MAIL_AND_FTP } from './protocols/mail-and-ftp.js';
import { isSnmpMessage, isSyslogStream } from './protocols/management.js';
import { isNfsCall } from './protocols/nfs.js';
import { isIca, isRdp } from './protocols/remote-desktop.js';
import { isSipMessage } from './protocols/sip.js';
import { isFramedStun, stunProtocol } from './protocols/stun.js';
import { isTlsHello } from './protocols/tls.js';
import { isOpenVpnReset } from './protocols/vpn.js';
import { type Signature, signature } from './signatures.js';

/** A message of any dialect, plain, sealed or compressed; or the NetBIOS session request that comes first on port 139. */
const isSmb = (head: Head): boolean =>
  (head.u8(0) === 0 && head.u8(4) >= 0xfc && head.has('SMB', 5)) || (head.has('\x81\0\0') && head.u8(4) === 32);

const isTelnetOption = (head: Head, at: number): boolean => head.u8(at) === 255 && within(head.u8(at + 1), 251, 254);

export const STREAM_SIGNATURES: Signature[] = [
  signature('HTTP', 'client', isHttpRequest),
  signature('HTTP', 'server', (head) => head.has('HTTP/1.')),
  signature('TLS', 'client', (head) => isTlsHello(head, 'client')),
  signature('TLS', 'server', (head) => isTlsHello(head, 'server')),
  signature('SSH', 'either', (head) => head.has('SSH-2.0-') || head.has('SSH-1.')),
  signature('BitTorrent', 'either', (head) => head.has('\x13BitTorrent protocol')),
  signature('SMB', 'either', isSmb),
  // After the four bytes that mark a record.
  signature('NFS', 'client', (head) => (head.u8(0) & 0x7f) === 0 && isNfsCall(head, 4)),
  signature('DCE RPC', 'client', isRpcOpening),
  signature('DCE RPC', 'server', isRpcAnswer),
  signature('DNS', 'either', (head) => isDnsMessage(head, 2, head.u16(0))),
  signature('SIP', 'either', isSipMessage),
  signature('RDP', 'client', (head) => isRdp(head, 0xe0)),
  signature('RDP', 'server', (head) => isRdp(head, 0xd0)),
  signature('Citrix ICA', 'either', isIca),
  signature('VNC', 'either', (head) => head.has('RFB 00')),
  signature('Telnet', 'either', (head) => isTelnetOption(head, 0) && isTelnetOption(head, 3)),
  signature('rsync', 'either', (head) => head.has('@RSYNCD: ')),
  signature('Git', 'client', (head) => head.has('0') && (head.has('git-upload-', 4) || head.has('git-receive-', 4))),
  signature('XMPP', 'either', (head) => head.has('<') && head.holds('<stream:stream')),
  signature('LDAP', 'client', isLdapRequest),
  signature('Kerberos', 'client', (head) => head.has('\0\0') && isKerberosRequest(head, 4)),
  // A login request, whose text follows a header of 48 bytes.
  signature('iSCSI', 'client', (head) => head.has('\x43') && head.has('\0\0\0', 2) && head.holds('InitiatorName=')),
  signature('STUN', 'either', (head) => stunProtocol(head) === 'STUN' || isFramedStun(head)),
  signature('TURN', 'either', (head) => stunProtocol(head) === 'TURN'),
  signature('SNMP', 'either', isSnmpMessage),
  signature('syslog', 'client', isSyslogStream),
  // RFC 9329, section 4.
  signature('IPsec', 'client', (head) => head.has('IKETCP')),
  signature('OpenVPN', 'either', (head) => isOpenVpnReset(head, 2, head.u16(0))),
  ...MAIL_AND_FTP,
  ...DATABASES,
];
