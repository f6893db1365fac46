import { createPrivateKey, X509Certificate } from 'node:crypto';
import type { KmipServer } from '@wanopt/agent';
import { parseHostPort, Refusal, type Request } from '@wanopt/config';
import type { Control } from '../control.js';
import type { Alarm, KeysView } from '../views.js';

const serverOf = ({ server, ca, certificate, key }: Request<'kmip'>): KmipServer => ({
  ...parseHostPort(server),
  ca,
  certificate,
  key,
});

/** Where the repository's key comes from. A KMIP server's key is fetched at each start, and kept only in memory. */
export class Keys {
  readonly #control: Control;
  #failure: string | undefined;

  constructor(control: Control) {
    this.#control = control;
  }

  view(): KeysView {
    const kmip = this.#control.state.kmip();
    return kmip ? { source: 'kmip', server: kmip.server, keyId: kmip.keyId } : { source: 'peer' };
  }

  alarms(): Alarm[] {
    const { server } = this.view();
    if (!server || this.#control.kmipKey || !this.#failure) return [];
    return [
      {
        code: 'key-unavailable',
        cause: `the repository is not in use, as its key cannot be had from ${server}: ${this.#failure}`,
        remedy:
          'Mend the KMIP server; it is asked every few seconds. If the key is lost, run `wanopt keys kmip` again.',
      },
    ];
  }

  /** The key that is in use is kept if this server has it, so that new certificates or a new address lose nothing. */
  async useKmip(request: Request<'kmip'>): Promise<KeysView> {
    checkCredentials(request);
    const control = this.#control;
    const fetched = await control.plane
      .fetchKey(serverOf(request), control.state.kmip()?.keyId, true)
      .catch(({ message }: Error) => {
        throw new Refusal(
          `cannot get a key from ${request.server}: ${message}. Check the server, and the three files.`,
        );
      });
    const before = control.kmipKey;
    try {
      await control.change((state) => {
        state.putKmip({ ...request, keyId: fetched.id });
        control.kmipKey = fetched;
      });
    } catch (error) {
      control.kmipKey = before;
      throw error;
    }
    return this.view();
  }

  async usePeer(): Promise<KeysView> {
    await this.#control.change((state) => state.putKmip(undefined));
    this.#control.kmipKey = this.#failure = undefined;
    return this.view();
  }

  async fetchIfLacking(): Promise<void> {
    const control = this.#control;
    const kmip = control.state.kmip();
    if (!kmip || control.kmipKey?.id === kmip.keyId) return;
    const fetched = await control.plane.fetchKey(serverOf(kmip), kmip.keyId, false).catch(({ message }: Error) => {
      this.#failure = message;
    });
    await control.learn((state) => {
      if (!fetched || state.kmip()?.keyId !== fetched.id) return false;
      control.kmipKey = fetched;
      return true;
    });
  }
}

function checkCredentials({ ca, certificate, key }: Request<'kmip'>): void {
  const parsed = <T>(option: string, what: string, parse: () => T): T => {
    try {
      return parse();
    } catch {
      throw new Refusal(`the file for ${option} holds no ${what}. Give one in PEM, without a passphrase.`);
    }
  };
  parsed('--ca', 'certificate', () => new X509Certificate(ca));
  const own = parsed('--cert', 'certificate', () => new X509Certificate(certificate));
  if (own.checkPrivateKey(parsed('--key', 'private key', () => createPrivateKey(key)))) return;
  throw new Refusal('the key is not that of the certificate. Check the files for --cert and --key.');
}
