/**
 * The LevelDB of one pair. It has a record for each stretch of a segment that was written in one go, under the key
 * `<segment file name>/<first offset, 8 hex digits>`, sealed with the segment's key and bound to that record key.
 *
 *     pages    4, then for each: offset, length, position in the file, length of its record   4 bytes each
 *     blocks   to the end, for each: offset 4, length 4, Adler-32 4, MD5 16
 *
 * A range that was found damaged has a record with no pages or blocks, under `<segment file name>/lost-<start>-<end>`.
 * These sort after the segment's stretches.
 */
import { access, constants, readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { Range, SignedBlocks } from '@wanopt/dedup';
import { SIGNATURE_BYTES } from '@wanopt/native';
import { Level } from 'level';
import { ignoreDataLoss } from './faults.js';
import { PLACE_WORDS } from './page-table.js';
import { seal, unseal } from './seal.js';

export const BLOCK_ENTRY_BYTES = 8 + SIGNATURE_BYTES;
// LevelDB gives space back only when it compacts, which is asked for after this much was deleted.
const COMPACT_AFTER_BYTES = 1024 * 1024;

export interface StretchRecord {
  pages: Uint32Array;
  /** `BLOCK_ENTRY_BYTES` for each block. */
  blocks: Buffer;
  /** A range of the earlier records that is not to be used. */
  lost?: Range;
}

export function blockEntries(offset: number, { ends, signatures }: SignedBlocks): Buffer {
  const entries = Buffer.allocUnsafe(ends.length * BLOCK_ENTRY_BYTES);
  const [to, from] = [viewOf(entries), viewOf(signatures)];
  for (let block = 0, start = 0; block < ends.length; start = ends[block++]!) {
    const at = block * BLOCK_ENTRY_BYTES;
    to.setUint32(at, offset + start, true);
    to.setUint32(at + 4, ends[block]! - start, true);
    for (let i = 0; i < SIGNATURE_BYTES; i += 4) to.setInt32(at + 8 + i, from.getInt32(block * SIGNATURE_BYTES + i));
  }
  return entries;
}

const viewOf = ({ buffer, byteOffset, length }: Buffer): DataView => new DataView(buffer, byteOffset, length);

const stretchName = (file: string, offset: number): string => `${file}/${offset.toString(16).padStart(8, '0')}`;

function readRecord(plain: Buffer): StretchRecord {
  const blocksAt = 4 + 4 * PLACE_WORDS * plain.readUInt32LE(0);
  return {
    pages: new Uint32Array(Uint8Array.from(plain.subarray(4, blocksAt)).buffer),
    blocks: plain.subarray(blocksAt),
  };
}

/** In Node, `level` is classic-level, which can compact. */
type Database = Level<string, Buffer> & { compactRange(start: string, end: string): Promise<void> };

export class Catalog {
  readonly #db: Database;
  #deletedBytes = 0;

  private constructor(db: Database) {
    this.#db = db;
  }

  static async open(folder: string): Promise<Catalog> {
    // LevelDB skips a log that it cannot open, and then deletes it with the latest records in it.
    for (const name of (await readdir(folder).catch(ignoreDataLoss)) ?? []) {
      await access(join(folder, name), constants.R_OK).catch(ignoreDataLoss);
    }
    const db = new Level<string, Buffer>(folder, {
      valueEncoding: 'buffer',
      // Sealed records do not compress, and are read once. A hub has one of these for each peer, so it stays small.
      compression: false,
      cacheSize: 0,
      writeBufferSize: 512 * 1024,
      maxOpenFiles: 74,
    });
    await db.open();
    return new Catalog(db as Database);
  }

  static async destroy(folder: string): Promise<void> {
    await rm(folder, { recursive: true, force: true });
  }

  async put(file: string, key: Buffer, records: StretchRecord[]): Promise<void> {
    const puts = records.map(({ pages, blocks }) => {
      const name = stretchName(file, pages[0]!);
      const words = Uint32Array.of(pages.length / PLACE_WORDS, ...pages);
      const plain = Buffer.concat([Buffer.from(words.buffer), blocks]);
      return { type: 'put' as const, key: name, value: seal(key, Buffer.from(name), plain) };
    });
    await this.#db.batch(puts);
  }

  async putLoss(file: string, key: Buffer, [start, end]: Range): Promise<void> {
    const name = `${file}/lost-${start}-${end}`;
    await this.#db.put(name, seal(key, Buffer.from(name), Buffer.alloc(4)));
  }

  /** Visits each record that opens, oldest segment first, and deletes those that do not or have no key. */
  async load(
    keyOf: (file: string) => Buffer | undefined,
    visit: (file: string, record: StretchRecord) => void,
  ): Promise<void> {
    const useless: string[] = [];
    for await (const [name, sealed] of this.#db.iterator({ highWaterMarkBytes: 512 * 1024 })) {
      const file = name.split('/')[0]!;
      const key = keyOf(file);
      const plain = key && unseal(key, Buffer.from(name), sealed);
      if (!plain) {
        useless.push(name);
        continue;
      }
      const [, start, end] = /\/lost-(\d+)-(\d+)$/.exec(name) ?? [];
      visit(file, { ...readRecord(plain), ...(end && { lost: [Number(start), Number(end)] }) });
    }
    await this.#db.batch(useless.map((key) => ({ type: 'del', key })));
  }

  /** The blocks of one segment, and how many of its records no longer open. */
  async blocksOf(file: string, key: Buffer): Promise<{ entries: Buffer; damagedRecords: number }> {
    const records = await this.#db.iterator({ gt: `${file}/`, lt: `${file}0` }).all();
    const opened = records.flatMap(([name, sealed]) => unseal(key, Buffer.from(name), sealed) ?? []);
    const entries = Buffer.concat(opened.map((plain) => readRecord(plain).blocks));
    return { entries, damagedRecords: records.length - opened.length };
  }

  /** The first record that opens, of those that begin at or after `offset`. */
  async stretchFrom(file: string, key: Buffer, offset: number): Promise<StretchRecord | undefined> {
    // 'g' is the letter after the hex digits.
    for await (const [name, sealed] of this.#db.iterator({ gte: stretchName(file, offset), lt: `${file}/g` })) {
      const plain = unseal(key, Buffer.from(name), sealed);
      if (plain) return readRecord(plain);
    }
    return undefined;
  }

  async delete(file: string, recordBytes: number): Promise<void> {
    // '0' is the character after '/'.
    await this.#db.clear({ gt: `${file}/`, lt: `${file}0` });
    this.#deletedBytes += recordBytes;
    if (this.#deletedBytes < COMPACT_AFTER_BYTES) return;
    this.#deletedBytes = 0;
    await this.#db.compactRange('0', `${file}0`);
  }

  async close(): Promise<void> {
    await this.#db.close();
  }
}
