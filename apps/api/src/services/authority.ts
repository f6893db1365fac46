import { createCipheriv, createDecipheriv, randomBytes, X509Certificate } from 'node:crypto';
import type { Authority } from '@wanopt/agent';
import { type Alarm, permits, Refusal, type Request } from '@wanopt/config';
import { type Act, ownAct } from '../audit/act.js';
import type { Control } from '../control.js';
import { listenAlarm } from '../listening.js';
import { certificatesIn, checkedKeyPair } from '../pem.js';
import { missing } from '../refusals.js';
import type { AuthorityRecord } from '../state/tls.js';

const NONCE_BYTES = 12;
const TAG_BYTES = 16;
const NOTICE_MS = 30 * 86_400_000;

function seal(key: Uint8Array, { certificate, key: secret }: Authority): Buffer {
  const nonce = randomBytes(NONCE_BYTES);
  const cipher = createCipheriv('aes-256-gcm', key, nonce).setAAD(Buffer.from(certificate));
  return Buffer.concat([nonce, cipher.update(secret), cipher.final(), cipher.getAuthTag()]);
}

function unseal(key: Uint8Array, certificate: string, sealed: Buffer | undefined): string | undefined {
  if (!sealed) return undefined;
  try {
    const decipher = createDecipheriv('aes-256-gcm', key, sealed.subarray(0, NONCE_BYTES));
    decipher.setAAD(Buffer.from(certificate)).setAuthTag(sealed.subarray(-TAG_BYTES));
    return Buffer.concat([decipher.update(sealed.subarray(NONCE_BYTES, -TAG_BYTES)), decipher.final()]).toString();
  } catch {
    return undefined;
  }
}

/**
 * The authority whose certificates this site's clients are shown. Its key is stored sealed under each pair's repository
 * key, so it comes back with the first peer, or from the KMIP server, and a stolen disk does not give it away.
 */
export class AuthorityKeeper {
  readonly #control: Control;
  readonly #sealingKeys = new Map<string, Uint8Array>();
  #isInStep = true;
  /** The key has just been opened, and the data plane does not have it yet. */
  #isKeyPending = false;

  constructor(control: Control) {
    this.#control = control;
  }

  get hasKey(): boolean {
    if (this.#isKeyPending) return false;
    return this.#control.authorityKeys.has(this.#control.state.tls.authority()?.certificate ?? '');
  }

  alarms(): Alarm[] {
    const { crl } = this.#control.plane;
    return [...this.#authorityAlarms(), ...(crl.state === 'cannot-listen' ? [listenAlarm(crl.address, crl.code)] : [])];
  }

  #authorityAlarms(): Alarm[] {
    const { state, settings } = this.#control;
    const [hosts, authority] = [settings['tls.hosts'], state.tls.authority()];
    if (!hosts.length) return [];
    const remedy = 'Run `wanopt tls ca create` or `wanopt tls ca import`, and have the clients trust that authority.';
    const alarm = (cause: string): Alarm[] => [{ code: 'tls-authority', cause, remedy }];
    if (!authority)
      return alarm('hosts are listed in tls.hosts, but there is no authority, so their TLS is left alone');
    const isAwaited = [...state.tls.sealedKeys().keys()].some((pairId) => !this.#sealingKeys.has(pairId));
    if (!this.hasKey && !isAwaited && this.#isInStep)
      return alarm("the authority's key was lost with the keys that sealed it");
    const { validTo } = new X509Certificate(authority.certificate);
    if (Date.parse(validTo) < Date.now() + NOTICE_MS)
      return alarm(`the authority for TLS is good until ${new Date(validTo).toISOString().slice(0, 10)}`);
    const outside = hosts.find((host) => !permits(authority.constraints, host));
    return outside ? alarm(`${outside} is listed in tls.hosts, but the authority may not vouch for it`) : [];
  }

  async create(
    act: Act,
    { domains = this.#control.settings['tls.hosts'] }: Request<'POST /tls/authority'>,
  ): Promise<void> {
    if (!domains.length)
      throw new Refusal('an authority is made for certain domains. Name them, or set tls.hosts first.');
    const bases = [...new Set(domains.map((domain) => domain.replace(/^\*\./, '')))];
    await this.#use(act, 'own', await this.#control.plane.createAuthority(this.#control.site.name, bases));
  }

  async import(act: Act, { certificate, key }: Request<'PUT /tls/authority'>): Promise<void> {
    const { validTo } = checkedKeyPair({ certificate, key });
    if (Date.parse(validTo) < Date.now()) throw new Refusal(`this authority expired on ${validTo}. Get a new one.`);
    // The file may hold the key as well, which must not be stored or shown with it.
    await this.#use(act, 'imported', { certificate: certificatesIn('the certificate', certificate).join(''), key });
  }

  async remove(act: Act): Promise<void> {
    if (!this.#control.state.tls.authority()) throw missing('there is no authority. Nothing has changed.');
    await this.#control.change(act, (state) => state.tls.putAuthority(undefined));
    this.#control.authorityKeys.clear();
  }

  learnKey(pairId: string, key: Uint8Array): Promise<void> {
    this.#sealingKeys.set(pairId, key);
    this.#isInStep = false;
    return this.review();
  }

  /** Another node has changed what is stored, or has given the key. */
  doubt(): void {
    this.#isInStep = false;
  }

  /** Opens the key if it can be, and seals it for each pair that has no good copy. */
  async review(): Promise<void> {
    if (this.#isInStep) return;
    const control = this.#control;
    await control.learn(ownAct("Open the authority's key"), ({ tls }) => {
      const certificate = tls.authority()?.certificate;
      if (!certificate) return false;
      const [sealed, had] = [tls.sealedKeys(), control.authorityKeys.get(certificate)];
      const copies = this.#liveKeys().map(([pairId, key]) => ({
        pairId,
        key,
        secret: unseal(key, certificate, sealed.get(pairId)),
      }));
      const key = had ?? copies.find(({ secret }) => secret)?.secret;
      if (!key) return false;
      control.authorityKeys.set(certificate, key);
      for (const copy of copies) if (!copy.secret) tls.putSealedKey(copy.pairId, seal(copy.key, { certificate, key }));
      this.#isKeyPending = !had;
      return !had;
    });
    this.#isKeyPending = false;
    this.#isInStep = true;
  }

  #liveKeys(): [pairId: string, key: Uint8Array][] {
    return [...this.#sealingKeys].filter(([pairId]) => this.#control.state.peerName(pairId) !== undefined);
  }

  async #use(act: Act, source: AuthorityRecord['source'], authority: Authority): Promise<void> {
    const { plane, authorityKeys, state } = this.#control;
    const { certificate } = authority;
    const constraints = await plane.constraintsOf(certificate);
    try {
      await this.#control.change(act, ({ tls }) => {
        if (!this.#liveKeys().length) {
          throw new Refusal(
            "the authority's key is sealed like the repository, whose key has not come. Pair first, or wait for a peer.",
          );
        }
        tls.putAuthority({ source, certificate, constraints });
        for (const [pairId, key] of this.#liveKeys()) tls.putSealedKey(pairId, seal(key, authority));
        authorityKeys.set(certificate, authority.key);
      });
    } finally {
      for (const known of authorityKeys.keys())
        if (known !== state.tls.authority()?.certificate) authorityKeys.delete(known);
    }
  }
}
