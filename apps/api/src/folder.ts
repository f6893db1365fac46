import { existsSync, openSync, readFileSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { Refusal } from '@wanopt/config/plain';

// The kernel's limit on the path of a Unix socket.
const MAX_SOCKET_PATH_BYTES = 107;
const SOCKET = 'control.sock';

/** An appliance's state folder, and what is where in it. */
export class Folder {
  readonly path: string;
  readonly database: string;
  readonly lastGoodCopy: string;
  readonly damagedDatabase: string;
  readonly history: string;
  readonly lock: string;
  readonly repository: string;
  readonly reserve: string;
  readonly bridgeNotes: string;
  #socket: string | undefined;

  constructor(path: string) {
    this.path = resolve(path);
    this.database = join(this.path, 'state.db');
    this.lastGoodCopy = join(this.path, 'state.last-good.db');
    this.damagedDatabase = join(this.path, 'state.db.damaged');
    this.history = join(this.path, 'history.db');
    this.lock = join(this.path, 'lock');
    this.reserve = join(this.path, 'reserve');
    this.bridgeNotes = join(this.path, 'bridge.json');
    this.repository = join(this.path, 'repository');
  }

  /** Valid in this process only. */
  get socket(): string {
    const direct = join(this.path, SOCKET);
    const fits = Buffer.byteLength(direct) <= MAX_SOCKET_PATH_BYTES;
    return (this.#socket ??= fits ? direct : `/proc/self/fd/${openSync(this.path, 'r')}/${SOCKET}`);
  }

  get isInitialized(): boolean {
    return existsSync(this.database);
  }

  /** The ids of the Debian package's user, if the folder is that user's. */
  get serviceUser(): { uid: number; gid: number } | undefined {
    try {
      const [, uid, gid] = /^wanopt:[^:]*:(\d+):(\d+):/m.exec(readFileSync('/etc/passwd', 'utf8')) ?? [];
      return statSync(this.path).uid === Number(uid) ? { uid: Number(uid), gid: Number(gid) } : undefined;
    } catch {
      return undefined;
    }
  }

  get startCommand(): string {
    return this.serviceUser ? 'systemctl start wanopt' : 'wanopt run';
  }

  /** A database that is lost will do, if it can be recovered. */
  requireInitialized(): void {
    if (existsSync(this.lastGoodCopy)) return;
    try {
      statSync(this.database);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'EACCES') {
        throw new Refusal(`${this.path} belongs to another user. Run this as that user, or with sudo.`);
      }
      throw new Refusal(`there is no appliance in ${this.path}. Run \`wanopt init\`, or name its folder with --dir.`);
    }
  }
}
