import { networkInterfaces } from 'node:os';
import { type Answer, type Author, formatHostPort, HOLDERS, OPERATIONS, parseHostPort } from '@wanopt/config';
import { type Permission, Refusal, type Request, type Role, type SessionView } from '@wanopt/config';
import type { Act } from '../audit/act.js';
import type { Control } from '../control.js';
import type { Visit } from '../fleet/relay.js';
import { Denial } from '../refusals.js';
import { hashOfSecret, hashPassword, isPassword, isSameSecret, newSecret } from './passwords.js';
import { type Session, Sessions } from './sessions.js';
import { Throttle } from './throttle.js';
import { createUser } from './users.js';

const SETUP_LINK_MS = 3_600_000;

export interface Caller extends Author {
  /** A stranger has none. */
  role?: Role;
  session?: Session;
  visit?: Visit;
}

export function may({ role }: Caller, permission: Permission): boolean {
  return permission === 'open' || (role !== undefined && HOLDERS[permission].includes(role));
}

export const stranger = (from: string): Caller => ({ who: 'unknown', via: 'stranger', from });

/** Finds out who a caller is, and lets people sign in. Roles are read anew for each request. */
export class Access {
  readonly counters = { requests: 0, refusedCallers: 0, failedSignIns: 0, throttledSignIns: 0 };
  readonly #control: Control;
  readonly #sessions = new Sessions();
  readonly #throttle = new Throttle();
  #setup: { token: string; madeAtMs: number } | undefined;

  constructor(control: Control) {
    this.#control = control;
  }

  byToken(token: string, from: string): Caller {
    const found = this.#control.state.accounts.tokenWith(hashOfSecret(token));
    if (!found || (found.expiresAtMs ?? Infinity) <= Date.now()) return stranger(from);
    return { who: found.name, via: 'token', from, role: found.role };
  }

  bySession(secret: string, from: string): Caller {
    const session = this.#sessions.find(secret);
    if (!session) return stranger(from);
    const user = this.#control.state.accounts.user(session.name);
    const hashes = [session.passwordHash, session.nextPasswordHash];
    if (user && hashes.includes(user.passwordHash) && this.#timeLeftMs(session) > 0) {
      return { who: user.name, via: 'session', from, role: user.role, session };
    }
    this.#sessions.end(session);
    return stranger(from);
  }

  view(caller: Caller): SessionView {
    const { who: name, role, session } = caller;
    const needsSetup = !this.#control.state.accounts.hasAdmin();
    if (!role) return { user: null, needsSetup };
    const allowed = Object.entries(OPERATIONS).flatMap(([key, { permission }]) => (may(caller, permission) ? key : []));
    const expiresAt = session && new Date(Date.now() + this.#timeLeftMs(session)).toISOString();
    return { user: { name, role, may: allowed, csrfToken: session?.csrfToken, expiresAt }, needsSetup };
  }

  async signIn(act: Act, { name, password }: Request<'POST /session'>): Promise<Caller> {
    const user = this.#control.state.accounts.user(name.trim());
    // A name that is no user's may be a password, typed in the wrong place.
    act.who = user?.name ?? 'unknown';
    await this.#checkPassword(name.trim().normalize(), act.from, password, user?.passwordHash);
    act.via = 'session';
    this.#control.jot((state) => state.accounts.putSignIn(user!.name, Date.now()));
    return this.bySession(this.#sessions.begin(user!).secret, act.from);
  }

  signOut({ session }: Caller): void {
    if (session) this.#sessions.end(session);
  }

  /** Ends the user's other sessions. */
  async changePassword(act: Act, { session }: Caller, request: Request<'PUT /session/password'>): Promise<void> {
    if (!session) throw new Refusal('only a user who is signed in has a password. Use `wanopt user set`.');
    await this.#checkPassword(session.name, act.from, request.current, session.passwordHash).catch((error: Denial) => {
      throw error.status === 401 ? new Refusal('that is not your current password. Try again.') : error;
    });
    const passwordHash = await hashPassword(request.password);
    await this.#control.store(act, ({ accounts }) => {
      const user = accounts.user(session.name);
      if (user?.passwordHash !== session.passwordHash) throw new Denial(401, 'your session has ended. Sign in again.');
      session.nextPasswordHash = passwordHash;
      accounts.putUser({ ...user, passwordHash });
    });
    session.passwordHash = passwordHash;
  }

  /** Takes the place of any earlier link. */
  makeSetupLink(): Answer<'POST /setup-link'> {
    if (this.#control.state.accounts.hasAdmin()) {
      throw new Refusal(
        'there is an administrator already. `wanopt user set NAME --password` gives one a new password.',
      );
    }
    const token = newSecret();
    this.#setup = { token, madeAtMs: performance.now() };
    const expiresAtMs = Date.now() + SETUP_LINK_MS;
    const address = reachable(this.#control.settings['admin.listen']);
    return { url: `https://${address}/#/setup?token=${token}`, expiresAt: new Date(expiresAtMs).toISOString() };
  }

  async setUp(act: Act, { token, name, password }: Request<'POST /setup'>): Promise<Caller> {
    const checkLink = (): void => {
      const link = this.#setup;
      const isGood = link && performance.now() - link.madeAtMs < SETUP_LINK_MS && isSameSecret(token, link.token);
      if (isGood && !this.#control.state.accounts.hasAdmin()) return;
      throw new Denial(403, 'this link has been used, or has expired. Run `wanopt user link` for a new one.');
    };
    checkLink();
    const user = { name, role: 'admin', passwordHash: await hashPassword(password) } as const;
    Object.assign(act, { who: name, via: 'session' });
    await this.#control.store(act, (state) => {
      checkLink();
      createUser(state, user);
      state.accounts.putSignIn(name, Date.now());
    });
    this.#setup = undefined;
    return this.bySession(this.#sessions.begin(user).secret, act.from);
  }

  async #checkPassword(name: string, from: string, password: string, hash: string | undefined): Promise<void> {
    try {
      const attempt = this.#throttle.begin(name, from, performance.now());
      if (await isPassword(password, hash)) return attempt.succeeded();
    } catch (error) {
      this.counters.throttledSignIns++;
      throw error;
    }
    this.counters.failedSignIns++;
    throw new Denial(401, 'the name or the password is wrong.');
  }

  #timeLeftMs({ startedAtMs }: Session): number {
    return startedAtMs + this.#control.settings['admin.sessionTimeout'] - performance.now();
  }
}

/** An address for a browser, in place of one that stands for all of this host's. */
function reachable(listen: string): string {
  const { host, port } = parseHostPort(listen);
  if (host !== '0.0.0.0' && host !== '::') return listen;
  const own = Object.values(networkInterfaces()).flatMap((addresses) => addresses ?? []);
  const outer = own.find(({ internal, family }) => !internal && family === 'IPv4');
  return formatHostPort({ host: outer?.address ?? '127.0.0.1', port });
}
