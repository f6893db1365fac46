/** Whatever a peer sends may cost its lane. Anything thrown instead would end the thread, and other peers' flows. */
import assert from 'node:assert/strict';
import { FAILED, WOULD_BLOCK } from '@wanopt/native';
import { expect, test } from 'vitest';
import { KiB, text } from '../../dedup/test/samples.js';
import { Writer } from '../src/bytes.js';
import { FrameSplitter, writeFrame } from '../src/frames.js';
import type { LanEnd } from '../src/index.js';
import { MAX_FRAME_BYTES } from '../src/messages.js';
import { type Harm, harmed } from './mutation.js';
import { withDrives } from './simulation/drive.js';
import { Pair, SETTINGS } from './simulation/pair.js';
import type { Random } from './simulation/random.js';

const SEEDS = Number(process.env.HOSTILE_SEEDS ?? 60);
const FILE = text(100 * KiB);
const ROUTE = { client: { host: '192.0.2.1', port: 1 }, server: { host: '192.0.2.2', port: 80 } };

/** A socket that takes any bytes, since a peer can send what it likes on its own flows. */
function credulousEnd({ random, time }: Pair): LanEnd {
  let at = random.below(FILE.length);
  let isClosed = false;
  const [ends, stalls] = [random.pick([0, 0, WOULD_BLOCK, FAILED]), random.chance(0.2)];
  const checkOpen = (): void => assert(!isClosed, 'a closed socket was used');
  const socket: LanEnd['socket'] = {
    onReadable() {},
    onWritable() {},
    onFailure() {},
    error: undefined,
    unacknowledgedBytes: 0,
    end: checkOpen,
    read(into, intoAt, length) {
      checkOpen();
      if (at < FILE.length) return FILE.copy(into, intoAt, at, (at = Math.min(FILE.length, at + length)));
      if (ends === FAILED) socket.error = 'ECONNRESET';
      return ends;
    },
    write(bytes) {
      checkOpen();
      return stalls ? 0 : bytes.length;
    },
  };
  time.after(random.scale(0, 100), () => isClosed || socket.onWritable());
  return { socket, events: { opened() {}, moved() {}, ended: () => (checkOpen(), (isClosed = true)) } };
}

/** Drops, repeats, replays and changes messages, and frames them well. */
function tamperer(random: Random, seen: Buffer[]): (bytes: Buffer) => Buffer {
  const rate = random.pick([0.02, 0.1, 0.3]);
  const harm = (): Harm => [
    random.pick(['cut', 'set', 'set', 'flip', 'flip', 'flip', 'insert', 'remove', 'saturate']),
    random.scale(0, 200),
    random.scale(0, 255),
  ];
  return (bytes) => {
    const out = new Writer();
    for (const frame of new FrameSplitter(MAX_FRAME_BYTES).split(bytes)) {
      seen.push(Buffer.from(frame));
      const changed = () => [harmed(frame, [harm()])];
      const invented = () => [Buffer.of(random.below(16), ...[1, 2, 3].map(() => random.below(6))), frame];
      const ways = [() => [], () => [frame, frame], () => [random.pick(seen), frame], invented, changed, changed];
      for (const sent of random.chance(rate) ? random.pick(ways)() : [frame]) writeFrame(out, sent);
    }
    return out.written;
  };
}

async function endure(seed: number): Promise<number> {
  const pair = new Pair(`hostile ${seed}`);
  const { random, time } = pair;
  const seen: Buffer[] = [];
  pair.accept = () => credulousEnd(pair);
  pair.onLaneClosed = () => {};
  pair.onConnection = ({ ends }) => ends.forEach((end) => (end.tamper = tamperer(random, seen)));
  let protocolErrors = 0;
  await withDrives(time, random, async (drives) => {
    pair.sites.forEach((site, i) => {
      site.settings = { ...SETTINGS, compression: random.pick(['off', 'off', 'lz4', 'zstd:1']) };
      if (random.chance(0.2)) site.memoryBytes = 64 * KiB;
      pair.start(site, drives[i]!.open());
    });
    for (let flows = 0; flows < 30; flows++) {
      random.pick(pair.sites).process!.tunnel.open(ROUTE, credulousEnd(pair));
      await time.pass(random.scale(0, 5000));
    }
    for (const { process } of pair.sites) process!.tunnel.close();
    await time.pass(2000);
    for (const { process } of pair.sites) {
      protocolErrors += process!.tunnel.counters.protocolErrors;
      // The branch dials again, so a lane may have come up since.
      process!.tunnel.close();
      expect([process!.memory.usedBytes, process!.tunnel.flowCount]).toEqual([0, 0]);
    }
  });
  return protocolErrors;
}

test('damaged, lost, repeated and invented messages cost the lane and nothing else', async () => {
  let protocolErrors = 0;
  for (let seed = 1; seed <= SEEDS; seed++) {
    protocolErrors += await endure(seed).catch((cause: unknown) => {
      throw new Error(`seed ${seed} fails`, { cause });
    });
  }
  expect(protocolErrors).toBeGreaterThan(SEEDS / 2);
});
