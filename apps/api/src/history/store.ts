import Database from 'better-sqlite3';
import { migrate } from '../state/database.js';
import { checkStructure } from '../state/integrity.js';
import { Sql } from '../state/sql.js';
import { addRates, addReadings, type Bucket, type LinkRates, noRates, noReadings, type Readings } from './bucket.js';
import { type Dimension, DIMENSION_NUMBERS, type Figures, KEPT_NAMES, MAX_NAMES, OPEN_DIMENSIONS } from './figures.js';
import { Rates } from './rates.js';
import { MINUTE_MS, type Tier, TIERS } from './tiers.js';

/** Each step takes the schema one version up. A released step never changes. `at` is in minutes since 1970, UTC. */
const MIGRATIONS = [
  `CREATE TABLE figures (
     tier INTEGER NOT NULL, at INTEGER NOT NULL, dimension INTEGER NOT NULL, name TEXT NOT NULL,
     lan INTEGER NOT NULL, wan INTEGER NOT NULL, dedup INTEGER NOT NULL, compression INTEGER NOT NULL,
     cache INTEGER NOT NULL, flows INTEGER NOT NULL, PRIMARY KEY (tier, dimension, at, name)
   ) STRICT, WITHOUT ROWID;
   CREATE TABLE readings (
     tier INTEGER NOT NULL, at INTEGER NOT NULL, measured_ms INTEGER NOT NULL, upload INTEGER NOT NULL,
     download INTEGER NOT NULL, used INTEGER, oldest_age_s INTEGER, PRIMARY KEY (tier, at)
   ) STRICT, WITHOUT ROWID;
   CREATE TABLE rates (
     tier INTEGER NOT NULL, at INTEGER NOT NULL, upload BLOB NOT NULL, download BLOB NOT NULL, UNIQUE (tier, at)
   ) STRICT;
   CREATE TABLE horizons (tier INTEGER PRIMARY KEY, at INTEGER NOT NULL) STRICT;`,
];

const BUCKET = 'tier = ? AND at = ?';
const BUCKETS = 'tier = ? AND at IN (SELECT value FROM json_each(?))';
const FIGURES = 'lan, wan, dedup, compression, cache, flows';

type FigureColumns = [number, number, number, number, number, number];
type ReadingColumns = [number, number, number, number | null, number | null];

const figuresOf = ([lanBytes, wanBytes, dedupBytes, compressionBytes, cacheBytes, flows]: FigureColumns): Figures => ({
  lanBytes,
  wanBytes,
  dedupBytes,
  compressionBytes,
  cacheBytes,
  flows,
});

const keyOf = (tier: Tier, atMs: number): [number, number] => [tier.number, atMs / MINUTE_MS];

/** The buckets of every tier, in SQLite. A minute is added to all tiers at once, so they never disagree. */
export class Store {
  readonly #db: Database.Database;
  readonly #sql: Sql;
  #horizonsMs: number[];

  constructor(path: string) {
    // Whoever else has the file locked must not hold up this thread.
    this.#db = new Database(path, { timeout: 0 });
    try {
      this.#db.pragma('cache_size = -4000');
      checkStructure(this.#db, 'quick_check');
      migrate(this.#db, path, MIGRATIONS);
      this.#sql = new Sql(this.#db);
      this.#horizonsMs = this.#readHorizons();
    } catch (error) {
      this.#db.close();
      throw error;
    }
  }

  /** From here on, this tier and every coarser one has all that there was. */
  horizonMs(tier: Tier): number {
    return this.#horizonsMs[tier.number]!;
  }

  /** These take the starts of buckets, and give what is known of each. */
  figures(tier: Tier, startsMs: number[], dimension: Dimension, name: string): [atMs: number, Figures][] {
    const sql = `SELECT at, ${FIGURES} FROM figures WHERE ${BUCKETS} AND dimension = ? AND name = ?`;
    return this.#select(sql, figuresOf, tier, startsMs, DIMENSION_NUMBERS[dimension], name);
  }

  named(tier: Tier, startsMs: number[], dimension: Dimension): [atMs: number, [name: string, Figures]][] {
    const sql = `SELECT at, name, ${FIGURES} FROM figures WHERE ${BUCKETS} AND dimension = ?`;
    const read = ([name, ...columns]: [string, ...FigureColumns]): [string, Figures] => [name, figuresOf(columns)];
    return this.#select(sql, read, tier, startsMs, DIMENSION_NUMBERS[dimension]);
  }

  readings(tier: Tier, startsMs: number[]): [atMs: number, Readings][] {
    const sql = `SELECT at, measured_ms, upload, download, used, oldest_age_s FROM readings WHERE ${BUCKETS}`;
    const read = ([measuredMs, uploadBytes, downloadBytes, usedBytes, oldestAgeSeconds]: ReadingColumns): Readings => ({
      measuredMs,
      uploadBytes,
      downloadBytes,
      usedBytes,
      oldestAgeSeconds,
    });
    return this.#select(sql, read, tier, startsMs);
  }

  rates(tier: Tier, startsMs: number[]): [atMs: number, LinkRates][] {
    const read = ([up, down]: [Buffer, Buffer]): LinkRates => ({
      upload: Rates.decode(up),
      download: Rates.decode(down),
    });
    return this.#select(`SELECT at, upload, download FROM rates WHERE ${BUCKETS}`, read, tier, startsMs);
  }

  /** All of them, or if it throws none. */
  add(minutes: Iterable<[atMs: number, Bucket]>): void {
    this.#db.transaction(() => {
      for (const [atMs, minute] of minutes) for (const tier of TIERS) this.#addTo(tier, tier.floor(atMs), minute);
    })();
    this.#horizonsMs = this.#readHorizons();
  }

  close(): void {
    this.#db.close();
  }

  #select<Columns extends unknown[], T>(
    sql: string,
    read: (columns: Columns) => T,
    tier: Tier,
    startsMs: number[],
    ...values: unknown[]
  ): [number, T][] {
    const starts = JSON.stringify(startsMs.map((atMs) => atMs / MINUTE_MS));
    const rows = this.#sql.tuples<[number, ...Columns]>(sql, tier.number, starts, ...values);
    return rows.map(([at, ...columns]) => [at * MINUTE_MS, read(columns)]);
  }

  #addTo(tier: Tier, atMs: number, minute: Bucket): void {
    const key = keyOf(tier, atMs);
    for (const [dimension, named] of minute.figures) {
      for (const [name, { lanBytes, wanBytes, dedupBytes, compressionBytes, cacheBytes, flows }] of named) {
        this.#sql.run(
          `INSERT INTO figures VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET
             lan = lan + excluded.lan, wan = wan + excluded.wan, dedup = dedup + excluded.dedup,
             compression = compression + excluded.compression, cache = cache + excluded.cache,
             flows = flows + excluded.flows`,
          ...[...key, DIMENSION_NUMBERS[dimension], name],
          ...[lanBytes, wanBytes, dedupBytes, compressionBytes, cacheBytes, flows],
        );
      }
    }
    const before = this.readings(tier, [atMs])[0]?.[1];
    if (!before) this.#makeRoomFor(tier, atMs);
    else this.#keepBusiest(key, MAX_NAMES);
    const sum = addReadings(before ?? noReadings(), minute.readings);
    this.#sql.run(
      'INSERT OR REPLACE INTO readings VALUES (?, ?, ?, ?, ?, ?, ?)',
      ...[...key, sum.measuredMs, sum.uploadBytes, sum.downloadBytes, sum.usedBytes, sum.oldestAgeSeconds],
    );
    const { upload, download } = addRates(this.rates(tier, [atMs])[0]?.[1] ?? noRates(), minute.rates);
    this.#sql.run('INSERT OR REPLACE INTO rates VALUES (?, ?, ?, ?)', ...key, upload.encode(), download.encode());
  }

  /** A bucket begins: the one before it is over, and the oldest may go. */
  #makeRoomFor(tier: Tier, atMs: number): void {
    const earlier = (count: number): number | undefined => {
      const sql = 'SELECT at FROM readings WHERE tier = ? AND at < ? ORDER BY at DESC LIMIT 1 OFFSET ?';
      return this.#sql.first<{ at: number }>(sql, ...keyOf(tier, atMs), count - 1)?.at;
    };
    const [last, oldest] = [earlier(1), earlier(tier.keptBuckets)];
    if (last !== undefined) this.#keepBusiest([tier.number, last], KEPT_NAMES);
    if (oldest === undefined) return;
    // At the start of a coarser bucket, so that any period which ends in that can still be made up.
    const horizon = keyOf(tier, (TIERS[tier.number + 1] ?? tier).floor(oldest * MINUTE_MS));
    if (!this.#sql.run('DELETE FROM readings WHERE tier = ? AND at < ?', ...horizon)) return;
    this.#sql.run('DELETE FROM rates WHERE tier = ? AND at < ?', ...horizon);
    for (const dimension of Object.values(DIMENSION_NUMBERS)) {
      this.#sql.run('DELETE FROM figures WHERE tier = ? AND at < ? AND dimension = ?', ...horizon, dimension);
    }
    this.#sql.run('INSERT INTO horizons VALUES (?, ?) ON CONFLICT DO UPDATE SET at = max(at, excluded.at)', ...horizon);
  }

  #keepBusiest(key: [tier: number, at: number], count: number): void {
    const where = `${BUCKET} AND dimension = ?`;
    for (const dimension of OPEN_DIMENSIONS) {
      const values = [...key, DIMENSION_NUMBERS[dimension]];
      const rest = `SELECT name FROM figures WHERE ${where} ORDER BY lan DESC LIMIT -1 OFFSET ?`;
      this.#sql.run(`DELETE FROM figures WHERE ${where} AND name IN (${rest})`, ...values, ...values, count);
    }
  }

  #readHorizons(): number[] {
    const rows = this.#sql.all<{ tier: number; at: number }>('SELECT tier, at FROM horizons');
    return TIERS.map(({ number }) => MINUTE_MS * Math.max(0, ...rows.map(({ tier, at }) => (tier >= number ? at : 0))));
  }
}
