/** Unmodified Samba, smbclient and impacket. */
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { until } from '../../harness/index.js';

const READER = fileURLToPath(new URL('smb-reader.py', import.meta.url));
const [USER, PASSWORD] = ['root', 'lab-only'];
const FOLDERS = ['private dir', 'lock directory', 'state directory', 'cache directory', 'pid directory', 'ncalrpc dir'];

const configuration = (folder) => `
  [global]
  ${FOLDERS.map((setting) => `${setting} = ${folder}/state`).join('\n')}
  log file = ${folder}/log
  smb ports = 445
  disable netbios = yes
  load printers = no
  disable spoolss = yes
  [share]
  path = ${folder}/files
  read only = no
`;

/** smbd on a host, with one share. It ends with the lab. */
export class Samba {
  #host;
  #folder;
  #smbd;

  static async start(lab, host) {
    const samba = new Samba();
    const folder = lab.newFolder('samba');
    [samba.#host, samba.#folder] = [host, folder];
    for (const name of ['files', 'state']) mkdirSync(join(folder, name));
    writeFileSync(samba.#settings, configuration(folder));
    await host.run(['pdbedit', '-s', samba.#settings, '--create', '--password-from-stdin', '--user', USER], {
      input: `${PASSWORD}\n${PASSWORD}\n`,
    });
    // It signals its whole process group when it ends, and takes a socket on its stdin for a client.
    samba.#smbd = await host.serve(['smbd', '--foreground', '--no-process-group', '-s', samba.#settings], 445, {
      detached: true,
      stdio: ['ignore', 'pipe', 'pipe'],
    });
    return samba;
  }

  stop() {
    return this.#smbd.stop();
  }

  path(name) {
    return join(this.#folder, 'files', name);
  }

  /** Runs an smbclient command on `client`. `protection` is `off`, `sign` or `encrypt`. */
  command(client, command, protection = 'off') {
    const share = `//${this.#host.address[4]}/share`;
    return client.run([
      'smbclient',
      '-s',
      this.#settings,
      share,
      '-U',
      `${USER}%${PASSWORD}`,
      `--client-protection=${protection}`,
      '-c',
      command,
    ]);
  }

  /**
   * Has impacket read a file to `output`, 64 KiB at a time, and resolves with the milliseconds that took. After
   * `pauseAt` bytes it waits for `meanwhile`.
   */
  async read(client, name, output, { oplock = 'batch', signs = false, pauseAt = -1, meanwhile } = {}) {
    const terms = { host: this.#host.address[4], user: USER, password: PASSWORD, name, output, oplock, signs, pauseAt };
    const reader = client.launch(['/usr/bin/python3', READER, JSON.stringify(terms)]);
    if (meanwhile) {
      await until(() => !reader.isRunning() || reader.output.stdout.includes('paused'), 'the reader to pause');
      await meanwhile();
    }
    reader.child.stdin.end();
    const { status, stdout, stderr } = await reader.ended;
    if (status !== 0) throw new Error(`impacket could not read ${name}: ${stderr}`);
    return Number(stdout.trim().split('\n').at(-1));
  }

  get #settings() {
    return join(this.#folder, 'smb.conf');
  }
}
