import { type Answer, quoted, Refusal, type Request, type TokenView } from '@wanopt/config';
import { Denial, missing } from '../refusals.js';
import type { TokenRecord } from '../state/accounts.js';
import type { State } from '../state/state.js';
import { hashOfSecret, newSecret } from './passwords.js';

const MAX_TOKENS = 1000;

function viewOf({ name, role, createdAtMs, createdBy, expiresAtMs }: TokenRecord): TokenView {
  const expiresAt = expiresAtMs === null ? null : new Date(expiresAtMs).toISOString();
  return { name, role, createdAt: new Date(createdAtMs).toISOString(), createdBy, expiresAt };
}

export const listTokens = ({ accounts }: State): TokenView[] => accounts.tokens().map(viewOf);

export function addToken(
  { accounts }: State,
  request: Request<'POST /tokens'>,
  createdBy: string,
): Answer<'POST /tokens'> {
  const { name, role, expiresIn } = request;
  if (accounts.token(name)) throw new Denial(409, `there is a token named ${name} already. Choose another name.`);
  if (accounts.tokens().length >= MAX_TOKENS)
    throw new Refusal(`there can be at most ${MAX_TOKENS} tokens. Revoke some.`);
  // The prefix lets a scanner for leaked secrets know one.
  const token = `wanopt_${newSecret()}`;
  const createdAtMs = Date.now();
  const expiresAtMs = expiresIn ? createdAtMs + expiresIn : null;
  const record = { name, role, secretHash: hashOfSecret(token), createdAtMs, createdBy, expiresAtMs };
  accounts.putToken(record);
  return { ...viewOf(record), token };
}

export function revokeToken({ accounts }: State, request: Request<'DELETE /tokens/:name'>): { name: string } {
  const name = accounts.token(request.name)?.name;
  if (!name)
    throw missing(`there is no token named ${quoted(request.name)}. \`wanopt token list\` shows those there are.`);
  accounts.deleteToken(name);
  return { name };
}
