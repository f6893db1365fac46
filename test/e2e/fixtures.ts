import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { dial, drain, noise, Pair, readBytes, serve, until } from '../harness/index.js';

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

export async function alarmCodes(appliance): Promise<string[]> {
  return (await appliance.status()).alarms.map(({ code }) => code);
}

export function untilAlarm(appliance, code: string, isRaised = true) {
  const isSo = async () => (await alarmCodes(appliance)).includes(code) === isRaised;
  return until(isSo, `${code} to ${isRaised ? 'come' : 'go'} at ${appliance.name}`, { pollMs: 200 });
}

/** Waits until both ends have loaded their repositories, and have told each other what they hold. */
export async function untilStoring(pair: Pair): Promise<void> {
  const isOpen = ({ state, repository }) => state === 'up' && repository.state === 'open';
  await pair.both((appliance) => until(async () => (await appliance.status()).peers.some(isOpen)));
  await pair.link.settled();
}

/** A file that has not crossed before is stored by its first fetch. */
export async function expectSavings(pair: Pair, file: Buffer): Promise<void> {
  await wanCost(pair, 'download', file);
  expect(await wanCost(pair, 'download', file)).toBeLessThan(file.length / 100);
}

let checks = 0;

/** Opens a flow, and resolves with a check that it still carries bytes both ways. */
export async function lastingFlow(pair: Pair): Promise<() => Promise<void>> {
  const { client, server } = await pair.connect();
  const check = async () => {
    const [up, down] = ['up', 'down'].map((way) => noise(20_000, `${way} ${checks++}`));
    client.write(up);
    server.write(down);
    expect((await readBytes(server, up.length)).equals(up)).toBe(true);
    expect((await readBytes(client, down.length)).equals(down)).toBe(true);
  };
  await check();
  return check;
}

/** The files in an appliance's folder that hold these bytes. */
export function filesHolding({ dir }, bytes: Buffer | string): string[] {
  return readdirSync(dir, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name))
    .filter((path) => existsSync(path) && readFileSync(path).includes(bytes));
}

/** The first column of the first row. */
export function selectOne(path: string, sql: string) {
  const db = new Database(path, { readonly: true });
  try {
    return db.prepare(sql).pluck().get();
  } finally {
    db.close();
  }
}

/** The key that an appliance keeps for its peer's repository. */
export const heldKey = ({ dir }): Buffer => selectOne(join(dir, 'state.db'), 'SELECT held_key FROM peers');

/** From its next start, the appliance suffers the faults of `sabotage.js` that `setFault` names. */
export function sabotage(appliance): void {
  const options = `NODE_OPTIONS=--import=${new URL('sabotage.js', import.meta.url)}`;
  appliance.prefix = [...appliance.prefix, 'env', options, `FAULTS=${appliance.dir}`];
}

export function setFault({ dir }, fault: string, isOn = true): void {
  if (isOn) writeFileSync(join(dir, fault), '');
  else rmSync(join(dir, fault));
}
