import { renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { Refusal } from '@wanopt/config';
import type { Act } from '../audit/act.js';
import type { Folder } from '../folder.js';
import { asOwner } from '../folder-owner.js';
import { makeFolder } from '../offline.js';
import { operator } from '../operator.js';
import { lockFolder } from '../state/database.js';
import { LastGoodCopy } from '../state/last-good-copy.js';
import { State } from '../state/state.js';
import { type Archive, damaged, unpack } from './archive.js';

export interface Restored {
  name: string;
  madeAt: string;
  dir: string;
}

/** Nothing in the folder changes until the whole backup has been read, checked and written beside it. */
export async function restore(folder: Folder, input: Readable, mayReplace: boolean): Promise<Restored> {
  const { name, madeAt, files } = await unpack(input);
  const act = { ...operator(), action: `Restore the backup of ${madeAt}` };
  makeFolder(folder);
  await asOwner(folder, () => {
    const lock = lockFolder(folder);
    try {
      if (folder.isInitialized && !mayReplace) {
        throw new Refusal(`${folder.path} already holds an appliance. Back it up, and add --replace.`);
      }
      put(folder, files, act);
    } finally {
      lock.close();
    }
  });
  return { name, madeAt, dir: folder.path };
}

function put(folder: Folder, files: Archive['files'], act: Act): void {
  const draftOf = (name: string): string => join(folder.path, `${name}.restored`);
  try {
    for (const [name, bytes] of files) writeFileSync(draftOf(name), bytes, { mode: 0o600, flush: true });
    // Opening it brings an earlier release's up to date, and refuses a later one's.
    const state = new State(draftOf('state.db'));
    try {
      if (!state.site()) throw damaged();
      state.journal.putEntry(act, []);
    } finally {
      state.close();
    }
    // It is a copy of what is being replaced. The next start makes a new one.
    new LastGoodCopy(folder.lastGoodCopy).remove();
    // The state last: with it, the folder is the appliance.
    for (const name of [...files.keys()].reverse()) {
      // SQLite would play the journal that a crash left into the new file.
      rmSync(join(folder.path, `${name}-journal`), { force: true });
      renameSync(draftOf(name), join(folder.path, name));
    }
  } finally {
    for (const name of files.keys()) rmSync(draftOf(name), { force: true });
  }
}
