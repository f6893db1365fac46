import { quoted, Refusal, type Request, type UserView } from '@wanopt/config';
import type { Act } from '../audit/act.js';
import type { Control } from '../control.js';
import { checkRevision, Denial, missing, revisionOf } from '../refusals.js';
import type { UserRecord } from '../state/accounts.js';
import type { State } from '../state/state.js';
import { hashPassword } from './passwords.js';

const MAX_USERS = 1000;

const editable = ({ role, passwordHash }: UserRecord): object => ({ role, passwordHash });

function viewOf(user: UserRecord): UserView {
  const { name, role, createdAtMs, lastSignInAtMs } = user;
  return {
    name,
    role,
    createdAt: new Date(createdAtMs).toISOString(),
    lastSignInAt: lastSignInAtMs === null ? null : new Date(lastSignInAtMs).toISOString(),
    revision: revisionOf(editable(user)),
  };
}

export const listUsers = ({ accounts }: State): UserView[] => accounts.users().map(viewOf);

function userNamed({ accounts }: State, name: string): UserRecord {
  const user = accounts.user(name);
  if (user) return user;
  throw missing(`there is no user named ${quoted(name)}. \`wanopt user list\` shows those there are.`);
}

function checkAdminRemains({ accounts }: State, { name, role }: UserRecord): void {
  if (role !== 'admin' || accounts.hasAdmin()) return;
  throw new Refusal(`${name} is the only administrator. Make another first.`);
}

export function createUser({ accounts }: State, given: Pick<UserRecord, 'name' | 'role' | 'passwordHash'>): UserView {
  if (accounts.user(given.name))
    throw new Denial(409, `there is a user named ${given.name} already. Choose another name.`);
  if (accounts.users().length >= MAX_USERS) throw new Refusal(`there can be at most ${MAX_USERS} users. Remove some.`);
  const user = { ...given, createdAtMs: Date.now(), lastSignInAtMs: null };
  accounts.putUser(user);
  return viewOf(user);
}

export async function addUser(control: Control, act: Act, request: Request<'POST /users'>): Promise<UserView> {
  const { name, role, password } = request;
  const passwordHash = await hashPassword(password);
  return control.store(act, (state) => createUser(state, { name, role, passwordHash }));
}

export async function changeUser(control: Control, act: Act, request: Request<'PUT /users/:name'>): Promise<UserView> {
  const { name, role, password, revision } = request;
  if (!role && !password) throw new Refusal('there is nothing to change. Give a role or a password.');
  const passwordHash = password && (await hashPassword(password));
  return control.store(act, (state) => {
    const before = userNamed(state, name);
    checkRevision(`the user ${before.name}`, editable(before), revision);
    const after = { ...before, role: role ?? before.role, passwordHash: passwordHash ?? before.passwordHash };
    state.accounts.putUser(after);
    checkAdminRemains(state, before);
    return viewOf(after);
  });
}

export function removeUser(state: State, request: Request<'DELETE /users/:name'>): { name: string } {
  const user = userNamed(state, request.name);
  state.accounts.deleteUser(user.name);
  checkAdminRemains(state, user);
  return { name: user.name };
}
