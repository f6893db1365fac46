import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { dial, freeAddress, launch, splitAddress, temporaryFolder, until } from '../harness/index.js';
import { selectOne } from './fixtures.js';

/** Debian's PyKMIP server, with an authority `ca` that has signed `server` and `client`, and `other-ca` a `stranger`. */
export class KmipServer {
  address = '';
  readonly #folder = temporaryFolder();
  #run: ReturnType<typeof launch> | undefined;

  static async running(): Promise<KmipServer> {
    const server = new KmipServer();
    server.address = await freeAddress();
    for (const authority of ['ca', 'other-ca']) server.#certify(authority);
    server.#certify('server', 'ca', 'subjectAltName=IP:127.0.0.1');
    server.#certify('client', 'ca', 'extendedKeyUsage=clientAuth');
    server.#certify('stranger', 'other-ca', 'extendedKeyUsage=clientAuth');
    server.#configure();
    await server.start();
    return server;
  }

  /** The arguments with which `wanopt` takes its key from here. */
  command({ ca = 'ca', client = 'client', address = this.address } = {}): string[] {
    const [authority, certificate, key] = [`${ca}.pem`, `${client}.pem`, `${client}.key`].map((name) =>
      this.#path(name),
    );
    return ['keys', 'kmip', address, '--ca', authority, '--cert', certificate, '--key', key];
  }

  key(id: string): Buffer {
    return selectOne(this.#path('keys.db'), `SELECT value FROM managed_objects WHERE uid = ${Number(id)}`);
  }

  async start(): Promise<void> {
    const words = ['/usr/bin/python3', '/usr/bin/pykmip-server', '-f', this.#path('conf'), '-l', this.#path('log')];
    // In a process group of its own, since it starts further processes.
    const run = (this.#run = launch(words, { detached: true }));
    const isListening = () =>
      new Promise((resolve) => {
        if (!run.isRunning()) throw new Error(`the KMIP server did not start: ${run.output.stderr}`);
        const socket = dial(this.address).on('error', () => resolve(false));
        socket.on('connect', () => resolve(socket.destroy()));
      });
    await until(isListening, 'the KMIP server', { pollMs: 100 });
  }

  async stop(): Promise<void> {
    if (this.#run?.isRunning()) process.kill(-this.#run.child.pid, 'SIGKILL');
    await this.#run?.ended;
  }

  async close(): Promise<void> {
    await this.stop();
    this.#folder.remove();
  }

  #path(name: string): string {
    return join(this.#folder.path, name);
  }

  #certify(name: string, authority?: string, extension?: string): void {
    const made = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=${name} -keyout ${name}.key -out ${name}.pem`;
    const signed = authority ? ` -CA ${authority}.pem -CAkey ${authority}.key -addext ${extension}` : '';
    execFileSync('openssl', (made + signed).split(' '), { cwd: this.#folder.path, stdio: 'pipe' });
  }

  #configure(): void {
    mkdirSync(this.#path('policies'));
    const settings = {
      hostname: '127.0.0.1',
      port: splitAddress(this.address).port,
      certificate_path: this.#path('server.pem'),
      key_path: this.#path('server.key'),
      ca_path: this.#path('ca.pem'),
      auth_suite: 'TLS1.2',
      policy_path: this.#path('policies'),
      database_path: this.#path('keys.db'),
    };
    const lines = Object.entries(settings).map(([key, value]) => `${key}=${value}\n`);
    writeFileSync(this.#path('conf'), `[server]\n${lines.join('')}`);
  }
}
