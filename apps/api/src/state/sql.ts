import type Database from 'better-sqlite3';

export type Write = [sql: string, values: unknown[]];

/** Statements on a database, each prepared once. Values are always bound, never put into the text. */
export class Sql {
  readonly #db: Database.Database;
  readonly #statements = new Map<string, Database.Statement>();
  #recorded: Write[] | undefined;

  constructor(db: Database.Database) {
    this.#db = db;
  }

  all<Row>(sql: string, ...values: unknown[]): Row[] {
    return this.#prepared(sql).all(...values) as Row[];
  }

  /** Rows as arrays, which is quicker for many. A statement that is used so must always be. */
  tuples<Row extends unknown[]>(sql: string, ...values: unknown[]): Row[] {
    return this.#prepared(sql)
      .raw()
      .all(...values) as Row[];
  }

  first<Row>(sql: string, ...values: unknown[]): Row | undefined {
    return this.#prepared(sql).get(...values) as Row | undefined;
  }

  /** Whether any row was changed. */
  run(sql: string, ...values: unknown[]): boolean {
    const { changes } = this.#prepared(sql).run(...values);
    this.#recorded?.push([sql, values]);
    return changes > 0;
  }

  /** Runs `work`, and returns all that it wrote. */
  record(work: () => void): Write[] {
    const writes: Write[] = [];
    this.#recorded = writes;
    try {
      work();
    } finally {
      this.#recorded = undefined;
    }
    return writes;
  }

  #prepared(sql: string): Database.Statement {
    let statement = this.#statements.get(sql);
    if (!statement) this.#statements.set(sql, (statement = this.#db.prepare(sql)));
    return statement;
  }
}
