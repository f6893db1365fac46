import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { freeAddress } from './ports.js';
import { execute, launch, temporaryFolder } from './processes.js';
import { until } from './waiting.js';

const COMMAND_MS = 150;
/** This host's extra authorities have no part in a test, and Node takes longer to read them than to run a command. */
const env = { NODE_EXTRA_CA_CERTS: undefined };

export const WANOPT = fileURLToPath(new URL('../../node_modules/.bin/wanopt', import.meta.url));

/** A real `wanopt run` in a temporary folder, driven through the command line as a user would. */
export class Appliance {
  name;
  dir;
  tunnel;
  admin;
  /** May be changed between runs. */
  prefix;
  #command;
  #folder;
  #run;

  /**
   * Makes one, which does not run yet. `tunnel` and `admin` default to free ports of `host`, and `folderName` is the
   * end of the state folder's path. `prefix` goes before `run`, and must exec it: `['ip', 'netns', 'exec', 'hq']`.
   * Other commands need none, since they reach it through its folder. `command` stands for this checkout's `wanopt`.
   */
  static async create(name, { host, tunnel, admin, prefix = [], folderName = name, command } = {}) {
    const appliance = new Appliance();
    appliance.name = name;
    appliance.tunnel = tunnel ?? (await freeAddress(host));
    appliance.admin = admin ?? (await freeAddress(host));
    appliance.prefix = prefix;
    appliance.#command = command ?? [process.execPath, WANOPT];
    appliance.#folder = temporaryFolder();
    appliance.dir = join(appliance.#folder.path, folderName);
    await appliance.cli('init', '--name', name, '--tunnel', appliance.tunnel, '--admin', appliance.admin);
    return appliance;
  }

  /** Makes one and starts it. */
  static async running(name, options) {
    const appliance = await Appliance.create(name, options);
    await appliance.start();
    return appliance;
  }

  get pid() {
    return this.#run.child.pid;
  }

  /** What the latest run wrote to stderr. */
  get log() {
    return this.#run?.output.stderr ?? '';
  }

  get residentBytes() {
    return 1024 * Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${this.pid}/status`, 'utf8'))[1]);
  }

  get descriptors() {
    return readdirSync(`/proc/${this.pid}/fd`).map((fd) => `/proc/${this.pid}/fd/${fd}`);
  }

  /** Runs a command that may fail, and resolves with `{ status, stdout, stderr }`. */
  attempt(...args) {
    return execute(this.#words(args), { env });
  }

  /** Runs a command that must succeed, and resolves with its stdout. */
  async cli(...args) {
    const { status, signal, stdout, stderr } = await this.attempt(...args);
    if (status !== 0) throw new Error(`\`wanopt ${args.join(' ')}\` on ${this.name}: ${status ?? signal}: ${stderr}`);
    return stdout;
  }

  async json(...args) {
    return JSON.parse(await this.cli(...args, '--json'));
  }

  /** What `status --json` prints. */
  status() {
    return this.#poll('GET /status');
  }

  /** What `flows --json` prints. */
  flows() {
    return this.#poll('GET /flows');
  }

  /** Resolves once it is ready. */
  async start() {
    if (this.#run?.isRunning()) throw new Error(`${this.name} is running already`);
    // In a process group of its own, so that Ctrl-C reaches only its owner, which then stops it.
    const run = (this.#run = launch([...this.prefix, ...this.#words(['run'])], { detached: true, env }));
    await until(() => !run.isRunning() || /\bready\b/.test(run.output.stdout), `${this.name} to be ready`);
    if (!run.isRunning()) throw new Error(`${this.name} did not start: ${this.log}`);
  }

  /** With SIGTERM. Rejects unless it stops cleanly. */
  async stop() {
    const { status, signal } = await this.#run.stop();
    if (status !== 0) throw new Error(`${this.name} ended with ${status ?? signal}: ${this.log}`);
  }

  async kill() {
    await this.#run?.stop('SIGKILL');
  }

  async restart() {
    await this.stop();
    await this.start();
  }

  /** Ends it, and removes its folder. */
  async close() {
    await this.kill();
    this.#folder.remove();
  }

  /** Runs a command that may fail, with `input` on its stdin. */
  feed(input, ...args) {
    return execute(this.#words(args), { input, env });
  }

  async addUser(name, role, password) {
    const { status, stderr } = await this.feed(`${password}\n`, 'user', 'add', name, '--role', role);
    if (status !== 0) throw new Error(`cannot add ${name} on ${this.name}: ${stderr}`);
  }

  async invite(...options) {
    return (await this.cli('invite', ...options)).trim().split(/\s+/).at(-1);
  }

  /** Pairs with `inviter`, which it reaches at `address`. */
  async join(inviter, address = inviter.tunnel) {
    await this.cli('join', await inviter.invite('--address', address));
  }

  /** Becomes a node of the site of `inviter`. Each reaches the other at its tunnel address, unless told otherwise. */
  async joinNode(inviter, { address = inviter.tunnel, ownAddress = this.tunnel } = {}) {
    const { token } = await inviter.json('node', 'invite', '--address', address);
    await this.cli('node', 'join', token, '--address', ownAddress);
  }

  /** Waits until the peer of this name is `'up'` or `'down'`. */
  untilPeer(name, state) {
    const isSo = async () => (await this.status()).peers.some((peer) => peer.name === name && peer.state === state);
    return until(isSo, `${this.name} to see ${name} ${state}`);
  }

  /** Serves a subnet, and waits until each of `peers` has heard of it. */
  async addSubnet(cidr, ...peers) {
    await this.cli('subnet', 'add', cidr);
    const isOurs = (subnet) => subnet.cidr === cidr && subnet.servedBy === this.name;
    for (const peer of peers) {
      await until(async () => (await peer.json('subnet', 'list')).some(isOurs), `${peer.name} to hear of ${cidr}`);
    }
  }

  /** Adds a forward to `target` on a free port of `host`, and resolves with its address. */
  async forward(target, host) {
    const listen = await freeAddress(host);
    await this.cli('forward', 'add', listen, target);
    return listen;
  }

  /** What tests poll is asked for at the socket, which spares a process each time, and at the command's pace. */
  async #poll(operation) {
    const [{ ask, Folder }] = await Promise.all([import('@wanopt/api/client'), sleep(COMMAND_MS)]);
    return ask(new Folder(this.dir), operation);
  }

  #words(args) {
    return [...this.#command, ...args, '--dir', this.dir];
  }
}
