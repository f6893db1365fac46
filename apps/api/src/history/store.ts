import Database from 'better-sqlite3';
import { migrate } from '../state/database.js';
import { Sql } from '../state/sql.js';
import { addRates, addReadings, type Bucket, type LinkRates, noRates, noReadings, type Readings } from './bucket.js';
import { type Dimension, DIMENSION_NUMBERS, type Figures, MAX_NAMES, OPEN_DIMENSIONS } from './figures.js';
import { Rates } from './rates.js';
import { MINUTE_MS, type Tier, TIERS } from './tiers.js';

/** Each step takes the schema one version up. A released step never changes. `at` is in minutes since 1970, UTC. */
const MIGRATIONS = [
  `CREATE TABLE figures (
     tier INTEGER NOT NULL, at INTEGER NOT NULL, dimension INTEGER NOT NULL, name TEXT NOT NULL,
     lan INTEGER NOT NULL, wan INTEGER NOT NULL, dedup INTEGER NOT NULL, compression INTEGER NOT NULL,
     cache INTEGER NOT NULL, flows INTEGER NOT NULL, PRIMARY KEY (tier, at, dimension, name)
   ) STRICT, WITHOUT ROWID;
   CREATE TABLE readings (
     tier INTEGER NOT NULL, at INTEGER NOT NULL, measured_ms INTEGER NOT NULL, upload INTEGER NOT NULL,
     download INTEGER NOT NULL, used INTEGER, oldest_age_s INTEGER, upload_rates BLOB NOT NULL,
     download_rates BLOB NOT NULL, UNIQUE (tier, at)
   ) STRICT;
   CREATE TABLE horizons (tier INTEGER PRIMARY KEY, at INTEGER NOT NULL) STRICT;`,
];

const FIGURES = `lan AS lanBytes, wan AS wanBytes, dedup AS dedupBytes, compression AS compressionBytes,
  cache AS cacheBytes, flows`;
const BUCKET = 'tier = ? AND at = ?';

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
    return Math.max(...this.#horizonsMs.slice(tier.number));
  }

  figures(tier: Tier, atMs: number, dimension: Dimension, name: string): Figures | undefined {
    const sql = `SELECT ${FIGURES} FROM figures WHERE ${BUCKET} AND dimension = ? AND name = ?`;
    return this.#sql.first(sql, ...keyOf(tier, atMs), DIMENSION_NUMBERS[dimension], name);
  }

  named(tier: Tier, atMs: number, dimension: Dimension): (Figures & { name: string })[] {
    const sql = `SELECT name, ${FIGURES} FROM figures WHERE ${BUCKET} AND dimension = ?`;
    return this.#sql.all(sql, ...keyOf(tier, atMs), DIMENSION_NUMBERS[dimension]);
  }

  readings(tier: Tier, atMs: number): Readings | undefined {
    const sql = `SELECT measured_ms AS measuredMs, upload AS uploadBytes, download AS downloadBytes, used AS usedBytes,
      oldest_age_s AS oldestAgeSeconds FROM readings WHERE ${BUCKET}`;
    return this.#sql.first(sql, ...keyOf(tier, atMs));
  }

  rates(tier: Tier, atMs: number): LinkRates | undefined {
    const sql = `SELECT upload_rates AS upload, download_rates AS download FROM readings WHERE ${BUCKET}`;
    const row = this.#sql.first<Record<keyof LinkRates, Buffer>>(sql, ...keyOf(tier, atMs));
    return row && { upload: Rates.decode(row.upload), download: Rates.decode(row.download) };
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
    const before = this.readings(tier, atMs);
    if (!before) this.#makeRoomFor(tier, atMs);
    else this.#keepBusiest(key, MAX_NAMES);
    const sum = addReadings(before ?? noReadings(), minute.readings);
    const rates = addRates(this.rates(tier, atMs) ?? noRates(), minute.rates);
    this.#sql.run(
      'INSERT OR REPLACE INTO readings VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)',
      ...[...key, sum.measuredMs, sum.uploadBytes, sum.downloadBytes, sum.usedBytes, sum.oldestAgeSeconds],
      ...[rates.upload.encode(), rates.download.encode()],
    );
  }

  /** A bucket begins: the one before it is over, and the oldest may go. */
  #makeRoomFor(tier: Tier, atMs: number): void {
    const earlier = (count: number): number | undefined => {
      const sql = 'SELECT at FROM readings WHERE tier = ? AND at < ? ORDER BY at DESC LIMIT 1 OFFSET ?';
      return this.#sql.first<{ at: number }>(sql, ...keyOf(tier, atMs), count - 1)?.at;
    };
    const [last, oldest] = [earlier(1), earlier(tier.keptBuckets)];
    if (last !== undefined) this.#keepBusiest([tier.number, last], tier.keptNames);
    if (oldest === undefined) return;
    // At the start of a coarser bucket, so that any period which ends in that can still be made up.
    const horizon = keyOf(tier, (TIERS[tier.number + 1] ?? tier).floor(oldest * MINUTE_MS));
    if (!this.#sql.run('DELETE FROM readings WHERE tier = ? AND at < ?', ...horizon)) return;
    this.#sql.run('DELETE FROM figures WHERE tier = ? AND at < ?', ...horizon);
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
    return TIERS.map(({ number }) => MINUTE_MS * (rows.find(({ tier }) => tier === number)?.at ?? 0));
  }
}
