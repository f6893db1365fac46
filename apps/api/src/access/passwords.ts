import { createHash, randomBytes, scrypt, timingSafeEqual } from 'node:crypto';
import { Denial } from '../refusals.js';

/** One of OWASP's equal choices for scrypt: the one that takes 32 MiB. A hash names its own, so this can be raised. */
const COST = { N: 2 ** 15, r: 8, p: 3 };
const MAX_WAITING = 16;

// One at a time: the repository's writes share the pool of threads that scrypt runs on.
let queue: Promise<unknown> = Promise.resolve();
let waiting = 0;

async function derive(password: string, salt: Buffer, cost: typeof COST): Promise<Buffer> {
  if (waiting >= MAX_WAITING) throw new Denial(429, 'too many are signing in at once. Try again in a moment.', 2);
  waiting++;
  const options = { ...cost, maxmem: 256 * cost.N * cost.r };
  const done = queue.then(
    () =>
      new Promise<Buffer>((resolve, reject) =>
        scrypt(password.normalize('NFKC'), salt, 32, options, (error, key) => (error ? reject(error) : resolve(key))),
      ),
  );
  queue = done.catch(() => {});
  return done.finally(() => waiting--);
}

export async function hashPassword(password: string): Promise<string> {
  const salt = randomBytes(16);
  const key = await derive(password, salt, COST);
  return ['scrypt', COST.N, COST.r, COST.p, salt.toString('base64'), key.toString('base64')].join('$');
}

/** Takes as long without a hash, so that the time does not tell which users there are. */
export async function isPassword(password: string, hash: string | undefined): Promise<boolean> {
  if (!hash) return hashPassword(password).then(() => false);
  const [, N, r, p, salt = '', key = ''] = hash.split('$');
  const derived = await derive(password, Buffer.from(salt, 'base64'), { N: Number(N), r: Number(r), p: Number(p) });
  return timingSafeEqual(derived, Buffer.from(key, 'base64'));
}

export const newSecret = (): string => randomBytes(32).toString('base64url');

/** Enough for a secret that is random. */
export const hashOfSecret = (secret: string | Uint8Array): Buffer => createHash('sha256').update(secret).digest();

export const isSameSecret = (a: string, b: string): boolean => timingSafeEqual(hashOfSecret(a), hashOfSecret(b));
