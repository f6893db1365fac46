import type { Role } from '@wanopt/config';
import type { Sql } from './sql.js';

export interface UserRecord {
  name: string;
  role: Role;
  passwordHash: string;
  createdAtMs: number;
  lastSignInAtMs: number | null;
}

export interface TokenRecord {
  name: string;
  role: Role;
  secretHash: Buffer;
  createdAtMs: number;
  createdBy: string;
  expiresAtMs: number | null;
}

const USERS = `SELECT name, role, password_hash AS passwordHash, created_at_ms AS createdAtMs,
  last_sign_in_at_ms AS lastSignInAtMs FROM users`;
const TOKENS = `SELECT name, role, secret_hash AS secretHash, created_at_ms AS createdAtMs, created_by AS createdBy,
  expires_at_ms AS expiresAtMs FROM tokens`;

/** Users and API tokens. Names differ by more than the case of A to Z, and are found in either. */
export class Accounts {
  readonly #sql: Sql;

  constructor(sql: Sql) {
    this.#sql = sql;
  }

  users(): UserRecord[] {
    return this.#sql.all(`${USERS} ORDER BY name`);
  }

  user(name: string): UserRecord | undefined {
    return this.#sql.first(`${USERS} WHERE name = ?`, name.normalize());
  }

  hasAdmin(): boolean {
    return this.#sql.first("SELECT 1 FROM users WHERE role = 'admin'") !== undefined;
  }

  putUser(user: UserRecord): void {
    this.#sql.run(
      'INSERT OR REPLACE INTO users VALUES (@name, @role, @passwordHash, @createdAtMs, @lastSignInAtMs)',
      user,
    );
  }

  putSignIn(name: string, atMs: number): void {
    this.#sql.run('UPDATE users SET last_sign_in_at_ms = ? WHERE name = ?', atMs, name);
  }

  deleteUser(name: string): void {
    this.#sql.run('DELETE FROM users WHERE name = ?', name);
  }

  tokens(): TokenRecord[] {
    return this.#sql.all(`${TOKENS} ORDER BY name`);
  }

  token(name: string): TokenRecord | undefined {
    return this.#sql.first(`${TOKENS} WHERE name = ?`, name.normalize());
  }

  tokenWith(secretHash: Buffer): TokenRecord | undefined {
    return this.#sql.first(`${TOKENS} WHERE secret_hash = ?`, secretHash);
  }

  putToken(token: TokenRecord): void {
    this.#sql.run(
      'INSERT INTO tokens VALUES (@name, @role, @secretHash, @createdAtMs, @createdBy, @expiresAtMs)',
      token,
    );
  }

  deleteToken(name: string): void {
    this.#sql.run('DELETE FROM tokens WHERE name = ?', name);
  }
}
