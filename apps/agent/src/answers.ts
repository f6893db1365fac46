import { proxyAnswer } from '@wanopt/adapters/proxy';
import type { ResetReason } from '@wanopt/tunnel';
import type { Client } from './handover.js';
import { socksReply } from './socks.js';

/** What a client is told, if anything, once it is known whether its server accepts. */
export function answerTo(client: Client, outcome: 'opened' | ResetReason): Buffer | undefined {
  if (client.origin === 'socks') return socksReply(outcome === 'opened' ? 'succeeded' : outcome);
  if (client.origin !== 'proxy') return undefined;
  if (outcome !== 'opened') return proxyAnswer(outcome);
  return client.proxied ? undefined : proxyAnswer('connected');
}
