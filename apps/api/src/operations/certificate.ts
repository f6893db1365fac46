/** The certificate with which the GUI and the API are served. */
import { X509Certificate } from 'node:crypto';
import { createSecureContext } from 'node:tls';
import { type Alarm, type CertificateView, Refusal, type Request } from '@wanopt/config';
import type { Act } from '../audit/act.js';
import type { Control } from '../control.js';
import { checkedKeyPair } from '../pem.js';
import type { State } from '../state/state.js';

const NOTICE_MS = 14 * 86_400_000;

export function showCertificate(state: State): CertificateView {
  const { source, certificate } = state.certificate()!;
  const leaf = new X509Certificate(certificate);
  return {
    source,
    subject: (leaf.subject ?? '').replaceAll('\n', ', '),
    issuer: (leaf.issuer ?? '').replaceAll('\n', ', '),
    names: leaf.subjectAltName?.split(', ').map((name) => name.replace(/^(DNS|IP Address):/, '')) ?? [],
    expiresAt: new Date(leaf.validTo).toISOString(),
    fingerprint: leaf.fingerprint256,
    pem: leaf.toString(),
  };
}

export function certificateAlarms(state: State): Alarm[] {
  const { expiresAt } = showCertificate(state);
  if (Date.parse(expiresAt) > Date.now() + NOTICE_MS) return [];
  const remedy = 'Import a new one, or have one made with `wanopt certificate reset`.';
  return [
    { code: 'certificate-expiring', cause: `the GUI's certificate is good until ${expiresAt.slice(0, 10)}`, remedy },
  ];
}

export function importCertificate(state: State, { certificate, key }: Request<'PUT /certificate'>): CertificateView {
  const { validTo } = checkedKeyPair({ certificate, key });
  if (Date.parse(validTo) < Date.now()) throw new Refusal(`this certificate expired on ${validTo}. Get a new one.`);
  try {
    createSecureContext({ cert: certificate, key });
  } catch (error) {
    throw new Refusal(`TLS cannot use this certificate (${(error as Error).message}). Check its chain and key size.`);
  }
  state.putCertificate({ source: 'imported', certificate, key });
  return showCertificate(state);
}

export async function resetCertificate(control: Control, act: Act): Promise<CertificateView> {
  const made = await control.plane.createCertificate(control.site.name);
  await control.change(act, (state) => state.putCertificate({ source: 'own', ...made }));
  return showCertificate(control.state);
}
