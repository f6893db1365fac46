import { randomBytes } from 'node:crypto';
import { existsSync, rmSync, writeFileSync } from 'node:fs';

const RESERVE_BYTES = 512 * 1024;

/** Space that is held back in a file, so that the commands that would mend a full disk can still be stored. */
export class Reserve {
  readonly #path: string;

  constructor(path: string) {
    this.#path = path;
  }

  /** Takes the space if it is free. Random bytes, since a filesystem that compresses would hold none for zeros. */
  fill(): void {
    if (existsSync(this.#path)) return;
    try {
      writeFileSync(this.#path, randomBytes(RESERVE_BYTES));
    } catch {
      this.#release();
    }
  }

  /** If `write` finds the disk full, frees the space and runs it once more. */
  spendOn<T>(write: () => T): T {
    try {
      return write();
    } catch (error) {
      if ((error as { code?: string }).code !== 'SQLITE_FULL') throw error;
      this.#release();
      return write();
    }
  }

  #release(): void {
    try {
      rmSync(this.#path, { force: true });
    } catch {
      // A disk that is read-only has no space to give.
    }
  }
}
