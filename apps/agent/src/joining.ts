import { randomBytes } from 'node:crypto';
import type { SecureContext } from 'node:tls';
import { closeDescriptor } from '@wanopt/native';
import {
  answerJoiner,
  askToJoin,
  fingerprintOf,
  type Invitation,
  JOIN_SERVER_NAME,
  type JoinAnswer,
  SECRET_BYTES,
  secureContextOf,
  TlsTransport,
  writeToken,
  WrongIdentity,
} from '@wanopt/tunnel/trust';
import type { DataPlaneOptions } from './commands.js';
import type { Tally } from './tally.js';

const MAX_JOINERS = 32;

/** Both sides of pairing. It runs in the main thread, where the invitations are, and carries no payload. */
export class Joining {
  readonly fingerprint: string;
  readonly #options: DataPlaneOptions;
  readonly #secureContext: SecureContext;
  readonly #tally: Tally;
  #joiners = 0;

  constructor(options: DataPlaneOptions, tally: Tally) {
    this.fingerprint = fingerprintOf(options.identity.certificate);
    this.#options = options;
    this.#secureContext = secureContextOf(options.identity);
    this.#tally = tally;
  }

  makeToken(terms: Omit<Invitation, 'fingerprint' | 'secret'>): { token: string; secret: Uint8Array } {
    const secret = randomBytes(SECRET_BYTES);
    return { token: writeToken({ ...terms, fingerprint: this.fingerprint, secret }), secret };
  }

  async join({ address, fingerprint, secret }: Invitation, name: string): Promise<JoinAnswer | 'wrongIdentity'> {
    try {
      const transport = await TlsTransport.dial(
        address,
        { servername: JOIN_SERVER_NAME, fingerprint },
        this.#secureContext,
      );
      return await askToJoin(transport, { secret, name });
    } catch (error) {
      if (error instanceof WrongIdentity) return 'wrongIdentity';
      throw error;
    }
  }

  async answer(fd: number): Promise<void> {
    if (this.#joiners >= MAX_JOINERS) {
      this.#tally.add('refusedAtLimit');
      return closeDescriptor(fd);
    }
    this.#joiners++;
    try {
      const transport = await TlsTransport.accept(fd, this.#secureContext);
      await answerJoiner(transport, async (request) => {
        const answer = await this.#options.onJoiner({ ...request, fingerprint: transport.fingerprint });
        if (answer === 'unknown' || answer === 'used' || answer === 'expired') this.#tally.add('refusedTokens');
        return answer;
      });
    } catch {
      this.#tally.add('refusedStrangers');
    } finally {
      this.#joiners--;
    }
  }
}
