import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { noise } from '../../../test/harness/data.js';
import { split } from '../../dedup/test/samples.js';
import { anyHarms, harmed } from '../../tunnel/test/mutation.js';
import { allOf, stage } from './scene.js';
import { BODY, frameOf, NEGOTIATE, READ, RESPONSE, WRITE } from './smb-messages.js';

const FILE = noise(6000, 'file');
const HALVES = [FILE.subarray(0, 3000), FILE.subarray(3000)];

const joined = (...parts) => Buffer.concat(parts.flat(Infinity).map((part) => Buffer.from(part, 'latin1')));
const words = (...values) => values.map((value) => Buffer.from(value.toString(16).padStart(8, '0'), 'hex'));
const chunked = [HALVES.map((half) => ['bb8;a=b\r\n', half, '\r\n']), '0\r\nDigest: x\r\n\r\n'];
const http2Frames = ['\0\0\x02\x01\x04\0\0\0\x01hh', HALVES.map((half) => ['\0\x0b\xb8\0\0\0\0\0\x01', half])];
const record = (...parts) => [words(0x80000000 + joined(parts).length), parts];

/** What a client sends and its server answers. Each carries the file once. */
const TALKS = {
  http: [
    joined(
      'HEAD / HTTP/1.1\r\nHost: a\r\n\r\n',
      'PUT / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n',
      chunked,
    ),
    joined(
      'HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\n',
      'HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200 OK\r\nContent-Length: 6000\r\n\r\n',
      FILE,
    ),
  ],
  http2: [joined('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n', http2Frames), joined(http2Frames)],
  smb: [
    joined(
      frameOf({ command: NEGOTIATE, id: 0 }),
      HALVES.map((half, i) => frameOf({ command: WRITE, id: 1 + i, body: BODY.write(3000 * i, half) })),
    ),
    joined(HALVES.map((half, i) => frameOf({ command: READ, id: 1 + i, flags: RESPONSE, body: BODY.data(half) }))),
  ],
  nfs: [
    joined(
      HALVES.map((half, i) =>
        record(words(i, 0, 2, 100_003, 3, 7, 0, 0, 0, 0, 4, 77, 0, 3000 * i, 3000, 2, 3000), half),
      ),
    ),
    joined(HALVES.map((half, i) => record(words(i, 1, 0, 0, 0, 0, 0, 0, 3000, i, 3000), half))),
  ],
};

/** The server answers once the client has sent all. Resolves with what each hears, and the data that this end finds. */
async function carry(side, [sent, answered], pieceBytes) {
  const { lan, wan, seen, done, memory } = stage(side);
  const [client, server] = side === 'client' ? [lan, wan] : [wan, lan];
  const heard = Promise.all([allOf(server.out), allOf(client.out)]);
  for (const [bytes, pipe] of [
    [sent, client.in],
    [answered, server.in],
  ]) {
    // The client's end holds back the first bytes until it knows them.
    for (const piece of split(bytes, side === 'server' && pipe === client.in ? Infinity : pieceBytes)) {
      await pipe.write(Buffer.from(piece));
    }
    pipe.finish('end');
    await nextTurn();
  }
  await done;
  const [headers, own] = [[], side === 'client' ? sent : answered];
  for (const piece of split(own, pieceBytes)) seen.framer?.scan(piece, headers);
  const data = Buffer.concat([[0, 0], ...headers].map(([, end], i) => own.subarray(end, headers[i]?.[0])));
  return { heard: await heard, data, label: seen.label, heldBytes: memory.usedBytes };
}

test.each(['not a chunk', '1\r\nand more'])(
  'a chunked body that goes on with %j is not held for a line end',
  async (body) => {
    const { lan, wan, done } = stage('client');
    const response = joined('HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n', body);
    lan.in.push(joined('POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 0\r\n\r\n'));
    await wan.out.read();
    wan.in.push(response);
    expect(String(await lan.out.gather(response.length))).toBe(String(response));
    for (const pipe of [lan.in, wan.in]) pipe.finish('end');
    await done;
  },
);

describe.each(Object.entries(TALKS))('%s', (label, talk) => {
  test.each(['client', 'server'])("the %s's end finds the same file, however the bytes are split", async (side) => {
    for (const pieceBytes of [1, 2, 3, 7, 64, 1000, 10_000]) {
      const carried = await carry(side, talk, pieceBytes);
      expect(carried.label).toBe(label);
      expect([carried.data.equals(FILE), ...carried.heard.map((bytes, i) => bytes.equals(talk[i]))]).toEqual([
        true,
        true,
        true,
      ]);
    }
  });

  test('damaged streams go on unchanged, and nothing is left held', async () => {
    const cases = [fc.constantFrom('client', 'server'), anyHarms, anyHarms, fc.integer({ min: 20, max: 9000 })];
    const property = fc.asyncProperty(...cases, async (side, up, down, pieceBytes) => {
      const streams = [up, down].map((harms, i) =>
        joined(harmed(talk[i].subarray(0, 200), harms), talk[i].subarray(200)),
      );
      const { heard, heldBytes } = await carry(side, streams, pieceBytes);
      return heard.every((bytes, i) => bytes.equals(streams[i])) && heldBytes === 0;
    });
    await fc.assert(property, { seed: 1, numRuns: 500 });
  });
});
