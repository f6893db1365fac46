import { createPrivateKey, X509Certificate } from 'node:crypto';
import { Refusal } from '@wanopt/config';

function parsed<T>(role: string, what: string, parse: () => T): T {
  try {
    return parse();
  } catch {
    throw new Refusal(`the file for ${role} holds no ${what}. Give one in PEM, without a passphrase.`);
  }
}

export const checkedCertificate = (role: string, pem: string): X509Certificate =>
  parsed(role, 'certificate', () => new X509Certificate(pem));

export function checkedKeyPair({ certificate, key }: { certificate: string; key: string }): X509Certificate {
  const own = checkedCertificate('the certificate', certificate);
  if (own.checkPrivateKey(parsed('the key', 'private key', () => createPrivateKey(key)))) return own;
  throw new Refusal('the key is not that of the certificate. Check the two files.');
}

/** All the certificates in a file, of which there must be one, and nothing else of it. */
export function certificatesIn(role: string, pem: string): X509Certificate[] {
  const blocks = pem.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? [pem];
  return blocks.map((block) => checkedCertificate(role, block));
}
