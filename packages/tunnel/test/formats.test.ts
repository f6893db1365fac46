import { type Delta, MAX_DELTA_BYTES, MAX_TAIL_BYTES, SEGMENT_END } from '@wanopt/dedup';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { check, noise, split, upTo } from '../../dedup/test/samples.js';
import { ProtocolError, Reader, unzigzag, Writer, zigzag } from '../src/bytes.js';
import { FrameSplitter, writeFrame } from '../src/frames.js';
import { readMessage, writeMessage } from '../src/message-format.js';
import { type Message, RESET_REASONS } from '../src/messages.js';
import { decodeSteps, encodeSteps } from '../src/step-format.js';
import { anyHarms, harmed, unlessRefused } from './mutation.js';

const bytesOf = (minLength: number, maxLength: number) => fc.uint8Array({ minLength, maxLength }).map(Buffer.from);
const anyName = bytesOf(8, 8).map((bytes) => bytes.toString('hex'));
const anyNumber = fc.oneof(upTo(200), fc.maxSafeNat());
const plain = <T>(fields: { [K in keyof T]: fc.Arbitrary<T[K]> }) => fc.record(fields, { noNullPrototype: true });

describe('numbers', () => {
  test('every number up to 2^53 comes back', () => {
    check(
      1000,
      fc.property(anyNumber, fc.integer(), (number, signed) => {
        const reader = new Reader(new Writer(1).number(number).number(zigzag(signed)).written);
        expect([reader.number(), unzigzag(reader.number()), reader.remaining]).toEqual([number, signed, 0]);
      }),
    );
  });

  test('a number that is too large, or never ends, is refused', () => {
    expect(() => new Reader(new Writer().number(2 ** 53).written).number()).toThrow(ProtocolError);
    expect(() => new Reader(Buffer.alloc(100, 128)).number()).toThrow(ProtocolError);
  });

  test('a count is refused before anything is allocated for it', () => {
    expect(() => new Reader(new Writer().number(2 ** 31).written).list(() => 0)).toThrow(ProtocolError);
  });
});

describe('frames', () => {
  const MAX_BYTES = 20_000;
  const anyFrames = fc.array(
    fc.oneof(upTo(300), upTo(MAX_BYTES - 1), fc.constant(MAX_BYTES - 1)).map((length) => noise(1 + length, length)),
    { maxLength: 5 },
  );

  function streamOf(frames: Buffer[]): Buffer {
    const out = new Writer();
    for (const frame of frames) writeFrame(out, frame.subarray(0, 3), frame.subarray(3));
    return out.written;
  }

  function framesIn(stream: Buffer, chunkBytes: number): Buffer[] {
    const splitter = new FrameSplitter(MAX_BYTES);
    return [...split(stream, chunkBytes)].flatMap((chunk) => Array.from(splitter.split(chunk), (f) => Buffer.from(f)));
  }

  test('frames come back however the stream is cut into chunks', () => {
    check(
      150,
      fc.property(anyFrames, fc.oneof(upTo(4), upTo(30_000)), (frames, size) => {
        const found = framesIn(streamOf(frames), 1 + size);
        expect(found.map((frame, i) => frame.equals(frames[i]!))).toEqual(frames.map(() => true));
      }),
    );
  });

  test('a damaged stream yields frames within the limit, or is refused', () => {
    check(
      1000,
      fc.property(anyFrames, anyHarms, (frames, harms) => {
        const found = unlessRefused(ProtocolError, () => framesIn(harmed(streamOf(frames), harms), 999)) ?? [];
        expect(found.every(({ length }) => length > 0 && length <= MAX_BYTES)).toBe(true);
      }),
    );
  });

  test('a frame over the limit is refused from its length alone', () => {
    expect(() => framesIn(new Writer().number(MAX_BYTES + 1).written, 1)).toThrow(ProtocolError);
    expect(() => framesIn(Buffer.alloc(9, 128), 1)).toThrow(ProtocolError);
  });
});

describe('messages', () => {
  const kind = <K extends string>(...kinds: K[]) => fc.constantFrom(...kinds);
  const flow = anyNumber;
  const subnets = fc.array(fc.string({ maxLength: 64 }), { maxLength: 4 });
  const endpoint = plain({ host: fc.ipV6(), port: upTo(65535) });
  const packed = plain({ method: upTo(7), bytes: bytesOf(0, 40) });
  const ranges = fc
    .uniqueArray(fc.nat(SEGMENT_END), { minLength: 2, maxLength: 8 })
    .map((edges) => edges.sort((a, b) => a - b).flatMap((end, i) => (i % 2 ? [[edges[i - 1], end]] : [])));
  const name = fc.string({ maxLength: 20 });
  const link = plain({ name, address: name, weight: anyNumber, backup: fc.boolean(), classes: fc.array(name) });
  const plan = { hashFields: upTo(15), links: fc.array(link, { maxLength: 3 }) };
  const greeting = { session: anyName, link: name };
  const report = { flow, received: upTo(2 ** 40), limit: upTo(2 ** 26) };
  const terms = { blockSize: fc.integer({ min: 1024, max: 32_768 }), historyLog: fc.integer({ min: 17, max: 23 }) };
  const anyMessage = fc.oneof(
    plain({ kind: kind('call', 'answer'), id: anyNumber, bytes: bytesOf(0, 40) }),
    plain({ kind: kind('terms'), ...terms }),
    plain({ kind: kind('join'), ...greeting, lane: anyNumber, class: name }),
    plain({ kind: kind('closed'), lanes: fc.array(anyNumber) }),
    plain({ kind: kind('links'), ...plan }),
    plain({ kind: kind('needs'), lanes: fc.array(plain({ link: name, class: name })) }),
    plain({
      kind: kind('hello'),
      versions: plain({ lowest: upTo(1), highest: fc.integer({ min: 1 }) }),
      terms: plain(terms),
      carriesUrgent: fc.boolean(),
      epoch: anyName,
      peerEpoch: anyName,
      ...greeting,
      key: bytesOf(32, 32),
      subnets,
      links: plain(plan),
    }),
    plain({ kind: kind('ping', 'pong', 'bye', 'inventoried', 'urgent') }),
    plain({ kind: kind('subnets'), subnets }),
    plain({ kind: kind('inline'), able: fc.boolean(), blockedVersions: fc.subarray([4, 6]) }),
    plain({ kind: kind('open'), flow, client: endpoint, server: endpoint }).map((open) => ({
      ...open,
      floor: Math.floor(open.flow / 2),
    })),
    plain({ kind: kind('opened', 'gone', 'poll'), flow }),
    plain({ kind: kind('note'), flow, index: upTo(7), text: fc.string() }),
    plain({
      kind: kind('data'),
      flow,
      take: anyNumber,
      offset: anyNumber,
      end: fc.boolean(),
      checksum: fc.nat(2 ** 32 - 1),
      steps: packed,
      literals: packed,
    }),
    fc
      .oneof(plain({ kind: kind('ack'), ...report }), plain({ kind: kind('resend'), ...report, take: anyNumber }))
      .map((ack) => ({
        ...ack,
        limit: ack.received + ack.limit,
      })),
    plain({ kind: kind('reset'), flow, reason: fc.constantFrom(...RESET_REASONS) }),
    plain({ kind: kind('inventory'), last: fc.boolean(), holdings: fc.array(plain({ segment: anyName, ranges })) }),
    plain({ kind: kind('lost'), segment: anyName, range: ranges.map(([first]) => first) }),
    plain({ kind: kind('aging'), segment: anyName }),
    plain({ kind: kind('storing'), able: fc.boolean() }),
  ) as fc.Arbitrary<Message>;

  test('a hello that lists no features, as that of 0.1.0 does, is from a peer that carries no urgent data', () => {
    const hello = fc.sample(anyMessage, { seed: 1, numRuns: 500 }).find((message) => message.kind === 'hello')!;
    const frame = frameOf({ ...hello, carriesUrgent: true }).subarray(0, -1);
    expect(readMessage(frame)).toEqual({ ...hello, carriesUrgent: false });
  });

  function frameOf(message: Message): Buffer {
    const out = new Writer();
    writeMessage(out, message);
    return message.kind === 'data' ? out.raw(message.literals.bytes).written : out.written;
  }

  test('every message comes back', () => {
    check(
      1500,
      fc.property(anyMessage, (message) => void expect(readMessage(frameOf(message))).toEqual(message)),
    );
  });

  test('a damaged message is refused, or is one that could have been written', () => {
    check(
      5000,
      fc.property(anyMessage, anyHarms, (message, harms) => {
        const read = unlessRefused(ProtocolError, () => readMessage(harmed(frameOf(message), harms)));
        if (read && 'flow' in read) expect(Number.isSafeInteger(read.flow)).toBe(true);
        if (read?.kind === 'inventory' || read?.kind === 'lost') expect(readMessage(frameOf(read))).toEqual(read);
      }),
    );
  });

  test('types and fields that a later version adds are skipped', () => {
    expect(readMessage(Buffer.of(100, 1, 2, 3))).toBeUndefined();
    const gone: Message = { kind: 'gone', flow: 7 };
    expect(readMessage(Buffer.concat([frameOf(gone), Buffer.of(1, 2)]))).toEqual(gone);
  });

  test('of a hello with no version in common, only the versions are read', () => {
    expect(readMessage(Buffer.of(0, 8, 9, 255))).toEqual({ kind: 'versions', versions: { lowest: 8, highest: 9 } });
  });
});

describe('steps', () => {
  const segment = fc.constantFrom('a', 'b', 'c').map((digit) => digit.repeat(16));
  // Few distances, so that each way of writing an address comes up.
  const distance = fc.oneof(fc.constantFrom(0, 1000), upTo(2 ** 30));
  const start = fc.integer({ min: -MAX_TAIL_BYTES, max: MAX_DELTA_BYTES });
  const anyDelta = fc
    .tuple(
      fc.array(fc.tuple(fc.oneof(fc.constant(0), upTo(4000)), segment, distance, upTo(4000)), { maxLength: 30 }),
      upTo(3),
      fc.array(plain({ segment, offset: upTo(SEGMENT_END), start, length: upTo(MAX_DELTA_BYTES) }), { maxLength: 4 }),
      upTo(MAX_TAIL_BYTES),
    )
    .map(([copies, lastLiteral, stores, tailBytes]) => {
      const delta = { length: 0, steps: [] as Delta['steps'], stores, tailBytes };
      const add = (step: Delta['steps'][number]): void => {
        if (step.length) delta.steps.push(step);
        delta.length += step.length;
      };
      for (const [literal, segment, distance, length] of copies) {
        add({ kind: 'literal', length: literal });
        add({ kind: 'copy', segment, offset: delta.length + distance, length: 1 + length });
      }
      add({ kind: 'literal', length: lastLiteral });
      return delta as Delta;
    });

  test('the steps of every delta come back', () => {
    check(
      1000,
      fc.property(anyDelta, (delta) => void expect(decodeSteps(new Reader(encodeSteps(delta)))).toEqual(delta)),
    );
  });

  test('damaged steps are refused, or stay within the limits of a delta', () => {
    check(
      5000,
      fc.property(anyDelta, anyHarms, (delta, harms) => {
        const read = unlessRefused(ProtocolError, () => decodeSteps(new Reader(harmed(encodeSteps(delta), harms))));
        if (!read) return;
        expect(read.length).toBeLessThanOrEqual(MAX_DELTA_BYTES);
        expect(read.steps.reduce((sum, step) => sum + step.length, 0)).toBe(read.length);
        expect(read.steps.every((step) => step.kind === 'literal' || step.offset >= 0)).toBe(true);
      }),
    );
  });
});

test('a delta with more steps than an encoder makes is refused before they are read', () => {
  const copies = 500_000;
  const steps = new Writer().number(copies).raw(Buffer.alloc(2 * copies)).written;
  expect(() => decodeSteps(new Reader(steps))).toThrow('over its limit');
});
