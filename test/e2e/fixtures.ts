import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { dial, drain, Pair, serve } from '../harness/index.js';

/** One pair for all the tests of a file. It is given to `keep` before they run. */
export function sharePair(keep: (pair: Pair) => unknown, options = {}): void {
  let pair: Pair;
  beforeAll(async () => void (await keep((pair = await Pair.start(options)))));
  afterAll(async () => {
    const log = pair ? pair.hq.log + pair.branch.log : '';
    await pair?.close();
    expect(log).not.toContain('"level":"error"');
  });
}

/** Closes it when the current test ends. */
export async function owned<T extends { close(): unknown }>(made: T | Promise<T>): Promise<T> {
  const resource = await made;
  onTestFinished(async () => void (await resource.close()));
  return resource;
}

/** A server for the current test, which says `words` to each caller and counts them. */
export async function greeter(words: string | Buffer, options = {}) {
  const calls = { count: 0 };
  const greet = (socket) => {
    calls.count++;
    socket.end(words).resume();
  };
  return { ...(await owned(serve(greet, options))), calls };
}

/** What a caller hears at `address`, or the code of the error that ends the call. */
export async function call(address: string): Promise<string> {
  const socket = dial(address);
  const { received, ending } = await drain(socket);
  socket.destroy();
  return ending === 'end' ? received.toString() : ending;
}

/** Downloads or uploads, checks every byte, and gives the cost on the WAN. */
export async function wanCost(pair: Pair, way: 'download' | 'upload', bytes: Buffer): Promise<number> {
  const { received, wanBytes } = await pair[way](bytes);
  expect(received.equals(bytes)).toBe(true);
  return wanBytes;
}

/** Writes `chunk` over and over as fast as the socket takes it, up to `limitBytes`, and then ends. */
export function pour(socket, chunk: Buffer, limitBytes: number): { bytes: number } {
  const poured = { bytes: 0 };
  const next = (error?: Error): void => {
    if (error) return;
    if (poured.bytes >= limitBytes) return socket.end();
    poured.bytes += chunk.length;
    socket.write(chunk, next);
  };
  next();
  return poured;
}

export function expectRefusal({ status, stdout, stderr }, message: RegExp): void {
  expect(stderr, 'one line, with a cause and a remedy').toMatch(/^wanopt: [^\n]+[.)] [^\n]+\.\n$/);
  expect(stderr).toMatch(message);
  expect({ status, stdout }).toEqual({ status: 1, stdout: '' });
}
