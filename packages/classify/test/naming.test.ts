import { createCipheriv } from 'node:crypto';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { type Application, DEFAULT_APPLICATIONS } from '@wanopt/config/plain';
import { describe, expect, test } from 'vitest';
import { Classifier } from '../src/index.js';
import { MAX_NAMING_BYTES } from '../src/stream-namer.js';
import { CLIENT, client, named, namesOf, recording, SERVER, server, split, type Turn } from './flows.js';

const cipher = createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16));
const noise = (bytes: number): Buffer => cipher.update(Buffer.alloc(bytes));
const get = (host: string): Turn => client(`GET / HTTP/1.1\r\nAccept: */*\r\nhOsT:  ${host}\r\n\r\n`);

describe('ports', () => {
  test('the port names a flow before its first byte, and again if its content says nothing', () => {
    expect(named([], { port: 80 })).toMatchObject({ names: ['HTTP'], state: 'naming' });
    expect(named([client(noise(400)), server(noise(400))], { port: 80 })).toMatchObject({
      names: ['HTTP'],
      state: 'done',
    });
    expect(namesOf([client(noise(48))], { transport: 'udp', port: 123 })).toEqual(['NTP']);
  });

  test("FTP's server connects from its port, and a datagram may be an answer", () => {
    expect(new Classifier().begin('tcp', { ...CLIENT, port: 20 }, SERVER).names).toEqual(['FTP']);
    expect(new Classifier().begin('udp', { ...CLIENT, port: 53 }, SERVER).names).toEqual(['DNS']);
    expect(new Classifier().begin('tcp', { ...CLIENT, port: 22 }, SERVER).names).toEqual([]);
  });

  test('TLS on the port of a protocol that begins with TLS is that protocol', () => {
    expect(namesOf(recording('tls-curl').turns, { port: 993 })).toEqual(['IMAP', 'TLS']);
  });

  test('noise gets no name', () => {
    for (let flow = 0; flow < 500; flow++) {
      const turns = [client(noise(400)), server(noise(400))];
      expect([...namesOf(turns), ...namesOf(turns, { transport: 'udp' })]).toEqual([]);
    }
  });
});

describe('content', () => {
  test("a short answer of BitTorrent's DHT is known without its question", () => {
    const answer = `d1:rd2:id20:${'n'.repeat(20)}e1:t2:zz1:y1:re`;
    expect(namesOf([client(answer)], { transport: 'udp' })).toEqual(['BitTorrent']);
  });

  test.each([
    ['SMTP', [server('220 ftp.example.com FTP gateway\r\n'), client('ehlo a\r\n')]],
    ['FTP', [server('220 mail.example.com\r\n'), client('USER a\r\n')]],
    ['POP3', [server('+OK\r\n'), client('USER a\r\n')]],
    ['Redis', [client('AUTH secret\r\n'), server('+OK\r\n')], 6379],
    ['POP3', [client('USER a\r\n')], 110],
    ['IMAP', [server('* OK ready\r\n')]],
    ['SIP', [client('\r\n\r\nOPTIONS sip:a@example.com SIP/2.0\r\n')]],
    ['HTTP', [client('OPTIONS * HTTP/1.1\r\n')]],
    ['HTTP', [client('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n')]],
    ['VNC', [server('RFB 003.008\n')]],
    ['Telnet', [server('\xff\xfd\x18\xff\xfd\x20')]],
    ['SMB', [client(`\x81\0\0\x44 ${'CA'.repeat(16)}`)]],
    ['Kerberos', [client('\0\0\0\xa0\x6a\x81\x9d\x30\x81\x9a\xa1\x03\x02\x01\x05')]],
    ['iSCSI', [client(`\x43\x87${'\0'.repeat(46)}InitiatorName=iqn.2026-01.com.example:a\0`)]],
    ['Citrix ICA', [server('\x7f\x7fICA\0')]],
    ['Citrix ICA', [client('\x1aCGP/01\0\0')]],
    ['IPsec', [client('IKETCP\0\x20')]],
    ['syslog', [client('<189>12: *Mar  1 00:00:01: %SYS-5-CONFIG_I\n')]],
  ] as [string, Turn[], number?][])('%s is told from those that begin like it', (name, turns, port) => {
    expect(namesOf(turns, { port })).toEqual([name]);
  });

  const rdpSyn = (start: string) => `${start}\0\0\0\x42\x04\xd0\x04\xd0`.padEnd(1232, '\0');
  test.each([
    ['RDP', rdpSyn('\xff\xff\xff\xff\0\x40\x18\x01')],
    ['RDP', rdpSyn('\0\0\0\x42\x04\0\0\x05')],
    ['WireGuard', '\x02\0\0\0'.padEnd(92, 'w')],
    ['WireGuard', '\x04\0\0\0peer\x09\x01\0\0\0\0\0\0'.padEnd(128, 'w')],
    [undefined, '\x01\0\0\0'.padEnd(149, 'w')],
    [undefined, '<192>not a priority'],
    [undefined, '\x38'.padEnd(14, 'o')],
    [undefined, '\0\x01\0\x08\x21\x12\xa4\x42 too short.'],
  ])('a datagram is named %s by its content (%#)', (name, datagram) => {
    expect(namesOf([client(datagram)], { transport: 'udp' })[0]).toBe(name);
  });

  test('IPP is printing and HTTP, wherever its type comes, and other requests to a printer are HTTP', () => {
    const post = (...fields: string[]) => [client(`POST /printers/a HTTP/1.1\r\n${fields.join('\r\n')}\r\n\r\n`)];
    expect(namesOf(post('Host: a', 'content-type:Application/IPP'))).toEqual(['Printing', 'HTTP']);
    expect(namesOf(post('Content-Type: application/ipp', 'Host: x.com'))).toEqual(['Social', 'Printing', 'HTTP']);
    expect(namesOf(post('Host: a', 'Content-Type: text/plain'), { port: 631 })).toEqual(['HTTP']);
    expect(namesOf(recording('tls-curl').turns, { port: 631 })).toEqual(['Printing', 'TLS']);
  });

  test('a host is matched without its case, port or last dot, and only at a dot', () => {
    expect(namesOf([get('WWW.YouTube.com.:8080')])).toEqual(['Video', 'HTTP']);
    expect(namesOf([get('notyoutube.com')])).toEqual(['HTTP']);
    expect(namesOf([client('POST / HTTP/1.0\r\n\r\nHost: youtube.com\r\n')])).toEqual(['HTTP']);
  });

  test('a host is found behind a long target and long fields, up to the same byte however they are split', () => {
    const request = (bytes: number) => [client(`${'GET /'.padEnd(bytes - 15, 'a')}\r\nHost: x.com\r\n`)];
    for (const sizes of [[1e6], [1000], [7]]) {
      expect(namesOf(split(request(MAX_NAMING_BYTES), sizes))).toEqual(['Social', 'HTTP']);
      expect(named(split(request(MAX_NAMING_BYTES + 1), sizes))).toMatchObject({ names: ['HTTP'], state: 'done' });
    }
  });

  test('a ClientHello is read across records of one byte', () => {
    const [[, hello]] = recording('tls-chromium').turns;
    expect(namesOf([...hello.subarray(5)].map((byte) => client(Buffer.of(22, 3, 1, 0, 1, byte))))).toEqual([
      'Social',
      'TLS',
    ]);
  });

  test("a ClientHello's first packet is enough if the host is in it", () => {
    const [[, hello]] = recording('tls-curl').turns;
    const applications: Application[] = [{ name: 'Ours', protocol: 'any', hosts: ['*.example.com'] }];
    expect(namesOf([client(hello.subarray(0, 300))], { applications })).toEqual(['Ours', 'TLS']);
  });

  test('a flow that only one end speaks in is not watched for ever', () => {
    expect(named([server(noise(MAX_NAMING_BYTES))]).state).toBe('done');
    const datagrams = Array.from({ length: 12 }, () => client(noise(100)));
    expect(named(datagrams, { transport: 'udp' }).state).toBe('done');
  });

  test('the answer is the same array until it changes', () => {
    const namer = new Classifier().begin('tcp', CLIENT, { ...SERVER, port: 80 });
    const before = namer.names;
    namer.feed(...get('example.com'));
    expect(namer.names).toBe(before);
  });
});

describe("the owner's applications", () => {
  const ours = (criteria: Partial<Application>) => ({
    applications: [{ name: 'Ours', protocol: 'any', ...criteria } as Application, ...DEFAULT_APPLICATIONS],
  });

  test('one is known by its servers before any byte, and keeps its protocol beneath', () => {
    const options = ours({ to: '10.2.0.0/16', ports: '4000-5000' });
    expect(namesOf([], options)).toEqual(['Ours']);
    expect(namesOf([get('youtube.com')], options)).toEqual(['Ours', 'HTTP']);
  });

  test.each([
    { to: '10.3.0.0/16' },
    { ports: '80' },
    { protocol: 'udp' },
    { startsWith: '00' },
    { hosts: ['a.com'] },
  ] as const)('it must meet all that is given, also %j', (criterion) => {
    const options = ours({ hosts: ['youtube.com'], ...(criterion as object) });
    expect(namesOf([get('youtube.com')], options)).toEqual(['Video', 'HTTP']);
  });

  test.each(['syslog-udp', 'syslog-tcp'])(
    'one with a name that 0.1.0 did not have replaces the built-in one: %s',
    (name) => {
      const { transport, turns } = recording(name);
      const options = { transport, ...ours({ name: 'Syslog', ports: '1514' }) };
      expect(namesOf(turns, { ...options, port: 1514 })).toEqual(['Syslog']);
      expect(namesOf(turns, { ...options, port: 514 })).toEqual([]);
    },
  );

  test('first bytes count from either end, on either transport, however they are split', () => {
    const options = ours({ startsWith: Buffer.from('HELLO').toString('hex') });
    expect(namesOf(split([client('SSH-2.0-a\r\n'), server('HELLO you')], [2]), options)).toEqual(['Ours', 'SSH']);
    expect(namesOf([client('HELLO')], { ...options, transport: 'udp' })).toEqual(['Ours']);
    expect(named([client('SSH-2.0-a\r\n'), server('HELP')], options)).toMatchObject({ names: ['SSH'], state: 'done' });
  });
});

describe('what a server was found to be', () => {
  const prepare = (classifier: Classifier) => void (classifier.remembered = () => ['Video', 'HTTP']);

  test('stands until the content has spoken', () => {
    expect(namesOf([], { prepare })).toEqual(['Video', 'HTTP']);
    expect(namesOf([client('GET / HTTP/1.1\r\n')], { prepare })).toEqual(['Video', 'HTTP']);
    expect(namesOf([get('example.com')], { prepare })).toEqual(['HTTP']);
    expect(namesOf([server('SSH-2.0-a\r\n')], { prepare })).toEqual(['SSH']);
    expect(namesOf([client(noise(400))], { prepare })).toEqual([]);
  });

  test("does not hide an owner's application that is known by its port", () => {
    const applications: Application[] = [{ name: 'Ours', protocol: 'tcp', ports: '4321' }];
    const asTls = (classifier: Classifier) => void (classifier.remembered = () => ['TLS']);
    expect(namesOf([], { applications, prepare: asTls })).toEqual(['Ours', 'TLS']);
  });
});

test.each([
  ['HTTP', 'GET /'],
  ['TLS', '\x16\x03\x01\xff\xff\x01\xff\xff\xff'],
  ['FTP', 'USER '],
  ['SIP', 'INVITE sip:a SIP/2.0\r\nContent-Length: 999999999\r\n\r\n'],
  ['DCE RPC', '\x05\0\x0b\x03\x10\0\0\0\xff\xff\0\0\x01\0\0\0'],
])('%s that never comes to the point costs a flow under 16 KiB', (name, start) => {
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc');
  const heldBytes = () => (collect(), collect(), process.memoryUsage().heapUsed + process.memoryUsage().arrayBuffers);
  const [classifier, filler, before] = [new Classifier(), Buffer.alloc(4000, 'a'), heldBytes()];
  const namers = Array.from({ length: 500 }, () => classifier.begin('tcp', CLIENT, SERVER));
  for (const namer of namers) {
    namer.feed(...client(start));
    for (let turn = 0; turn < 7; turn++) namer.feed('client', Buffer.from(filler));
  }
  expect((heldBytes() - before) / namers.length).toBeLessThan(16 * 1024);
  expect(namers[0].names).toEqual([name]);
});
