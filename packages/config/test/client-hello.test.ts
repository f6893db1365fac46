import { once } from 'node:events';
import { Duplex } from 'node:stream';
import tls from 'node:tls';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { check, split } from '../../dedup/test/samples.js';
import { anyHarms, harmed } from '../../tunnel/test/mutation.js';
import { MAX_CLIENT_HELLO_BYTES, readClientHello } from '../src/client-hello.js';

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

  const name = 'files.example.com';
  const hellos = [
    await helloOf({ servername: name, minVersion: 'TLSv1.3' }),
    await helloOf({ servername: name, maxVersion: 'TLSv1.2', ALPNProtocols: ['h2', 'http/1.1'] }),
  ];

  test("the name in Node's own hello is found once it is all there, however it is cut into records", () => {
    for (const hello of hellos.flatMap((hello) => [hello, inRecordsOf(3, hello), inRecordsOf(100, hello)])) {
      expect(readClientHello(hello)).toMatchObject({ name, version: 0x0303 });
      for (let end = 0; end < hello.length; end++) expect(readClientHello(hello.subarray(0, end))).toBe('incomplete');
    }
  });

  test('its protocols are found in their order', () => {
    expect(hellos.map((hello) => readClientHello(hello).protocols)).toEqual([[], ['h2', 'http/1.1']]);
  });

  test('a hello with no name, and another protocol, have none', async () => {
    expect(readClientHello(await helloOf({}))).toBe('none');
    expect(readClientHello(Buffer.from('GET / HTTP/1.1\r\n'))).toBe('none');
  });

  test('a damaged hello never throws, and is not waited for past the limit', () => {
    check(
      5000,
      fc.property(fc.constantFrom(...hellos), anyHarms, (hello, harms) => {
        const bytes = harmed(hello, harms);
        readClientHello(bytes);
        return readClientHello(Buffer.concat([bytes], MAX_CLIENT_HELLO_BYTES)) !== 'incomplete';
      }),
    );
  });
});
