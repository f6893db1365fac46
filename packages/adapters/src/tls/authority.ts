/** The owner's certificate authority (RFC 5280), the certificates that it gives listed hosts, and its CRL. */
import { createPrivateKey, createPublicKey, KeyObject, randomBytes, webcrypto as crypto } from 'node:crypto';
import { AsnConvert } from '@peculiar/asn1-schema';
import {
  CRLNumber,
  GeneralName,
  GeneralSubtree,
  GeneralSubtrees,
  id_ce_cRLNumber,
  id_ce_nameConstraints,
  NameConstraints,
} from '@peculiar/asn1-x509';
import * as x509 from '@peculiar/x509';
import { type NameConstraint, Refusal } from '@wanopt/config/plain';

/** In PEM. Any chain follows the certificate. */
export interface Authority {
  certificate: string;
  key: string;
}

const DAY_MS = 86_400_000;
const LIFE_DAYS = { authority: 3650, host: 30, crl: 7 };
const P256 = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
const CURVES: Record<string, typeof P256> = {
  prime256v1: P256,
  secp384r1: { name: 'ECDSA', namedCurve: 'P-384', hash: 'SHA-384' },
};
const MAX_COMMON_NAME_LENGTH = 64;

const { keyCertSign, cRLSign, digitalSignature, keyEncipherment } = x509.KeyUsageFlags;

const serialNumber = (): string => `01${randomBytes(15).toString('hex')}`;
const newKeys = (): Promise<crypto.CryptoKeyPair> => crypto.subtle.generateKey(P256, true, ['sign', 'verify']);
const pemOf = (key: crypto.CryptoKey): string =>
  KeyObject.from(key).export({ type: 'pkcs8', format: 'pem' }).toString();
const chainOf = (pem: string): x509.X509Certificate[] =>
  (pem.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? []).map(
    (one) => new x509.X509Certificate(one),
  );

/** It can vouch for these domains and what is under them, and for no address. */
export async function createAuthority(siteName: string, domains: string[]): Promise<Authority> {
  const keys = await newKeys();
  const subtrees = (names: Partial<GeneralName>[]): GeneralSubtrees =>
    new GeneralSubtrees(names.map((name) => new GeneralSubtree({ base: new GeneralName(name) })));
  const constraints = new NameConstraints({
    permittedSubtrees: subtrees(domains.map((dNSName) => ({ dNSName }))),
    excludedSubtrees: subtrees([{ iPAddress: '0.0.0.0/0' }, { iPAddress: '::/0' }]),
  });
  const certificate = await x509.X509CertificateGenerator.createSelfSigned(
    {
      serialNumber: serialNumber(),
      name: [{ O: ['wanopt'] }, { OU: [randomBytes(4).toString('hex')] }, { CN: [siteName] }],
      notBefore: new Date(Date.now() - DAY_MS),
      notAfter: new Date(Date.now() + LIFE_DAYS.authority * DAY_MS),
      signingAlgorithm: P256,
      keys,
      extensions: [
        new x509.BasicConstraintsExtension(true, 0, true),
        new x509.KeyUsagesExtension(keyCertSign | cRLSign, true),
        new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth]),
        await x509.SubjectKeyIdentifierExtension.create(keys.publicKey, false, crypto),
        new x509.Extension(id_ce_nameConstraints, true, AsnConvert.serialize(constraints)),
      ],
    },
    crypto,
  );
  return { certificate: certificate.toString('pem'), key: pemOf(keys.privateKey) };
}

function algorithmOf(key: KeyObject): { name: string; hash: string } {
  const { namedCurve = '', modulusLength = 0 } = key.asymmetricKeyDetails ?? {};
  if (key.asymmetricKeyType === 'rsa' && modulusLength >= 2048) return { name: 'RSASSA-PKCS1-v1_5', hash: 'SHA-256' };
  if (Object.hasOwn(CURVES, namedCurve)) return CURVES[namedCurve]!;
  throw new Refusal(
    'not every client takes a certificate signed with such a key. Use P-256, P-384, or RSA of 2048 bits or more.',
  );
}

/** The names that it and its chain may vouch for. Throws a `Refusal` if it cannot sign certificates. */
export function constraintsOf(certificate: string): NameConstraint[] {
  const chain = chainOf(certificate);
  const own = chain[0]!;
  const usages = own.getExtension(x509.KeyUsagesExtension)?.usages ?? keyCertSign;
  if (!own.getExtension(x509.BasicConstraintsExtension)?.ca || !(usages & keyCertSign)) {
    throw new Refusal('this certificate is no authority. Give one with CA:TRUE and keyCertSign.');
  }
  algorithmOf(createPublicKey(own.publicKey.toString('pem')));
  return chain.flatMap((link) => {
    const extension = link.getExtension(id_ce_nameConstraints);
    if (!extension) return [];
    const { permittedSubtrees, excludedSubtrees } = AsnConvert.parse(extension.value, NameConstraints);
    const names = (subtrees: GeneralSubtree[] = []): string[] =>
      [...subtrees].flatMap(({ base }) => base.dNSName?.toLowerCase() ?? []);
    return { permitted: names(permittedSubtrees), excluded: names(excludedSubtrees) };
  });
}

export function canSignCrls(certificate: string): boolean {
  const usages = chainOf(certificate)[0]!.getExtension(x509.KeyUsagesExtension)?.usages ?? cRLSign;
  return Boolean(usages & cRLSign);
}

interface Signer {
  issuer: x509.Name;
  signingAlgorithm: { name: string; hash: string };
  signingKey: crypto.CryptoKey;
  /** The authority key identifier, if the CA has one. */
  extensions: x509.Extension[];
}

async function signerOf(authority: Authority): Promise<Signer> {
  const own = chainOf(authority.certificate)[0]!;
  const key = createPrivateKey(authority.key);
  const signingAlgorithm = algorithmOf(key);
  const der = key.export({ type: 'pkcs8', format: 'der' });
  const keyId = own.getExtension(x509.SubjectKeyIdentifierExtension)?.keyId;
  return {
    issuer: own.subjectName,
    signingAlgorithm,
    signingKey: await crypto.subtle.importKey('pkcs8', der, signingAlgorithm, false, ['sign']),
    extensions: keyId ? [new x509.AuthorityKeyIdentifierExtension(keyId)] : [],
  };
}

/** A chain for one host, in PEM. */
export async function issue(
  authority: Authority,
  name: string,
  key: KeyObject,
  crlUrl: string | undefined,
): Promise<string> {
  const chain = chainOf(authority.certificate);
  const expiresAtMs = chain[0]!.notAfter.getTime();
  if (expiresAtMs < Date.now()) throw new Error('the authority has expired');
  const signer = await signerOf(authority);
  const publicKey = new x509.PublicKey(key.export({ type: 'spki', format: 'der' }));
  // The oldest RSA suites encrypt the session's secret with the certificate's key.
  const usages = key.asymmetricKeyType === 'rsa' ? digitalSignature | keyEncipherment : digitalSignature;
  const certificate = await x509.X509CertificateGenerator.create(
    {
      ...signer,
      serialNumber: serialNumber(),
      subject: [{ O: ['wanopt'] }, ...(name.length <= MAX_COMMON_NAME_LENGTH ? [{ CN: [name] }] : [])],
      notBefore: new Date(Date.now() - DAY_MS),
      notAfter: new Date(Math.min(expiresAtMs, Date.now() + LIFE_DAYS.host * DAY_MS)),
      publicKey,
      extensions: [
        new x509.BasicConstraintsExtension(false, undefined, true),
        new x509.KeyUsagesExtension(usages, true),
        new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth]),
        new x509.SubjectAlternativeNameExtension([{ type: 'dns', value: name }]),
        await x509.SubjectKeyIdentifierExtension.create(publicKey, false, crypto),
        ...signer.extensions,
        ...(crlUrl ? [new x509.CRLDistributionPointsExtension([crlUrl])] : []),
      ],
    },
    crypto,
  );
  // A client has the root, or has no use for it.
  const sent = [certificate, ...chain.filter(({ subject, issuer }) => subject !== issuer)];
  return sent.map((link) => link.toString('pem')).join('\n');
}

/** A CRL that revokes nothing, in DER. It dates from yesterday, as certificates do, for clients whose clocks are slow. */
export async function signCrl(authority: Authority): Promise<Buffer> {
  const signer = await signerOf(authority);
  // The number must only grow, also over a restart and among a site's nodes.
  const number = new CRLNumber(Math.floor(Date.now() / 60_000));
  const crl = await x509.X509CrlGenerator.create(
    {
      ...signer,
      thisUpdate: new Date(Date.now() - DAY_MS),
      nextUpdate: new Date(Date.now() + LIFE_DAYS.crl * DAY_MS),
      extensions: [...signer.extensions, new x509.Extension(id_ce_cRLNumber, false, AsnConvert.serialize(number))],
    },
    crypto,
  );
  return Buffer.from(crl.rawData);
}
