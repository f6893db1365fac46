import { generateKeyPair, type KeyPairKeyObjectResult, randomBytes, X509Certificate } from 'node:crypto';
import { Duplex } from 'node:stream';
import { createSecureContext, type SecureContext, type TlsOptions, TLSSocket } from 'node:tls';
import { promisify } from 'node:util';
import type { ClientHello } from '@wanopt/config/plain';
import type { Authority } from './authority.js';
import { BoundedMap } from './bounded-map.js';
import { verifiesEcdsa } from './hello.js';
import { TICKET_KEY_NAME } from './sessions.js';

const MAX_IDENTITIES = 1000;
const REUSE_MS = 86_400_000;
const SESSION_SECONDS = 7200;
const TRIAL_TIMEOUT_MS = 2000;
const HANDSHAKE_RECORD = 22;

type KeyType = 'ec' | 'rsa';

interface Identity {
  /** The key, the chain and the ticket keys. */
  options: TlsOptions;
  /** It has ticket keys of its own, so that a trial is always a full handshake. */
  trialContext: SecureContext;
}

const newKeys = promisify(generateKeyPair);
const isFresh = ({ atMs }: { atMs: number }): boolean => Math.abs(Date.now() - atMs) <= REUSE_MS;

/** The certificates that one CA gives listed hosts. Each is replaced daily, together with its keys. */
export class Identities {
  readonly #authority: Authority;
  readonly #signsWithEcdsa: boolean;
  readonly #issued = new BoundedMap<{ identity: Promise<Identity>; atMs: number }>(MAX_IDENTITIES);
  /** An RSA key is slow to make, so all hosts share one. */
  #rsa: { keys: Promise<KeyPairKeyObjectResult>; atMs: number } | undefined;

  constructor(authority: Authority) {
    this.#authority = authority;
    this.#signsWithEcdsa = new X509Certificate(authority.certificate).publicKey.asymmetricKeyType === 'ec';
  }

  /** The options of a TLS server that can answer this hello, whose bytes are `raw`. Undefined if none can. */
  async choose(hello: ClientHello, raw: Buffer, crlUrl: string | undefined): Promise<TlsOptions | undefined> {
    const mayTryRsa = !this.#signsWithEcdsa || verifiesEcdsa(hello);
    for (const keyType of mayTryRsa ? (['ec', 'rsa'] as const) : (['ec'] as const)) {
      const { options, trialContext } = await this.#identity(hello.name.toLowerCase(), keyType, crlUrl);
      if (await isAnswered(raw, trialContext)) return options;
    }
    return undefined;
  }

  #identity(name: string, keyType: KeyType, crlUrl: string | undefined): Promise<Identity> {
    const key = `${name} ${keyType} ${crlUrl}`;
    const known = this.#issued.get(key);
    if (known && isFresh(known)) return known.identity;
    const identity = this.#issue(name, keyType, crlUrl);
    this.#issued.set(key, { identity, atMs: Date.now() });
    return identity;
  }

  async #issue(name: string, keyType: KeyType, crlUrl: string | undefined): Promise<Identity> {
    const { issue } = await import('./authority.js');
    const { publicKey, privateKey } = await this.#keys(keyType);
    const options: TlsOptions = {
      key: privateKey.export({ type: 'pkcs8', format: 'pem' }),
      cert: await issue(this.#authority, name, publicKey, crlUrl),
    };
    const ticketKeys = Buffer.concat([TICKET_KEY_NAME, randomBytes(32)]);
    return {
      options: { ...options, ticketKeys, sessionTimeout: SESSION_SECONDS },
      trialContext: createSecureContext(options),
    };
  }

  #keys(keyType: KeyType): Promise<KeyPairKeyObjectResult> {
    if (keyType === 'ec') return newKeys('ec', { namedCurve: 'P-256' });
    if (!this.#rsa || !isFresh(this.#rsa))
      this.#rsa = { keys: newKeys('rsa', { modulusLength: 2048 }), atMs: Date.now() };
    return this.#rsa.keys;
  }
}

/**
 * Gives a copy of the ClientHello to a TLS server in memory, and says whether it answers with a ServerHello. Only
 * OpenSSL knows all the versions, suites, groups, signature algorithms and malformed fields that it will refuse.
 */
async function isAnswered(hello: Buffer, secureContext: SecureContext): Promise<boolean> {
  const wire = new Duplex({
    read: () => {},
    write(answer: Buffer, _, done) {
      this.emit('answer', answer);
      done();
    },
  });
  const server = new TLSSocket(wire, { isServer: true, secureContext });
  let timer: NodeJS.Timeout | undefined;
  const result = await new Promise<boolean>((resolve) => {
    timer = setTimeout(resolve, TRIAL_TIMEOUT_MS, false);
    server.on('error', () => resolve(false));
    wire.once('answer', (answer: Buffer) => resolve(answer[0] === HANDSHAKE_RECORD));
    wire.push(hello);
  });
  clearTimeout(timer);
  // OpenSSL may still be on the stack.
  setImmediate(() => server.destroy());
  return result;
}
