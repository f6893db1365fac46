import { createHash, KeyObject, randomBytes, webcrypto, X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import type * as X509 from '@peculiar/x509';

/** A private key and its self-signed certificate, in PEM. */
export interface Identity {
  key: string;
  certificate: string;
}

const DAY_MS = 86_400_000;
const ALGORITHM = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };

/** Peers know each other by the key alone, so the certificate's name and dates decide nothing. */
export const createIdentity = (): Promise<Identity> =>
  selfSigned(() => ({
    name: 'CN=wanopt',
    notBefore: new Date('2000-01-01T00:00:00Z'),
    notAfter: new Date('9999-12-31T23:59:59Z'),
  }));

/** For HTTPS. Apple's systems trust no server's certificate that lasts over 825 days. */
export const createServerCertificate = (commonName: string, hosts: string[]): Promise<Identity> =>
  selfSigned((x509) => ({
    name: [{ CN: [commonName] }],
    notBefore: new Date(Date.now() - DAY_MS),
    notAfter: new Date(Date.now() + 820 * DAY_MS),
    extensions: [
      new x509.SubjectAlternativeNameExtension(hosts.map((value) => ({ type: isIP(value) ? 'ip' : 'dns', value }))),
      new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth]),
    ],
  }));

type Terms = Pick<X509.X509CertificateCreateSelfSignedParams, 'name' | 'notBefore' | 'notAfter' | 'extensions'>;

async function selfSigned(terms: (x509: typeof X509) => Terms): Promise<Identity> {
  const x509 = await import('@peculiar/x509');
  const { X509CertificateGenerator } = x509;
  const keys = await webcrypto.subtle.generateKey(ALGORITHM, true, ['sign', 'verify']);
  const certificate = await X509CertificateGenerator.createSelfSigned(
    {
      serialNumber: `01${randomBytes(15).toString('hex')}`,
      ...terms(x509),
      signingAlgorithm: ALGORITHM,
      keys,
    },
    webcrypto as Parameters<typeof X509CertificateGenerator.createSelfSigned>[1],
  );
  return {
    key: KeyObject.from(keys.privateKey).export({ type: 'pkcs8', format: 'pem' }).toString(),
    certificate: certificate.toString('pem'),
  };
}

/** SHA-256 of a certificate's public key, in hex. */
export function fingerprintOf(certificate: string | Buffer): string {
  const publicKey = new X509Certificate(certificate).publicKey.export({ type: 'spki', format: 'der' });
  return createHash('sha256').update(publicKey).digest('hex');
}
