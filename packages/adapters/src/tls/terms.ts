import { existsSync, readFileSync } from 'node:fs';
import { createSecureContext, DEFAULT_CIPHERS, rootCertificates, type SecureContext, type TlsOptions } from 'node:tls';
import { type ClientHello, hostMatches, isDnsName, type NameConstraint, permits } from '@wanopt/config/plain';
import type { Authority } from './authority.js';
import { BoundedMap } from './bounded-map.js';
import { Bypasses, type BypassPolicy, type TlsEvent } from './bypasses.js';
import { CrlAddresses, type CrlLocation } from './crl-address.js';
import { Services } from './ftps.js';
import { needForRealServer } from './hello.js';
import { Identities } from './identities.js';
import { ServerHelloTap } from './server-hello-tap.js';
import { Sessions } from './sessions.js';

const SYSTEM_ROOTS = ['/etc/ssl/certs/ca-certificates.crt', '/etc/pki/tls/certs/ca-bundle.crt'];
/** Level 2 refuses keys under 2048 bits, as clients do. */
const CIPHERS = `${DEFAULT_CIPHERS}:@SECLEVEL=2`;
const MAX_LISTED = 100;

export interface TlsPolicy extends BypassPolicy {
  hosts: string[];
  /** Undefined while there is none, or its key cannot be had. */
  authority: (Authority & { constraints: NameConstraint[] }) | undefined;
  /** Certificates that this site's servers are verified against, in PEM, beside the system's. */
  trusted: string[];
  /** The data plane sets it while it serves a CRL. */
  crl?: CrlLocation;
}

/** A connection's client address, and its server's address and port. */
interface Ends {
  readonly client: string;
  readonly server: string;
}

/** What one thread knows of whose TLS to intercept, and with which certificates. */
export class TlsTerms {
  /** Why the last TLS to a host could not be opened. The next is tried all the same. */
  readonly doubts = new BoundedMap<{ cause: string; atMs: number }>(MAX_LISTED);
  /** For each host, the last connection that was left alone for what it was. Other connections are not affected. */
  readonly skipped = new BoundedMap<{ client: string; cause: string; atMs: number }>(MAX_LISTED);
  readonly bypasses: Bypasses;
  readonly services = new Services();
  readonly sessions = new Sessions();
  readonly #crlAddresses = new CrlAddresses();
  #policy: TlsPolicy = { hosts: [], authority: undefined, trusted: [], bypassed: [], bypassedClients: [] };
  #identities: Identities | undefined;
  #serverTrust: SecureContext | undefined;

  constructor(emit: (event: TlsEvent) => void) {
    this.bypasses = new Bypasses(emit);
  }

  apply(policy: TlsPolicy, bypassTimeoutMs: number): void {
    if (policy.authority?.certificate !== this.#policy.authority?.certificate) {
      this.#identities = policy.authority && new Identities(policy.authority);
      this.sessions.clearOwn();
    }
    if (policy.trusted.join() !== this.#policy.trusted.join()) this.#serverTrust = undefined;
    this.#policy = policy;
    this.bypasses.apply(policy, bypassTimeoutMs);
    for (const byHost of [this.doubts, this.skipped])
      for (const name of byHost.keys()) if (!this.lists(name)) byHost.delete(name);
  }

  get isOn(): boolean {
    return this.#policy.hosts.length > 0 && this.#policy.authority !== undefined;
  }

  get serverTrust(): SecureContext {
    if (this.#serverTrust) return this.#serverTrust;
    const system = SYSTEM_ROOTS.find((path) => existsSync(path));
    const roots = system ? [readFileSync(system, 'latin1')] : rootCertificates;
    const ca = [...roots, ...this.#policy.trusted];
    // A partial chain lets an intermediate CA, or a server's own certificate, be trusted without its root.
    this.#serverTrust = createSecureContext({ ca, ciphers: CIPHERS, allowPartialTrustChain: true });
    return this.#serverTrust;
  }

  lists(name: string): boolean {
    return isDnsName(name) && this.#policy.hosts.some((pattern) => hostMatches(pattern, name));
  }

  /** For the socket of each client, since the session that a later connection resumes may begin on any of them. */
  tap({ client, server }: Ends): ServerHelloTap {
    return new ServerHelloTap({
      onExplicitFtps: () => this.services.recordControlConnection(client, server),
      onSessionId: (id) => this.sessions.recordId(id),
    });
  }

  /**
   * The options of the TLS server that will answer this hello, whose bytes are `raw`. Undefined if the connection is to
   * be left alone. It is decided before the real server sees anything, since that may take no second connection.
   */
  async serverFor(ends: Ends, hello: ClientHello, raw: Buffer): Promise<TlsOptions | undefined> {
    const { client, server } = ends;
    const { authority, crl } = this.#policy;
    const identities = this.#identities;
    const name = hello.name.toLowerCase();
    if (!authority || !identities || !permits(authority.constraints, name)) return undefined;
    if (this.services.isFtps(server, name, hello.protocols)) return this.skipFtps(ends, name);
    if (this.bypasses.covers(name, client)) return undefined;
    const need = needForRealServer(hello);
    if (need) return this.#skip(name, client, need);
    if (this.sessions.isForeign(hello) && !this.services.mayReplaceSession(client, server, hello))
      return this.#skip(name, client, "it resumes a session with the server itself, as FTPS's data connections must");
    try {
      const options = await identities.choose(hello, raw, crl && (await this.#crlAddresses.urlFor(client, crl)));
      return options ?? this.#skip(name, client, 'wanopt has no suite, group or signature algorithm for this client');
    } catch (error) {
      this.doubt(name, `no certificate could be made: ${(error as Error).message}`);
      return undefined;
    }
  }

  skipFtps({ client, server }: Ends, name: string): undefined {
    this.services.recordControlConnection(client, server);
    return this.#skip(name, client, 'it is FTPS, whose data connections must resume its session');
  }

  doubt(name: string, cause: string | undefined): void {
    if (cause) this.doubts.set(name, { cause, atMs: Date.now() });
    else this.doubts.delete(name);
  }

  #skip(name: string, client: string, cause: string): undefined {
    this.skipped.set(name, { client, cause, atMs: Date.now() });
    return undefined;
  }
}
