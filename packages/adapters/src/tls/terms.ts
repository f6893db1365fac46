import { existsSync, readFileSync } from 'node:fs';
import { createSecureContext, DEFAULT_CIPHERS, rootCertificates, type SecureContext } from 'node:tls';
import { hostMatches, isDnsName, type NameConstraint, permits } from '@wanopt/config/plain';
import type { Bypass } from '../figures.js';
import type { Bell, Pipe } from '../pipe.js';
import type { Authority } from './authority.js';

const SYSTEM_ROOTS = ['/etc/ssl/certs/ca-certificates.crt', '/etc/pki/tls/certs/ca-bundle.crt'];
/** Level 2 refuses keys under 2048 bits, as clients do. */
const CIPHERS = `${DEFAULT_CIPHERS}:@SECLEVEL=2`;
const IDENTITIES = { most: 1000, reuseMs: 86_400_000 };
const MAX_DOUBTS = 100;
/** A client that pins hangs up at once, where one that has merely connected early waits. */
const HANG_UP_MS = 1000;
/** So does a tool that only looks at the certificate, but that offers no protocol, and seldom tries again at once. */
const MAX_PROBES = 2;
const MAX_SILENT_CLIENTS = 1000;

export interface TlsPolicy {
  hosts: string[];
  /** Undefined while there is none, or its key cannot be had. */
  authority: (Authority & { constraints: NameConstraint[] }) | undefined;
  /** Authorities of servers at this site, in PEM, beside the system's. */
  trusted: string[];
  bypassed: string[];
}

type Identity = { key: string; cert: string };

/** What one thread knows of whose TLS to open, and with which certificates. */
export class TlsTerms {
  /** Why the last TLS to a host could not be opened. The next is tried all the same. */
  readonly doubts = new Map<string, { cause: string; atMs: number }>();
  readonly #onBypass: (host: string, reason: Bypass, client: string | undefined) => void;
  readonly #identities = new Map<string, { identity: Promise<Identity>; atMs: number }>();
  readonly #visits = new Map<string, number>();
  /** How often in a row a client has hung up on a host. */
  readonly #silences = new Map<string, number>();
  #policy: TlsPolicy = { hosts: [], authority: undefined, trusted: [], bypassed: [] };
  #bypassed = new Set<string>();
  #serverTrust: SecureContext | undefined;

  constructor(onBypass: (host: string, reason: Bypass, client: string | undefined) => void) {
    this.#onBypass = onBypass;
  }

  apply(policy: TlsPolicy): void {
    if (policy.authority?.certificate !== this.#policy.authority?.certificate) this.#identities.clear();
    if (policy.trusted.join() !== this.#policy.trusted.join()) this.#serverTrust = undefined;
    this.#policy = policy;
    this.#bypassed = new Set(policy.bypassed);
    for (const name of this.doubts.keys()) if (!this.lists(name)) this.doubts.delete(name);
  }

  get isOn(): boolean {
    return this.#policy.hosts.length > 0 && this.#policy.authority !== undefined;
  }

  get serverTrust(): SecureContext {
    if (this.#serverTrust) return this.#serverTrust;
    const system = SYSTEM_ROOTS.find((path) => existsSync(path));
    const roots = system ? [readFileSync(system, 'latin1')] : rootCertificates;
    return (this.#serverTrust = createSecureContext({ ca: [...roots, ...this.#policy.trusted], ciphers: CIPHERS }));
  }

  lists(name: string): boolean {
    return isDnsName(name) && this.#policy.hosts.some((pattern) => hostMatches(pattern, name));
  }

  /** Undefined if the host is to be left alone. */
  async identityFor(name: string): Promise<Identity | undefined> {
    const { authority } = this.#policy;
    if (!authority || this.#bypassed.has(name) || !permits(authority.constraints, name)) return undefined;
    let known = this.#identities.get(name);
    if (!known || Math.abs(Date.now() - known.atMs) > IDENTITIES.reuseMs) {
      known = { identity: import('./authority.js').then(({ issue }) => issue(authority, name)), atMs: Date.now() };
      setBounded(this.#identities, name, known, IDENTITIES.most);
    }
    return known.identity.catch(
      ({ message }: Error) => void this.doubt(name, `no certificate could be made: ${message}`),
    );
  }

  doubt(name: string, cause: string | undefined): void {
    if (cause) setBounded(this.doubts, name, { cause, atMs: Date.now() }, MAX_DOUBTS);
    else this.doubts.delete(name);
  }

  bypass(name: string, reason: Bypass, client?: string): void {
    if (this.#bypassed.has(name)) return;
    this.#bypassed.add(name);
    this.#onBypass(name, reason, client);
  }

  /** Follows one connection, to see whether its client will not have our certificate. */
  visit(
    client: string,
    name: string,
    offersProtocol: boolean,
  ): { refused(failure: Error): void; watch(plain: Pipe, bell: Bell): Promise<void>; end(): void } {
    const key = `${client} ${name}`;
    const count = (more: number): void => {
      const visits = (this.#visits.get(key) ?? 0) + more;
      if (visits) this.#visits.set(key, visits);
      else this.#visits.delete(key);
    };
    // A browser opens several at once, and drops those that it does not need.
    const hungUp = (): void => void (this.#visits.get(key) === 1 && this.bypass(name, 'pinned', client));
    count(1);
    return {
      refused: ({ message }) => (/alert/.test(message) ? this.bypass(name, 'pinned', client) : hungUp()),
      watch: async (plain, bell) => {
        const isSilent = (await bell.until(() => plain.hasNews, HANG_UP_MS)) && !plain.totalBytes && !plain.isRefused;
        if (!isSilent) return void this.#silences.delete(key);
        const silences = (this.#silences.get(key) ?? 0) + 1;
        setBounded(this.#silences, key, silences, MAX_SILENT_CLIENTS);
        if (offersProtocol || silences > MAX_PROBES) hungUp();
      },
      end: () => count(-1),
    };
  }
}

function setBounded<T>(map: Map<string, T>, key: string, value: T, most: number): void {
  map.delete(key);
  if (map.set(key, value).size > most) map.delete(map.keys().next().value!);
}
