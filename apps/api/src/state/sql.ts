import type Database from 'better-sqlite3';

export type Write = [sql: string, values: unknown[]];

/** Statements on a database, each prepared once. Values are always bound, never put into the text. */
export class Sql {
  /** Called when a statement fails. If it returns true it has replaced the database, and the statement is run again. */
  onError: (error: unknown, isInTransaction: boolean) => boolean = () => false;
  #db: Database.Database;
  readonly #statements = new Map<string, Database.Statement>();
  #recorded: Write[] | undefined;

  constructor(db: Database.Database) {
    this.#db = db;
  }

  /** Goes on with another connection. */
  use(db: Database.Database): void {
    this.#db = db;
    this.#statements.clear();
  }

  all<Row>(sql: string, ...values: unknown[]): Row[] {
    return this.#execute(sql, (statement) => statement.all(...values)) as Row[];
  }

  /** Rows as arrays, which is quicker for many. A statement that is used so must always be. */
  tuples<Row extends unknown[]>(sql: string, ...values: unknown[]): Row[] {
    return this.#execute(sql, (statement) => statement.raw().all(...values)) as Row[];
  }

  first<Row>(sql: string, ...values: unknown[]): Row | undefined {
    return this.#execute(sql, (statement) => statement.get(...values)) as Row | undefined;
  }

  /** Whether any row was changed. */
  run(sql: string, ...values: unknown[]): boolean {
    const { changes } = this.#execute(sql, (statement) => statement.run(...values));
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

  #execute<T>(sql: string, execute: (statement: Database.Statement) => T): T {
    const { inTransaction } = this.#db;
    try {
      return execute(this.#prepared(sql));
    } catch (error) {
      if (!this.onError(error, inTransaction)) throw error;
      return execute(this.#prepared(sql));
    }
  }

  #prepared(sql: string): Database.Statement {
    let statement = this.#statements.get(sql);
    if (!statement) this.#statements.set(sql, (statement = this.#db.prepare(sql)));
    return statement;
  }
}
