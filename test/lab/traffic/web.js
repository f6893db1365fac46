/** Unmodified nginx and curl. */
import { randomUUID } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { until } from '../../harness/index.js';

/** Exit statuses of curl. */
export const CURL = { ok: 0, refused: 7, timedOut: 28 };

const configuration = (folder) => `
  daemon off;
  master_process off;
  pid ${folder}/nginx.pid;
  events {}
  http {
    access_log off;
    ${['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((use) => `${use}_temp_path ${folder}/${use};`).join(' ')}
    server {
      listen 80;
      listen [::]:80;
      root ${folder}/files;
      # Slow, and of no stated length: only how the connection ends tells whether all has come.
      location /unframed/ {
        alias ${folder}/files/;
        ssi on;
        ssi_types *;
        chunked_transfer_encoding off;
        limit_rate 256k;
      }
    }
  }`;

/** nginx on port 80 of a host. It ends with the lab. */
export class WebServer {
  #host;
  #folder;
  #files = new Map();

  static async start(lab, host) {
    const web = new WebServer();
    const folder = join(lab.folder, `nginx-${randomUUID()}`);
    [web.#host, web.#folder] = [host, folder];
    mkdirSync(join(folder, 'files'), { recursive: true });
    writeFileSync(join(folder, 'nginx.conf'), configuration(folder));
    const nginx = host.launch(['nginx', '-e', 'stderr', '-c', join(folder, 'nginx.conf')]);
    await until(() => existsSync(join(folder, 'nginx.pid')) || !nginx.isRunning(), 'nginx to listen');
    if (!nginx.isRunning()) throw new Error(`nginx did not start: ${nginx.output.stderr}`);
    return web;
  }

  publish(name, bytes) {
    writeFileSync(join(this.#folder, 'files', name), bytes);
    this.#files.set(name, bytes);
  }

  /**
   * Runs curl on `client`. It resolves with curl's `status`, whether the body `isIntact`, the `receivedBytes`, the
   * client's `localPort`, and `connectMs` (undefined if it never did), `firstByteMs` and `totalMs`.
   */
  async fetch(client, family, name, { port = 80, isUnframed = false, timeoutMs = 60_000 } = {}) {
    const url = `http://${this.#host.endpoint(family, port)}/${isUnframed ? 'unframed/' : ''}${name}`;
    const output = join(this.#folder, randomUUID());
    const { status, stdout } = await client.attempt([
      ...['curl', '--disable', '--silent', '--fail', '--globoff', '--noproxy', '*', '--output', output],
      ...['--max-time', String(timeoutMs / 1000), url, '--write-out'],
      '%{local_port} %{time_connect} %{time_starttransfer} %{time_total}',
    ]);
    const [localPort, ...seconds] = stdout.split(' ').map(Number);
    const [connectMs, firstByteMs, totalMs] = seconds.map((time) => time * 1000 || undefined);
    const body = existsSync(output) ? readFileSync(output) : Buffer.alloc(0);
    rmSync(output, { force: true });
    const isIntact = status === CURL.ok && body.equals(this.#files.get(name));
    return { status, isIntact, receivedBytes: body.length, localPort, connectMs, firstByteMs, totalMs };
  }
}
