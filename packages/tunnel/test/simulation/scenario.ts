import assert from 'node:assert/strict';
import { KiB, MiB } from '../../../dedup/test/samples.js';
import type { TunnelSettings } from '../../src/index.js';
import { type Drive, withDrives } from './drive.js';
import type { Connection, LinkShape } from './link.js';
import { type Conversation, Pair, planOf, type Site } from './pair.js';
import { Traffic } from './traffic.js';

const COMPRESSIONS: TunnelSettings['compression'][] = ['auto', 'off', 'lz4', 'lz4', 'zstd:1', 'zstd:3'];
const CLASSES = ['default', 'urgent', 'bulk'];
const BLOCK_SIZES = [KiB, 4 * KiB, 4 * KiB, 5000, 32 * KiB];

/** What happened in a run, to show that the faults and the checks were reached. */
export type Tally = Record<string, number>;

/** Runs one seed, and throws at the first broken promise. */
export async function simulate(seed: number): Promise<Tally> {
  const pair = new Pair(seed);
  const tally: Tally = {};
  await withDrives(pair.time, pair.random, (drives) => new Scenario(pair, drives, tally).run());
  return tally;
}

/** Random traffic under random faults; then all is mended, and the pair must be as good as new. */
class Scenario {
  readonly #pair: Pair;
  readonly #drives: Map<Site, Drive>;
  readonly #tally: Tally;
  readonly #traffic: Traffic;
  #lanesToCut = 0;
  /** Some stored blocks cannot be looked up: their signatures collided, or they were cut to another size. */
  #hasUnfindableBlocks = false;

  constructor(pair: Pair, drives: Drive[], tally: Tally) {
    this.#pair = pair;
    this.#drives = new Map(pair.sites.map((site, i) => [site, drives[i]!]));
    this.#tally = tally;
    this.#traffic = new Traffic(pair.random);
  }

  async run(): Promise<void> {
    const pair = this.#pair;
    const { random, time } = pair;
    this.#setUp();
    // A few kinds of fault in each run, so that the harsh ones do not always hide the subtle ones.
    const faults = Object.values(this.#faults).filter(() => random.chance(0.3));
    for (let steps = 8 + random.below(25); steps > 0; steps--) {
      const site = random.pick(pair.sites);
      if (faults.length && random.chance(0.45)) random.pick(faults)(site, this.#drives.get(site)!);
      else if (site.process) {
        this.#classify(pair.converse(site, ...this.#traffic.habits(), random.chance(0.03) ? 'forbidden' : undefined));
      }
      await time.pass(random.scale(0, random.pick([100, 3000, 15_000])));
      if (random.chance(0.25)) await this.#untilUp();
    }
    await this.#finishFlows();
    await pair.untilNothingIsLeft();
    for (const conversation of pair.conversations) this.#judge(conversation);
    await this.#checkHealing();
    await pair.untilNothingIsLeft();
    for (const site of pair.sites) this.#countResends(site);
    this.#count('wanBytes', pair.wanBytes);
  }

  #setUp(): void {
    const pair = this.#pair;
    const { random } = pair;
    pair.shape = this.#anyShape();
    for (const name of ['a', 'b', 'c'].slice(0, random.pick([0, 0, 1, 2, 2, 3]))) {
      pair.links.set(name, { shape: this.#anyShape(), isBackAtMs: random.pick([0, 0, 0, 20_000]) });
    }
    this.#lanesToCut = random.pick([0, 0, 0, 1, 2]);
    pair.onConnection = ({ ends }) => {
      if (!this.#lanesToCut) return;
      this.#lanesToCut--;
      random.pick(ends).bytesUntilCut = random.below(random.pick([60, 200, 5000]));
    };
    for (const [site, drive] of this.#drives) {
      site.settings = { ...this.#anySettings(site), outageTimeoutMs: random.pick([5000, 30_000, 120_000, 120_000]) };
      if (random.chance(0.25)) site.memoryBytes = random.scale(16 * KiB, 2 * MiB);
      if (random.chance(0.25)) drive.limitBytes = random.scale(100 * KiB, 4 * MiB);
      drive.latencyMs = random.pick([0, 10, 300, 5000]);
      drive.collides = random.chance(0.1);
      this.#hasUnfindableBlocks ||= drive.collides;
      pair.start(site, drive.open());
    }
  }

  readonly #faults: Record<string, (site: Site, drive: Drive) => void> = {
    cut: () => this.#anyConnection()?.cut(),
    cutLink: () => {
      const pair = this.#pair;
      if (pair.links.size) pair.cutLink(pair.random.pick([...pair.links.keys()]), pair.random.scale(0, 30_000));
    },
    cutAtSomeByte: () => {
      const end = this.#pair.random.pick(this.#anyConnection()?.ends ?? [undefined]);
      if (end) end.bytesUntilCut = this.#pair.random.scale(0, 300 * KiB);
    },
    cutAgainWhileResuming: () => {
      this.#lanesToCut = 1 + this.#pair.random.below(3);
      this.#anyConnection()?.cut();
    },
    outage: () => {
      const pair = this.#pair;
      pair.linkIsBackAtMs = pair.time.nowMs() + pair.random.scale(2000, 200_000);
      for (const connection of pair.connections) connection.cut();
    },
    restart: (site) => this.#restart(site, () => {}),
    restartDamaged: (site, drive) => {
      const { random } = this.#pair;
      this.#restart(site, () => drive.damage(random.pick(['segments', 'signatures'])));
    },
    restartRolledBack: (site, drive) => {
      this.#restart(site, () => (this.#pair.random.chance(0.5) ? drive.backUp() : drive.rollBack()));
    },
    damageInUse: (_, drive) => {
      drive.damage('segments');
      drive.repository?.trim();
    },
    fillOrMendDisk: (_, drive) => (drive.isFull = !drive.isFull),
    resize: (_, drive) => drive.repository?.resize((drive.limitBytes = this.#pair.random.scale(100 * KiB, 16 * MiB))),
    configure: (site) => {
      this.#hasUnfindableBlocks = true;
      site.process?.tunnel.configure((site.settings = this.#anySettings(site)));
    },
  };

  #anySettings({ settings }: Site): TunnelSettings {
    const { random, links } = this.#pair;
    const planned = [...links.keys()].filter(() => random.chance(0.8));
    const anyTerms = () => ({
      weight: random.pick([1, 1, 5]),
      backup: random.chance(0.2),
      classes: CLASSES.filter(() => random.chance(0.15)),
    });
    const plan = planOf(...planned.map((name) => ({ name, ...anyTerms() })));
    return { ...settings, compression: random.pick(COMPRESSIONS), blockSize: random.pick(BLOCK_SIZES), links: plan };
  }

  #anyShape(): LinkShape {
    const { random } = this.#pair;
    const [delayMs, bytesPerMs] = [random.scale(0, 400), random.scale(8, 100_000)];
    // A chunk stands for packets, and none of those takes a second.
    return { delayMs, bytesPerMs, chunkBytes: Math.min(random.scale(8 * KiB, 256 * KiB), 500 * bytesPerMs) };
  }

  #anyConnection(): Connection | undefined {
    const live = this.#pair.connections.filter(({ isCut, ends }) => !isCut && !ends[0].isClosed);
    return live.length ? this.#pair.random.pick(live) : undefined;
  }

  /** Each end may put the flow in another class, at any moment and more than once. */
  #classify({ client, server }: Conversation): void {
    const { random, time, links } = this.#pair;
    for (const host of links.size ? [client, client, server, server] : []) {
      time.after(random.scale(0, 3000), () => {
        if (!host.isLive || !random.chance(0.5)) return;
        host.flow.setClass(random.pick(CLASSES));
        this.#count('movesUnderWay', Number(host.flow.isMoving));
      });
    }
  }

  #restart(site: Site, whileDown: () => void): void {
    const pair = this.#pair;
    if (!site.process) return;
    const drive = this.#drives.get(site)!;
    const how = pair.random.pick(['crash', 'crash', 'stop'] as const);
    this.#countResends(site);
    if (pair.random.chance(0.3)) for (const connection of pair.connections) connection.cut();
    pair[how](site);
    drive.close(how, () => {
      whileDown();
      pair.time.after(pair.random.scale(0, 20_000), () => pair.start(site, drive.open()));
    });
  }

  /** Readers that have stalled wake only when every other flow is over, since they must not hold those up. */
  async #finishFlows(): Promise<void> {
    const { time, conversations } = this.#pair;
    const hosts = conversations.flatMap(({ client, server }) => [client, server]);
    const moving = hosts.filter((host) => !host.habits.stalls && !host.other.habits.stalls);
    await time.until('flows with no stalled reader end', () => !moving.some((host) => host.isLive));
    for (const host of hosts) if (host.habits.stalls) host.wake();
    await time.until('all flows end', () => !hosts.some((host) => host.isLive));

    this.#lanesToCut = 0;
    for (const { ends } of this.#pair.connections) for (const end of ends) end.bytesUntilCut = Infinity;
    await this.#untilUp();
    await time.until('all flows end', () => !hosts.some((host) => host.isLive));
  }

  #untilUp(): Promise<void> {
    return this.#pair.time.until('the lane is up', () => this.#pair.isUp);
  }

  #judge({ client, server, refusal, mayBeLost }: Conversation): void {
    const outcomes = `${client.outcome} and ${server.outcome}`;
    this.#count('urgentBytes', client.receivedUrgentBytes + server.receivedUrgentBytes);
    if (mayBeLost) return this.#count('flowsExcused');
    if (refusal || server.habits.connects?.error) {
      // The reason may be lost with a lane, and the client may have left before it came.
      assert([refusal ?? 'refused', 'reset'].includes(client.outcome!), `a refused flow ended ${outcomes}`);
      return this.#count('flowsRefused');
    }
    if (client.hasReset || server.hasReset) {
      assert(!outcomes.includes('peerLost'), `a flow that was reset ended ${outcomes}`);
      return this.#count('flowsReset');
    }
    assert.equal(outcomes, 'clean and clean', `a flow that no fault should end ended ${outcomes}`);
    this.#count('flowsFinished');
  }

  async #checkHealing(): Promise<void> {
    const pair = this.#pair;
    for (const [site, drive] of this.#drives) {
      Object.assign(drive, { isFull: false, collides: false, latencyMs: 0 });
      drive.repository!.resize(64 * MiB);
      site.process!.memory.limitBytes = 64 * MiB;
    }
    await pair.time.pass(30_000);
    const file = pair.random.pick([...this.#traffic.files, pair.random.bytes(100 * KiB)]);
    const from = pair.random.pick(pair.sites);
    await pair.fetch(from, file);
    await pair.time.pass(5000);
    const allowedBytes = 500 + file.length / 100;
    let cost = await pair.fetch(from, file);
    // A cursor can lead the first fetch into such blocks, which are then not stored again, and miss them in the second.
    if (cost >= allowedBytes && cost < file.length && this.#hasUnfindableBlocks) cost = await pair.fetch(from, file);
    assert(cost < allowedBytes, `the second fetch of ${file.length} bytes cost ${cost}`);
  }

  #countResends({ process }: Site): void {
    const { resendsForMissing, resendsForMemory, resendsForChecksum } = process!.tunnel.counters;
    assert.equal(resendsForChecksum, 0, 'the two ends held different bytes at one address');
    this.#count('resendsForMissing', resendsForMissing);
    this.#count('resendsForMemory', resendsForMemory);
  }

  #count(name: string, amount = 1): void {
    this.#tally[name] = (this.#tally[name] ?? 0) + amount;
  }
}
