import { readdirSync } from 'node:fs';
import { BUILT_IN_APPLICATIONS, DEFAULT_APPLICATIONS } from '@wanopt/config/plain';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { endpointsOf, named, namesOf, recording, split, type Turn } from './flows.js';

const SEED = 20_260_101;

const NAMES: Record<string, string> = {
  bittorrent: 'BitTorrent',
  'bittorrent-dht': 'BitTorrent',
  'bittorrent-tracker': 'BitTorrent, HTTP',
  'bittorrent-udp-tracker': 'BitTorrent',
  'bittorrent-utp': 'BitTorrent',
  'call-turn-tcp': 'RTP, TURN',
  'call-turn-udp': 'RTP, TURN',
  'dns-tcp': 'DNS',
  'dns-udp': 'DNS',
  'ftp-eprt': 'FTP',
  'ftp-epsv': 'FTP',
  'ftp-pasv': 'FTP',
  'ftp-port': 'FTP',
  git: 'Git',
  'http-connect': 'Social, HTTP',
  'http-curl': 'Software updates, HTTP',
  'http-wget-proxy': 'File download, HTTP',
  ike1: 'IPsec',
  'ike2-nat': 'IPsec',
  imap: 'IMAP',
  ipp: 'Printing, HTTP',
  ldap: 'LDAP',
  mongodb: 'MongoDB',
  mysql: 'MySQL',
  nfs3: 'NFS',
  nfs4: 'NFS',
  'openvpn-auth': 'OpenVPN',
  'openvpn-crypt': 'OpenVPN',
  'openvpn-crypt2': 'OpenVPN',
  'openvpn-tcp': 'OpenVPN',
  'openvpn-udp': 'OpenVPN',
  oracle: 'Oracle',
  pop3: 'POP3',
  postgresql: 'PostgreSQL',
  'postgresql-tls': 'PostgreSQL',
  'quic-chromium': 'Video, QUIC',
  'quic-ngtcp2': 'QUIC',
  'quic2-chromium': 'Video, QUIC',
  rdp: 'RDP',
  redis: 'Redis',
  'rpc-impacket': 'Directory replication, DCE RPC',
  'rpc-samba': 'Printing, DCE RPC',
  'rpc-samba-big-endian': 'Directory replication, DCE RPC',
  rsync: 'rsync',
  'sip-tcp': 'SIP',
  'sip-udp': 'SIP',
  smb: 'SMB',
  'smb-impacket': 'SMB',
  smtp: 'SMTP',
  snmp1: 'SNMP',
  'snmp2-trap': 'SNMP',
  snmp3: 'SNMP',
  'sql-server': 'SQL Server',
  ssh: 'SSH',
  stun: 'STUN',
  'syslog-tcp': 'syslog',
  'syslog-udp': 'syslog',
  'tls-chromium': 'Social, TLS',
  'tls-curl': 'TLS',
  'tls-imap': 'IMAP, TLS',
  wireguard: 'WireGuard',
  xmpp: 'XMPP',
};

const ALL = readdirSync(new URL('recordings', import.meta.url))
  .map((file) => file.replace('.json', ''))
  .map((name) => ({ name, ...recording(name) }));
const STREAMS = ALL.filter(({ transport }) => transport === 'tcp');

const sizes = fc.array(fc.oneof(fc.integer({ min: 1, max: 8 }), fc.integer({ min: 1, max: 600 })), { minLength: 1 });
/** Most fall on the first bytes of a turn, where the lengths and types are. */
const damage = fc.array(fc.tuple(fc.nat(), fc.oneof(fc.nat(48), fc.nat()), fc.nat(255)), { maxLength: 6 });

function damaged(turns: Turn[], edits: [number, number, number][]): Turn[] {
  const copies = turns.map(([from, bytes]): Turn => [from, Buffer.from(bytes)]);
  for (const [turn, at, value] of edits) {
    const [, bytes] = copies[turn % copies.length];
    bytes[at % bytes.length] = value;
  }
  return copies;
}

test.each(ALL)("$name is named on any port, even another protocol's", ({ name, transport, turns }) => {
  for (const port of [4321, 22, 53, 80, 443]) expect(namesOf(turns, { transport, port }).join(', ')).toBe(NAMES[name]);
});

test.each(ALL)("$name is named from the client's bytes alone", ({ name, transport, turns }) => {
  const heard = turns.filter(([from]) => from === 'client');
  expect(namesOf(heard, { transport }).join(', ')).toBe(NAMES[name]);
});

test.each(ALL.filter(({ turns }) => turns.some(([from]) => from === 'server')))(
  "$name's protocol is known from the server's bytes alone",
  ({ name, transport, turns }) => {
    const heard = turns.filter(([from]) => from === 'server');
    expect(namesOf(heard, { transport }).at(-1)).toBe(NAMES[name].split(', ').at(-1));
  },
);

test('only FTP, SIP and DCE RPC are read on once they are named', () => {
  // STUN alone may yet turn out to be a call.
  for (const { name, transport, turns } of ALL.filter(({ name }) => name !== 'stun'))
    expect(named(turns, { transport }).state, name).toBe(/^(ftp|sip|rpc)/.test(name) ? 'following' : 'done');
});

test.each([
  ['ftp-epsv', ['10.2.0.9 50001']],
  ['ftp-pasv', ['10.2.0.9 50001']],
  ['ftp-eprt', ['10.1.0.5 50002']],
  ['ftp-port', ['10.1.0.5 50003']],
  ['sip-udp', ['127.0.0.1 6000', '127.0.0.1 6001', '127.0.0.1 7000', '127.0.0.1 7001']],
  ['sip-tcp', ['127.0.0.1 6000', '127.0.0.1 6001', '127.0.0.1 7000', '127.0.0.1 7001']],
])('%s announces its other flows', (name, endpoints) => {
  const { transport, turns } = recording(name);
  expect(endpointsOf(turns, { transport })).toEqual(endpoints);
});

test('a byte at a time, every connection gets the same answer', () => {
  for (const { name, turns } of STREAMS) expect(named(split(turns, [1])), name).toEqual(named(turns));
});

test('however the bytes are split, the answer is the same, even if they are damaged', () => {
  const property = fc.property(fc.constantFrom(...STREAMS), damage, sizes, ({ turns }, edits, some) => {
    const whole = damaged(turns, edits);
    expect(named(split(whole, some))).toEqual(named(whole));
  });
  fc.assert(property, { seed: SEED, numRuns: 1500 });
});

test('nor does splitting matter where the two ends speak different protocols', () => {
  const applications = [{ name: 'Ours', protocol: 'any' as const, startsWith: '323230' }, ...DEFAULT_APPLICATIONS];
  const sentBy = (end: string, { turns }: { turns: Turn[] }) => turns.filter(([from]) => from === end);
  for (const asking of STREAMS) {
    for (const answering of STREAMS.filter(({ name }) => /^(ftp-epsv|sip|rpc-impacket|ssh)/.test(name))) {
      const turns = [...sentBy('client', asking), ...sentBy('server', answering)];
      expect(named(split(turns, [3]), { applications })).toEqual(named(turns, { applications }));
    }
  }
});

test('no bytes make it throw, or make up a name', () => {
  const known: string[] = [...BUILT_IN_APPLICATIONS, ...DEFAULT_APPLICATIONS.map(({ name }) => name)];
  const tail = fc.uint8Array({ maxLength: 400 });
  const property = fc.property(fc.constantFrom(...ALL), damage, fc.nat(), tail, ({ turns }, edits, cut, more) => {
    const changed = damaged(turns, edits);
    const turn = changed[cut % changed.length];
    turn[1] = Buffer.concat([turn[1].subarray(0, cut % (turn[1].length + 1)), more]);
    for (const transport of ['tcp', 'udp'] as const)
      expect(namesOf(changed, { transport }).filter((name) => !known.includes(name))).toEqual([]);
  });
  fc.assert(property, { seed: SEED, numRuns: 1500 });
});
