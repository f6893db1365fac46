import * as trust from '@wanopt/tunnel/trust';
import type { KnownIdentity } from './commands.js';

export async function createIdentity(): Promise<KnownIdentity> {
  const identity = await trust.createIdentity();
  return { ...identity, fingerprint: trust.fingerprintOf(identity.certificate) };
}
