import { compileRules, DEFAULT_CLASSES } from '@wanopt/config/plain';
import { describe, expect, test } from 'vitest';
import { noise } from '../../../test/harness/data.js';
import { CLIENT, client, named, namesOf, SERVER, server, split, type Turn } from './flows.js';

const transport = 'udp';
const u16 = (value: number): Buffer => Buffer.of(value >> 8, value);
const joined = (...parts: (Buffer | string)[]): Buffer =>
  Buffer.concat(parts.map((part) => (typeof part === 'string' ? Buffer.from(part, 'latin1') : part)));
const times = <T>(count: number, make: (at: number) => T): T[] => Array.from({ length: count }, (_, at) => make(at));

function stun(type: number, ...attributes: [number, Buffer][]): Buffer {
  const body = joined(
    ...attributes.flatMap(([id, value]) => [u16(id), u16(value.length), value, Buffer.alloc(-value.length & 3)]),
  );
  return joined(u16(type), u16(body.length), '\x21\x12\xa4\x42', 'transaction!', body);
}
const BINDING = stun(1);
const ALLOCATE = stun(3);
const dtls = (type: number): Buffer => joined(Buffer.of(type, 0xfe, 0xfd), noise(60, 'dtls'));
const RTCP = joined('\x80\xc9\0\x01\0\0\0\x07', noise(20, 'rtcp'));
const rtp = (number: number, source = 7): Buffer => joined('\x80\x6f', u16(number), 'time\0\0', u16(source), 'sound');
const MEDIA = times(4, (at) => rtp(at));

const MICROSOFT_COOKIE: [number, Buffer] = [0xf, joined('\x72\xc6\x4b\xc6')];
const RELAYS: Record<string, (data: Buffer) => Buffer> = {
  'a channel': (data) => joined('\x40\x01', u16(data.length), data),
  'a padded channel': (data) => joined('\x40\x01', u16(data.length), data, Buffer.alloc(-data.length & 3)),
  'Send indications': (data) => stun(0x16, [0x12, Buffer.alloc(8)], [0x13, data]),
  "Microsoft's Send requests": (data) => stun(4, MICROSOFT_COOKIE, [0x13, data]).fill('old!', 4, 8),
  "Microsoft's multiplexed channel": (data) => joined('\xff\x10', u16(8 + data.length), 'call id!', data),
};

const classOf = (turns: Turn[]): string =>
  compileRules([], DEFAULT_CLASSES)(transport, CLIENT, SERVER, namesOf(turns, { transport })).class;

describe('a call that nothing announced', () => {
  test.each([0, 9, 12, 1000])('is RTP after %i each of STUN, DTLS and RTCP datagrams', (count) => {
    const setUp = [BINDING, dtls(22), dtls(23), joined('\x2f', noise(40)), RTCP].flatMap((each) =>
      times(count, () => each),
    );
    const turns = [...setUp, ...MEDIA].map(client);
    expect(named(turns, { transport })).toMatchObject({ names: ['RTP'], state: 'done' });
    expect(classOf(turns)).toBe('realtime');
  });

  test.each([443, 3478, 3479, 19_302, 53])('is RTP on port %i, after STUN', (port) => {
    expect(namesOf([BINDING, ...MEDIA].map(client), { transport, port })).toEqual(['RTP']);
  });

  test.each([3478, 4500, 1194, 514])('is RTP without STUN on port %i, as it was in 0.1.0', (port) => {
    expect(namesOf(MEDIA.map(client), { transport, port })).toEqual(['RTP']);
  });

  test('is RTP though its sources take turns, packets are missing, and only the server sends', () => {
    const media = times(30, (at) => server(at % 7 ? rtp(40 * at, at % 5) : RTCP));
    expect(namesOf([client(BINDING), ...media], { transport })).toEqual(['RTP']);
  });

  test.each(Object.entries(RELAYS))('is RTP through TURN, in %s', (_, relay) => {
    const setUp = [BINDING, ALLOCATE, ...times(100, (at) => relay(at % 2 ? BINDING : dtls(22)))].map(client);
    const media = MEDIA.map(relay).map(client);
    expect(namesOf(setUp, { transport })).toEqual(['TURN']);
    expect(namesOf([...setUp, ...media], { transport, port: 3478 })).toEqual(['RTP', 'TURN']);
    expect(namesOf(media, { transport })).toEqual(['RTP', 'TURN']);
  });

  test('is RTP on TCP between two ICE agents', () => {
    const turns = [BINDING, dtls(22), ...MEDIA].map((each) => client(joined(u16(each.length), each)));
    expect(named(split(turns, [3]))).toMatchObject({ names: ['RTP', 'STUN'], state: 'done' });
  });
});

test('STUN that leads to no media is not real-time, and is not watched for ever', () => {
  const data = [BINDING, ...times(500, () => dtls(23))].map(client);
  expect(namesOf(data, { transport })).toEqual(['STUN']);
  expect(classOf(data)).toBe('interactive');
  const other = [BINDING, ...times(100, (at) => noise(100, `other ${at}`))].map(client);
  expect(named(other, { transport })).toMatchObject({ names: ['STUN'], state: 'done' });
});

test('STUN does not hide the protocol whose port it keeps open', () => {
  const invite = client('INVITE sip:a@example.com SIP/2.0\r\n\r\n');
  expect(namesOf([client(BINDING)], { transport, port: 5060 })).toEqual(['SIP']);
  expect(named([client(BINDING), invite], { transport })).toMatchObject({ names: ['SIP'], state: 'following' });
});
