import { pingOnce, systemClock } from '@wanopt/tunnel';
import { type TlsTransport, WrongIdentity } from '@wanopt/tunnel/trust';
import type { ProbeResult } from '../commands.js';

const CONNECT_FAILURES: Record<string, string> = {
  ECONNREFUSED: 'nothing listens there',
  ETIMEDOUT: 'nothing answers there',
  EHOSTUNREACH: 'that host cannot be reached',
  ENETUNREACH: 'this host has no route there',
  ENOTFOUND: 'that name is not known',
  EAI_AGAIN: 'that name cannot be looked up just now',
};

/** Tries each way of dialling a peer at once. It succeeds with the first that works, or fails as the first in the list did. */
export function probeAddress(ways: (() => Promise<TlsTransport>)[]): Promise<ProbeResult> {
  const attempts = ways.map(async (dial) => {
    const transport = await dial().catch((error: Error) => Promise.reject(new Error(explain(error))));
    const silence = await pingOnce(transport, systemClock);
    if (silence) throw new Error(`it is there, but does not accept this appliance (${silence})`);
  });
  return Promise.any(attempts).then(
    () => ({ isReached: true }),
    ({ errors }: AggregateError) => ({ isReached: false, cause: (errors[0] as Error).message }),
  );
}

function explain(error: NodeJS.ErrnoException): string {
  if (error instanceof WrongIdentity) return error.message;
  if (error.code) return `${CONNECT_FAILURES[error.code] ?? 'no connection can be made'} (${error.code})`;
  // An appliance hangs up on a pair that it does not know, before it shows its own identity.
  return `what answers there is another appliance, a standby or another service (${error.message})`;
}
