/** Where the repository's files are, and its share of the disk. This loads neither LevelDB nor the data path. */
import { readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';

export { Quota } from './quota.js';

/** The repositories whose savings are estimated, as multiples of this one. */
export const BIGGER_SIZES = [1.5, 2, 3, 4, 6, 8];

/** The format's version, which is also the name of the folder that holds it. */
const FORMAT = 'v1';

export const pairFolder = (folder: string, pairId: string): string => join(folder, FORMAT, pairId);

/** For the HTTP cache. */
export const objectFolder = (folder: string, pairId: string): string => pairFolder(join(folder, 'objects'), pairId);

/** Deletes what is held for pairs other than these. */
export async function forgetOtherPairs(folder: string, pairIds: string[]): Promise<void> {
  for (const folderOf of [pairFolder, objectFolder]) {
    for (const name of await readdir(folderOf(folder, '')).catch(() => [])) {
      if (!pairIds.includes(name)) await rm(folderOf(folder, name), { recursive: true, force: true }).catch(() => {});
    }
  }
}
