/**
 * What is recorded. `from` has the Debian packages of the client and the server, or `npm:` and a package in NODE_PATH.
 * `turns` is how many reads or datagrams are kept.
 */
import { HOST, PORT, SERVER_PORT } from './relay.js';

const AT = `${HOST}:${PORT}`;
const HASH = '0123456789abcdef0123456789abcdef01234567';
const python = (...lines) => `/usr/bin/python3 -c "${lines.join('\n')}"`;

const curl = (host, rest) => `curl -q --noproxy '*' --connect-to ${host}::${AT} ${rest}`;
const chromium = (host, flags = '') =>
  `chromium --headless --no-sandbox --no-proxy-server --user-data-dir=profile ${flags} ` +
  `--host-resolver-rules='MAP ${host} ${AT}, MAP * ~NOTFOUND' --dump-dom https://${host}/`;
const quicOfChromium = (version) => ({
  ...{ from: 'chromium', transport: 'udp', turns: 2 },
  client: chromium('www.youtube.com', `--origin-to-force-quic-on=www.youtube.com:443 --quic-version=${version}`),
});

const ftp = (from, client) => ({
  ...{ from: `${from} python3-pyftpdlib`, client, turns: 30 },
  server: `echo hello >file; /usr/bin/python3 -m pyftpdlib -i ${HOST} -p ${SERVER_PORT} -r 50001-50001`,
});
const dns = (transport, flag) => ({
  ...{ from: 'bind9-dnsutils dnsmasq-base', transport, turns: 2 },
  server: `dnsmasq -d -C /dev/null -R -h -p ${SERVER_PORT} -A /example.com/192.0.2.1`,
  client: `dig ${flag} -p ${PORT} @${HOST} www.example.com`,
});
const sip = (transport, mode) => ({
  ...{ from: 'sip-tester', transport, turns: 6 },
  server: `sipp -sn uas -nostdin -t ${mode} -i ${HOST} -p ${SERVER_PORT} -mp 7000`,
  client: `sipp -sn uac -nostdin -t ${mode} -i ${HOST} -p 40003 -mp 6000 -m 1 ${AT}`,
});
const aria2 = (flags, tracker = '') => `aria2c ${flags} 'magnet:?xt=urn:btih:${HASH}${tracker && `&tr=${tracker}`}'`;
const libtorrent = (transport, settings) => ({
  ...{ from: 'python3-libtorrent', transport },
  client: python(
    'import libtorrent as lt, time',
    `s = lt.session({'listen_interfaces': '${HOST}:40003', 'enable_dht': False, 'out_enc_policy': 2, ${settings}})`,
    `p = lt.parse_magnet_uri('magnet:?xt=urn:btih:${HASH}&x.pe=${AT}')`,
    "p.save_path = '.'",
    's.add_torrent(p)',
    'time.sleep(20)',
  ),
});
const samba = (service, options) => ({
  from: 'python3-samba',
  client: python(
    `from samba.dcerpc.${service} import ${service}`,
    `${service}('ncacn_ip_tcp:${HOST}[${PORT}${options}]')`,
  ),
});

const TURN_SERVER =
  `turnserver -n -L ${HOST} -E ${HOST} -p ${SERVER_PORT} -a -u a:b -r example.com --allow-loopback-peers ` +
  '--no-cli --no-tls --no-dtls -l stdout --pidfile pid -b db';
/** A page that calls itself with a tone. The caller goes through a TURN server, which it reaches by `relay`. */
function webRtc(relay) {
  const servers = `[{ urls: 'turn:${AT}?transport=${relay}', username: 'a', credential: 'b' }]`;
  const page = `<script type=module>
    const caller = new RTCPeerConnection({ iceTransportPolicy: 'relay', iceServers: ${servers} });
    const callee = new RTCPeerConnection();
    caller.addTrack((await navigator.mediaDevices.getUserMedia({ audio: true })).getTracks()[0]);
    caller.onicecandidate = ({ candidate }) => callee.addIceCandidate(candidate);
    callee.onicecandidate = ({ candidate }) => caller.addIceCandidate(candidate);
    await caller.setLocalDescription();
    await callee.setRemoteDescription(caller.localDescription);
    await callee.setLocalDescription();
    await caller.setRemoteDescription(callee.localDescription);
  </script>`;
  return {
    ...{ from: 'chromium coturn', transport: relay, turns: 50, server: TURN_SERVER },
    client:
      `cat >call.html <<'END'\n${page}\nEND\n` +
      'chromium --headless --no-sandbox --no-proxy-server --user-data-dir=profile --remote-debugging-port=0 ' +
      '--use-fake-device-for-media-stream --use-fake-ui-for-media-stream --allow-loopback-in-peer-connection call.html',
  };
}
const snmp = (command) => ({ from: 'snmp', transport: 'udp', client: command });
const syslog = (transport, flags) => ({
  ...{ from: 'bsdutils', transport },
  client: `logger -n ${HOST} -P ${PORT} --${transport} ${flags} hello`,
});
const ike = (flags) => ({
  from: 'ike-scan',
  transport: 'udp',
  client: `ike-scan ${flags} --sport=0 --dport=${PORT} ${HOST}`,
});
function openVpn(transport, clientFlags = '', serverFlags = clientFlags) {
  const keys =
    'openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=a -keyout key -out crt; ' +
    'openvpn --genkey secret shared; openvpn --genkey tls-crypt-v2-server server; ' +
    'openvpn --tls-crypt-v2 server --genkey tls-crypt-v2-client client';
  const start = (role) =>
    `openvpn --dev null --tls-${role} --ca crt --cert crt --key key --proto ${transport === 'tcp' ? `tcp4-${role}` : 'udp4'}`;
  return {
    ...{ from: 'openvpn', transport, turns: clientFlags.includes('v2') ? 1 : 2 },
    server: `${keys}; ${start('server')} --dh none --lport ${SERVER_PORT} ${serverFlags}`,
    client: `${start('client')} --nobind --remote ${HOST} ${PORT} ${clientFlags}`,
  };
}

export const PROGRAMS = {
  'http-curl': { from: 'curl', client: curl('deb.debian.org', 'http://deb.debian.org/debian/') },
  'http-wget-proxy': { from: 'wget', client: `no_proxy= http_proxy=http://${AT} wget http://www.dropbox.com/file` },
  'http-connect': { from: 'curl', client: `curl -q --noproxy '' -x http://${AT} https://www.reddit.com/` },
  'tls-curl': { from: 'curl', client: curl('www.example.com', 'https://www.example.com/') },
  'tls-chromium': { from: 'chromium', client: chromium('www.instagram.com') },
  'tls-imap': { from: 'openssl', client: `openssl s_client -noservername -alpn imap -connect ${AT}` },
  'quic-chromium': quicOfChromium('RFCv1'),
  'quic2-chromium': quicOfChromium('RFCv2'),
  'quic-ngtcp2': { from: 'ngtcp2-client', transport: 'udp', client: `gtlsclient ${HOST} ${PORT} https://localhost/` },
  ssh: {
    ...{ from: 'openssh-client dropbear-bin', turns: 2 },
    server: `dropbearkey -t ed25519 -f key && dropbear -F -s -r key -P pid -p ${HOST}:${SERVER_PORT}`,
    client: `ssh -F none -o BatchMode=yes -p ${PORT} ${HOST}`,
  },
  smb: { from: 'smbclient', client: `smbclient -N -p ${PORT} //${HOST}/share` },
  'smb-impacket': {
    from: 'python3-impacket',
    client: python('from impacket.smbconnection import *', `SMBConnection('hq', '${HOST}', sess_port=${PORT})`),
  },
  nfs3: { from: 'libnfs-utils', client: `nfs-ls 'nfs://${HOST}/export?nfsport=${PORT}&mountport=${PORT}'` },
  nfs4: { from: 'libnfs-utils', client: `nfs-ls 'nfs://${HOST}/export?version=4&nfsport=${PORT}'` },
  'ftp-epsv': ftp('curl', `curl -q --noproxy '*' ftp://${AT}/file`),
  'ftp-pasv': ftp('lftp', `lftp -c 'set ftp:prefer-epsv no; open ftp://${AT}; cat file'`),
  'ftp-eprt': ftp('curl', `curl -q --noproxy '*' -P ${HOST}:50002 ftp://${AT}/file`),
  'ftp-port': ftp('curl', `curl -q --noproxy '*' --disable-eprt -P ${HOST}:50003 ftp://${AT}/file`),
  smtp: {
    ...{ from: 'swaks python3-aiosmtpd', turns: 3 },
    server: `/usr/bin/python3 -m aiosmtpd -n -l ${HOST}:${SERVER_PORT}`,
    client: `swaks --to a@example.com --from b@example.com --helo example.com --server ${AT}`,
  },
  imap: { from: 'curl', greeting: '* OK ready\r\n', client: `curl -q --noproxy '*' imap://${AT}/` },
  pop3: { from: 'curl', greeting: '+OK ready\r\n', client: `curl -q --noproxy '*' pop3://${AT}/` },
  'dns-udp': dns('udp', '+notcp'),
  'dns-tcp': dns('tcp', '+tcp'),
  rdp: { from: 'freerdp2-x11', client: `Xvfb :77 -nolisten unix & sleep 3; DISPLAY=:77 xfreerdp /v:${AT} /u:a /p:b` },
  rsync: {
    ...{ from: 'rsync', turns: 2 },
    server: `rsync --daemon --no-detach --config=/dev/null --address=${HOST} --port=${SERVER_PORT}`,
    client: `rsync rsync://${AT}/`,
  },
  git: { from: 'git', client: `git ls-remote git://${AT}/project` },
  ldap: { from: 'ldap-utils', client: `ldapsearch -x -H ldap://${AT}` },
  mysql: {
    ...{ from: 'mariadb-client-core mariadb-server-core', turns: 2 },
    server: `mariadbd --no-defaults -u root -h $PWD --socket=$PWD/socket --skip-grant-tables -P ${SERVER_PORT}`,
    client: `mariadb --no-defaults -h ${HOST} -P ${PORT} -e 'select 1'`,
  },
  postgresql: { from: 'postgresql-client-15', client: `psql 'host=${HOST} port=${PORT} sslmode=disable'` },
  'postgresql-tls': { from: 'postgresql-client-15', client: `psql 'host=${HOST} port=${PORT} sslmode=require'` },
  'sql-server': { from: 'freetds-bin', client: `tsql -H ${HOST} -p ${PORT} -U a -P b` },
  oracle: {
    from: 'npm:oracledb',
    client: `node -e "require('oracledb').getConnection({ user: 'a', password: 'b', connectString: '${AT}/db' })"`,
  },
  mongodb: {
    from: 'python3-pymongo',
    client: python('import pymongo', `pymongo.MongoClient('${HOST}', ${PORT}).server_info()`),
  },
  redis: { from: 'redis-tools', client: `redis-cli -h ${HOST} -p ${PORT} get key` },
  bittorrent: libtorrent('tcp', "'enable_outgoing_utp': False"),
  'bittorrent-utp': libtorrent('udp', "'enable_outgoing_tcp': False"),
  'bittorrent-dht': { from: 'aria2', transport: 'udp', client: aria2(`--dht-entry-point=${AT}`) },
  'bittorrent-tracker': { from: 'aria2', client: aria2('--enable-dht=false', `http://${AT}/announce`) },
  'bittorrent-udp-tracker': { from: 'aria2', transport: 'udp', client: aria2('', `udp://${AT}`) },
  xmpp: { from: 'go-sendxmpp', client: `echo hi | go-sendxmpp -u a@example.com -p b -j ${AT} c@example.com` },
  'sip-udp': sip('udp', 'u1'),
  'sip-tcp': sip('tcp', 't1'),
  ipp: { from: 'cups-ipp-utils', client: `ipptool ipp://${AT}/ipp/print get-printer-attributes.test` },
  stun: {
    ...{ from: 'coturn', transport: 'udp', turns: 2, server: TURN_SERVER },
    client: `turnutils_stunclient -p ${PORT} ${HOST}`,
  },
  'call-turn-udp': webRtc('udp'),
  'call-turn-tcp': webRtc('tcp'),
  snmp1: snmp(`snmpget -v1 -c public ${AT} 1.3.6.1.2.1.1.1.0`),
  'snmp2-trap': snmp(`snmptrap -v2c -c public ${AT} 1 1.3.6.1.6.3.1.1.5.1`),
  snmp3: snmp(`snmpget -v3 -u a ${AT} 1.3.6.1.2.1.1.1.0`),
  'syslog-udp': syslog('udp', '--rfc3164'),
  'syslog-tcp': syslog('tcp', '--rfc5424 --octet-count'),
  ike1: ike(''),
  'ike2-nat': ike('--ikev2 --nat-t'),
  wireguard: {
    ...{ from: 'wireguard-go wireguard-tools', transport: 'udp' },
    client:
      'wireguard-go -f recorded & sleep 3; wg genkey >key; ip link set recorded up; ' +
      `wg set recorded private-key key peer $(wg genkey | wg pubkey) endpoint ${AT} persistent-keepalive 1; wait`,
  },
  'openvpn-udp': openVpn('udp'),
  'openvpn-tcp': openVpn('tcp'),
  'openvpn-auth': openVpn('udp', '--tls-auth shared'),
  'openvpn-crypt': openVpn('udp', '--tls-crypt shared'),
  'openvpn-crypt2': openVpn('udp', '--tls-crypt-v2 client', '--tls-crypt-v2 server'),
  'rpc-samba': samba('spoolss', ''),
  'rpc-samba-big-endian': samba('drsuapi', ',bigendian'),
  'rpc-impacket': {
    ...{ from: 'python3-impacket', turns: 12 },
    server: python(
      'import socket',
      'from impacket.dcerpc.v5 import rpcrt',
      's = rpcrt.DCERPCServer()',
      "s.addCallbacks(('E3514235-4B06-11D1-AB04-00C04FC2DCD2', '4.0'), 'x', {0: lambda data: b'done'})",
      `s._sock = socket.create_server(('${HOST}', ${SERVER_PORT}))`,
      's.run()',
    ),
    // The call is in fragments.
    client: python(
      'from impacket.dcerpc.v5 import transport, drsuapi',
      `d = transport.DCERPCTransportFactory('ncacn_ip_tcp:${HOST}[${PORT}]').get_dce_rpc()`,
      'd.connect()',
      'd.bind(drsuapi.MSRPC_UUID_DRSUAPI)',
      'd.set_max_fragment_size(32)',
      'd.call(0, bytes(80))',
      'd.recv()',
    ),
  },
};
