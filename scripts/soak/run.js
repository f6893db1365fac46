import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { MiB, Pair, SmallDisk, until } from '../../test/harness/index.js';
import { countSockets, Levels } from './levels.js';
import { Traffic } from './traffic.js';

/** Kills end after this share of the run, so that a leak has the rest to show itself. */
const KILLING_SHARE = 0.4;
const DISK_BYTES = 48 * MiB;
const SETTINGS = { 'repository.size': '32MiB', 'repository.scrubInterval': '30s' };

/** Prints its figures, and resolves with what failed. */
export async function soak(durationMs) {
  let disk;
  const prepare = async ({ branch }) => (disk = await SmallDisk.under(branch, DISK_BYTES));
  const pair = await Pair.start({ settings: SETTINGS, link: { delayMs: 5 }, prepare });
  const traffic = await Traffic.open();
  try {
    return await new Soak(pair, disk, traffic, durationMs).run();
  } finally {
    await pair.close();
    await Promise.all([disk.close(), traffic.origin.close()]);
  }
}

class Soak {
  #pair;
  #disk;
  #traffic;
  #durationMs;
  #startMs;
  #faults = { cuts: 0, fills: 0, diskAlarms: 0 };
  #failures = [];

  constructor(pair, disk, traffic, durationMs) {
    [this.#pair, this.#disk, this.#traffic, this.#durationMs] = [pair, disk, traffic, durationMs];
  }

  async run() {
    const [pair, traffic] = [this.#pair, this.#traffic];
    const entrance = await pair.branch.forward(traffic.origin.address);
    const idleSockets = await pair.both(countSockets);
    this.#startMs = performance.now();
    const [levels] = await Promise.all([
      this.#kill().then(() => this.#watch()),
      traffic.run(entrance, () => this.#progress >= 1),
      this.#cut(),
      this.#fill(),
      this.#tell(),
    ]);

    for (const [i, appliance] of [pair.hq, pair.branch].entries()) await this.#inspect(appliance, idleSockets[i]);
    const { whole, cancelled, resetByKill, checkedBytes } = traffic.counts;
    const { cuts, fills, diskAlarms } = this.#faults;
    console.log(`Flows: ${whole} whole, ${cancelled} cancelled, ${resetByKill} reset or refused at a kill`);
    console.log(
      `Bytes: ${Math.round(checkedBytes / MiB)} MiB checked, ${Math.round(pair.link.bytes / MiB)} MiB on the link`,
    );
    console.log(
      `Faults: ${traffic.kills} kills, ${cuts} cuts, ${fills} full disks, ${diskAlarms} alarms about the disk`,
    );
    for (const { text, isLevel } of levels) {
      console.log(text);
      if (!isLevel) this.#failures.push(`still growing: ${text}`);
    }
    if (!diskAlarms) this.#failures.push('the full disk raised no alarm');
    return [...traffic.failures, ...this.#failures];
  }

  get #progress() {
    return (performance.now() - this.#startMs) / this.#durationMs;
  }

  /** Waits about this long, but not past `share` of the run. False if that is reached. */
  async #pause(aboutMs, share = 1) {
    await sleep(
      Math.max(0, Math.min(aboutMs * (0.5 + Math.random()), (share - this.#progress) * this.#durationMs + 1)),
    );
    return this.#progress < share;
  }

  async #kill() {
    const traffic = this.#traffic;
    while (await this.#pause(Math.min(15_000, this.#durationMs / 15), KILLING_SHARE)) {
      const appliance = this.#pair[++traffic.kills % 2 ? 'branch' : 'hq'];
      traffic.isKilling = true;
      await appliance.kill();
      this.#readLog(appliance);
      await appliance.start();
      await this.#pair.untilUp();
      traffic.isKilling = false;
    }
  }

  async #watch() {
    const levels = await this.#pair.both((appliance) => new Levels(appliance));
    do for (const level of levels) level.sample();
    while (await this.#pause(500));
    return levels.flatMap((level) => level.judge());
  }

  async #cut() {
    while (await this.#pause(12_000)) {
      this.#faults.cuts++;
      this.#pair.link.cut();
      await sleep(randomInt(2) * randomInt(3000));
      this.#pair.link.restore();
    }
  }

  async #fill() {
    while (await this.#pause(Math.min(40_000, this.#durationMs / 6))) {
      this.#faults.fills++;
      // Again and again, since what the appliance drops makes room.
      for (let i = 0; i < 16; i++) await sleep(500, this.#disk.fill());
      this.#disk.free();
    }
  }

  async #tell() {
    for (let minute = 1; minute * 60_000 < this.#durationMs; minute++) {
      await sleep(this.#startMs + minute * 60_000 - performance.now());
      const { counts, failures } = this.#traffic;
      console.error(`Minute ${minute}: ${counts.whole} whole flows, ${failures.length} failures.`);
    }
  }

  async #inspect(appliance, idleSockets) {
    const isIdle = async () => {
      if (countSockets(appliance) > idleSockets) return false;
      const { flows, alarms } = await appliance.status();
      return !flows && !alarms.some(({ code }) => code === 'repository-unusable');
    };
    await until(isIdle, `${appliance.name} to have no flow, spare socket or failing disk`, { pollMs: 500 }).catch(
      ({ message }) => this.#failures.push(message),
    );
    this.#readLog(appliance);
  }

  #readLog({ name, log }) {
    for (const line of log.split('\n')) {
      if (line.includes('"level":"error"') || /^[^{]/.test(line)) this.#failures.push(`${name} logged ${line}`);
      if (line.includes('"repository-unusable"') && line.includes('"msg":"alarm"')) this.#faults.diskAlarms++;
    }
  }
}
