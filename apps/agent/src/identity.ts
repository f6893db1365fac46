import { hostname, networkInterfaces } from 'node:os';
import { isDnsName } from '@wanopt/config/plain';
import * as trust from '@wanopt/tunnel/trust';
import type { KnownIdentity } from './commands.js';

export async function createIdentity(): Promise<KnownIdentity> {
  const identity = await trust.createIdentity();
  return { ...identity, fingerprint: trust.fingerprintOf(identity.certificate) };
}

/** A certificate for the GUI, good for every name and address that this host has now. */
export function createCertificate(siteName: string): Promise<trust.Identity> {
  const addresses = Object.values(networkInterfaces()).flatMap((some) => some?.map(({ address }) => address) ?? []);
  const names = [hostname().toLowerCase(), 'localhost'].filter(isDnsName);
  return trust.createServerCertificate(siteName, [...new Set([...names, '127.0.0.1', '::1', ...addresses])]);
}
