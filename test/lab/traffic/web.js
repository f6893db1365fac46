/** Unmodified nginx and curl. */
import { randomUUID } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

/** Exit statuses of curl. */
export const CURL = { ok: 0, refused: 7, timedOut: 28, badCertificate: 60 };

const configuration = (folder, secure) => `
  daemon off;
  master_process off;
  pid ${folder}/nginx.pid;
  events {}
  http {
    access_log off;
    ${['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((use) => `${use}_temp_path ${folder}/${use};`).join(' ')}
    root ${folder}/files;
    # Or a repeat would show the cache, and not deduplication.
    add_header Cache-Control no-store;
    ${Object.entries(secure)
      .map(
        ([port, { certFile, keyFile }]) =>
          `server { listen ${port} ssl http2; listen [::]:${port} ssl http2; ssl_certificate ${certFile}; ssl_certificate_key ${keyFile}; }`,
      )
      .join('\n')}
    server {
      listen 80;
      listen [::]:80;
      location /fresh/ {
        alias ${folder}/files/;
        add_header Cache-Control max-age=3600;
      }
      location /gzip/ {
        alias ${folder}/files/;
        gzip on;
        gzip_types *;
      }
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

/** nginx on port 80 of a host, and with TLS on each port that `secure` gives a certificate. It ends with the lab. */
export class WebServer {
  #host;
  #folder;
  #nginx;
  #files = new Map();

  static async start(lab, host, secure = {}) {
    const web = new WebServer();
    const folder = lab.newFolder('nginx');
    [web.#host, web.#folder] = [host, folder];
    mkdirSync(join(folder, 'files'), { recursive: true });
    writeFileSync(join(folder, 'nginx.conf'), configuration(folder, secure));
    web.#nginx = await host.serve(['nginx', '-e', 'stderr', '-c', join(folder, 'nginx.conf')], 80);
    return web;
  }

  stop() {
    return this.#nginx.stop();
  }

  publish(name, bytes) {
    writeFileSync(join(this.#folder, 'files', name), bytes);
    this.#files.set(name, bytes);
  }

  /**
   * Runs curl on `client`. It resolves with curl's `status`, whether the body `isIntact`, the `receivedBytes`, the
   * client's `localPort`, and `connectMs` (undefined if it never did), `firstByteMs` and `totalMs`. `under` is one
   * of the locations above, `secureName` asks for TLS, and `options` are curl's.
   */
  async fetch(client, family, name, { port = 80, under, secureName, options = [], timeoutMs = 60_000 } = {}) {
    const server = this.#host.endpoint(family, port);
    const url = `${secureName ? `https://${secureName}:${port}` : `http://${server}`}/${under ? `${under}/` : ''}${name}`;
    const output = join(this.#folder, randomUUID());
    const { status, stdout } = await client.attempt([
      ...['curl', '--disable', '--silent', '--fail', '--globoff', '--noproxy', '*', '--output', output],
      ...['--connect-to', `::${server}`, ...options],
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
