import type { Answer, Input, OperationKey, SessionView } from '@wanopt/config';
import { callOf } from '@wanopt/config/portable';
import { createStore } from '../store';
import { withConfirmation } from './confirmation';
import { siteFor } from './site';

// Joining a peer or a KMIP server waits on another host.
const PATIENCE_MS = 60_000;

export class ApiError extends Error {
  /** 0 if no answer came, and 502 if none came to the hub from a site. */
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

/** Undefined until the appliance has said. `hasEnded` is for a session that the user did not end. */
export const session = createStore<(SessionView & { hasEnded?: boolean }) | undefined>(undefined);

export const urlOf = <Key extends OperationKey>(key: Key, input?: Input<Key>): string =>
  callOf(key, input, siteFor(key)).url;

export async function send(key: OperationKey, input?: object): Promise<Response> {
  const { method, url, body } = callOf(key, withConfirmation(key, input), siteFor(key));
  const headers = new Headers(body === undefined ? {} : { 'content-type': 'application/json' });
  const csrfToken = session.get()?.user?.csrfToken;
  if (csrfToken && method !== 'GET') headers.set('x-csrf-token', csrfToken);
  const response = await fetch(url, { method, headers, body, signal: AbortSignal.timeout(PATIENCE_MS) }).catch(() => {
    throw new ApiError(0, 'the appliance does not answer. Check that it runs, and that you can reach it.');
  });
  if (response.ok) return response;
  // Another tab may have signed out, or in as someone else.
  if ([401, 403].includes(response.status) && key !== 'GET /session') await readSession().catch(() => {});
  const { error } = (await response.json().catch(() => ({}))) as { error?: string };
  throw new ApiError(response.status, error ?? `the appliance answered ${response.status}. Try again.`);
}

/** Rejects with an `ApiError` whose message is fit to show. */
export async function call<Key extends OperationKey>(key: Key, input?: Input<Key>): Promise<Answer<Key>> {
  return (await (await send(key, input)).json()) as Answer<Key>;
}

export async function readSession(): Promise<void> {
  const before = session.get();
  const now = await call('GET /session');
  if (session.get() !== before) return;
  session.set({ ...now, hasEnded: !now.user && Boolean(before?.user ?? before?.hasEnded) });
}

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));
