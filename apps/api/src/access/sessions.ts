import { hashOfSecret, newSecret } from './passwords.js';

const MAX_FOR_ONE_USER = 32;

export interface Session {
  secret: string;
  name: string;
  /** The user's, when it began: a new password ends it. */
  passwordHash: string;
  /** One that this very session is storing, which does not end it. */
  nextPasswordHash?: string;
  csrfToken: string;
  /** By the monotonic clock. */
  startedAtMs: number;
}

const keyOf = (secret: string): string => hashOfSecret(secret).toString('base64');

/** Sign-ins. They are kept in memory alone, so that one works on a full disk and none is on a stolen one. */
export class Sessions {
  readonly #sessions = new Map<string, Session>();

  begin({ name, passwordHash }: Pick<Session, 'name' | 'passwordHash'>): Session {
    const own = [...this.#sessions.values()].filter((session) => session.name === name);
    if (own.length >= MAX_FOR_ONE_USER) this.end(own[0]!);
    const session = { secret: newSecret(), name, passwordHash, csrfToken: newSecret(), startedAtMs: performance.now() };
    this.#sessions.set(keyOf(session.secret), session);
    return session;
  }

  find(secret: string): Session | undefined {
    return this.#sessions.get(keyOf(secret));
  }

  end({ secret }: Session): void {
    this.#sessions.delete(keyOf(secret));
  }
}
