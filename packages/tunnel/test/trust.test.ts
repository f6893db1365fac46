import { once } from 'node:events';
import { Duplex } from 'node:stream';
import tls from 'node:tls';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { check, noise, split, upTo } from '../../dedup/test/samples.js';
import { ProtocolError } from '../src/bytes.js';
import type { Transport } from '../src/lane.js';
import * as trust from '../src/trust/index.js';
import { anyHarms, harmed } from './mutation.js';

const { answerJoiner, askToJoin, MAX_CLIENT_HELLO_BYTES, readServerName, readToken, writeToken } = trust;
const anySecret = fc.uint8Array({ minLength: 16, maxLength: 16 }).map(Buffer.from);
const anyName = fc.string({ unit: 'binary', maxLength: 63 });

describe('tokens', () => {
  const anyInvitation = fc.record({
    fingerprint: fc.nat().map((seed) => noise(32, seed).toString('hex')),
    secret: anySecret,
    expiresAtMs: upTo(2 ** 33).map((seconds) => 1000 * seconds),
    address: fc.record({ host: fc.oneof(fc.ipV6(), fc.constant('h'.repeat(253))), port: upTo(65535) }),
    name: anyName,
  });

  test('an invitation comes back, even from a token that mail has broken into lines', () => {
    check(
      300,
      fc.property(anyInvitation, (invitation) => {
        expect(readToken(` ${writeToken(invitation).replace(/.{60}/g, '$&\r\n')}\n`)).toEqual(invitation);
      }),
    );
  });

  test('a changed token is never taken for another invitation', () => {
    check(
      2000,
      fc.property(anyInvitation, anyHarms, (invitation, harms) => {
        const token = writeToken(invitation);
        const inBytes = `wanopt1-${harmed(Buffer.from(token.slice(8), 'base64url'), harms).toString('base64url')}`;
        for (const read of [harmed(Buffer.from(token), harms).toString('latin1'), inBytes].map(readToken)) {
          if (read !== 'damaged' && read !== 'foreign') expect(read).toEqual(invitation);
        }
      }),
    );
  });
});

describe('the server name in a ClientHello', async () => {
  async function helloOf(options: tls.ConnectionOptions): Promise<Buffer> {
    const socket = new Duplex({ read() {}, write: (bytes) => void socket.emit('sent', Buffer.from(bytes)) });
    const sent = once(socket, 'sent');
    const client = tls.connect({ socket, ...options }).on('error', () => {});
    const [bytes] = await sent;
    client.destroy();
    return bytes;
  }

  const inRecordsOf = (bytes: number, hello: Buffer): Buffer =>
    Buffer.concat(
      [...split(hello.subarray(5), bytes)].flatMap((part) => [
        Buffer.of(22, 3, 1, part.length >> 8, part.length),
        part,
      ]),
    );

  const name = trust.pairServerName('0123456789abcdef');
  const hellos = [
    await helloOf({ servername: name, minVersion: 'TLSv1.3' }),
    await helloOf({ servername: name, maxVersion: 'TLSv1.2', ALPNProtocols: ['h2', 'http/1.1'] }),
  ];

  test("the name in Node's own hello is found once it is all there, however it is cut into records", () => {
    for (const hello of hellos.flatMap((hello) => [hello, inRecordsOf(3, hello), inRecordsOf(100, hello)])) {
      expect(readServerName(hello)).toEqual({ name });
      for (let end = 0; end < hello.length; end++) expect(readServerName(hello.subarray(0, end))).toBe('incomplete');
    }
  });

  test('a hello with no name, and another protocol, have none', async () => {
    expect(readServerName(await helloOf({}))).toBe('none');
    expect(readServerName(Buffer.from('GET / HTTP/1.1\r\n'))).toBe('none');
  });

  test('a damaged hello never throws, and is not waited for past the limit', () => {
    check(
      5000,
      fc.property(fc.constantFrom(...hellos), anyHarms, (hello, harms) => {
        const bytes = harmed(hello, harms);
        readServerName(bytes);
        return readServerName(Buffer.concat([bytes], MAX_CLIENT_HELLO_BYTES)) !== 'incomplete';
      }),
    );
  });
});

describe('pairing', () => {
  /** Two ends of a connection that delivers a byte at a time, and that `change` may harm, after which it closes. */
  function connection(change?: { end: number; harm(bytes: Buffer): Buffer }): Transport[] {
    const readers: Parameters<Transport['start']>[] = [];
    return [0, 1].map((end) => {
      const close = (): void => void setImmediate(() => readers[1 - end]![1]('closed'));
      return {
        start: (...reader) => void (readers[end] = reader),
        close,
        write(bytes) {
          const sent = change?.end === end ? change.harm(bytes) : Buffer.from(bytes);
          setImmediate(() => sent.forEach((byte) => readers[1 - end]![0](Buffer.of(byte))));
          if (change?.end === end) close();
        },
      };
    });
  }

  const anyRequest = fc.record({ secret: anySecret, name: anyName });
  const anyAnswer = fc.constantFrom<trust.JoinAnswer[]>({ pairId: '0123456789abcdef' }, 'used', 'expired', 'badName');

  test('the request and the answer arrive as they were given', async () => {
    await check(
      100,
      fc.asyncProperty(anyRequest, anyAnswer, async (request, answer) => {
        const [joiner, inviter] = connection();
        const heard: trust.JoinRequest[] = [];
        const answering = answerJoiner(inviter!, async (asked) => (heard.push(asked), answer));
        expect(await askToJoin(joiner!, request)).toEqual(answer);
        await answering;
        expect(heard).toEqual([request]);
      }),
    );
  });

  test('a damaged request or answer ends in an answer or a protocol error, at both ends', async () => {
    await check(
      1000,
      fc.asyncProperty(anyRequest, anyAnswer, upTo(1), anyHarms, async (request, answer, end, harms) => {
        const [joiner, inviter] = connection({ end, harm: (bytes) => harmed(bytes, harms) });
        const ends = [answerJoiner(inviter!, async () => answer), askToJoin(joiner!, request)];
        for (const result of await Promise.allSettled(ends)) {
          if (result.status === 'rejected') expect(result.reason).toBeInstanceOf(ProtocolError);
        }
      }),
    );
  });
});
