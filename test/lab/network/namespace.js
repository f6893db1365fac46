import { join } from 'node:path';
import { execute, launch, until } from '../../harness/index.js';
import { NAMESPACE_FILES } from './footprint.js';

/** A new namespace copies some settings from the machine. These make it the same everywhere, and ready at once. */
const BASELINE = Object.fromEntries(
  ['all', 'default'].flatMap((scope) => [
    [`net.ipv4.conf.${scope}.forwarding`, 0],
    [`net.ipv4.conf.${scope}.rp_filter`, 0],
    [`net.ipv6.conf.${scope}.disable_ipv6`, 0],
    [`net.ipv6.conf.${scope}.accept_dad`, 0],
  ]),
);

/** Resolves with the stdout of a command that must succeed. */
export async function succeed(words, options) {
  const { status, signal, stdout, stderr } = await execute(words, options);
  if (status === 0) return stdout;
  throw new Error(`\`${words.join(' ')}\` ended with ${status ?? signal}: ${stderr}${options?.input ?? ''}`);
}

/** One machine of the lab. Its footprint removes it, and ends whatever runs in it. */
export class Namespace {
  name;
  /** Its own address in each family, `{ 4, 6 }`. A switch has none. */
  address;

  static async create(footprint, role, address) {
    const space = Object.assign(new Namespace(), { name: `${footprint.name}-${role}`, address });
    await succeed(['ip', 'netns', 'add', space.name]);
    await space.sysctl(BASELINE);
    await space.ip('link set lo up');
    return space;
  }

  get file() {
    return join(NAMESPACE_FILES, this.name);
  }

  /** Goes before a command to run it here. */
  get prefix() {
    return ['ip', 'netns', 'exec', this.name];
  }

  /** Its address with a port, as a URL and the command line have it. */
  endpoint(family, port) {
    return family === 6 ? `[${this.address[6]}]:${port}` : `${this.address[4]}:${port}`;
  }

  launch(words, options) {
    return launch([...this.prefix, ...words], options);
  }

  /** Starts a server, and waits until it listens on a TCP port. It ends with the lab. */
  async serve(words, port, options) {
    const server = this.launch(words, options);
    const isListening = () => this.run(['ss', '-Hltn', `sport = :${port}`]);
    await until(async () => !server.isRunning() || isListening(), `${words[0]} to listen`, { pollMs: 50 });
    if (!server.isRunning())
      throw new Error(`${words.join(' ')} did not start: ${server.output.stderr}${server.output.stdout}`);
    return server;
  }

  /** Runs a command that may fail. */
  attempt(words, options) {
    return execute([...this.prefix, ...words], options);
  }

  run(words, options) {
    return succeed([...this.prefix, ...words], options);
  }

  /** Runs each line as an `ip` command. Arrays of lines are flattened. */
  ip(...lines) {
    return succeed(['ip', '-n', this.name, '-batch', '-'], { input: `${lines.flat(Infinity).join('\n')}\n` });
  }

  nft(script) {
    return this.run(['nft', '-f', '-'], { input: script });
  }

  sysctl(settings) {
    return this.run(['sysctl', '-qw', ...Object.entries(settings).map(([key, value]) => `${key}=${value}`)]);
  }

  /** What `ip` knows of an interface, with its details and counters. */
  async link(name) {
    return JSON.parse(await succeed(['ip', '-n', this.name, '-json', '-details', '-stats', 'link', 'show', name]))[0];
  }

  /** One of the kernel's protocol counters, by its name in `nstat`. */
  async counter(name) {
    return JSON.parse(await this.run(['nstat', '--json', '--ignore', '--noupdate', '--zeros', name])).kernel[name];
  }
}
