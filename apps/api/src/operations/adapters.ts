import { X509Certificate } from 'node:crypto';
import type { Bypass } from '@wanopt/agent';
import {
  type AdaptersView,
  type Answer,
  formatHostPort,
  quoted,
  Refusal,
  type Request,
  type TlsView,
  withoutUsualPort,
} from '@wanopt/config';
import type { Control } from '../control.js';
import { Download } from '../http/download.js';
import { listenAlarm } from '../listening.js';
import { certificatesIn } from '../pem.js';
import { missing } from '../refusals.js';
import type { Services } from '../services.js';
import type { State } from '../state/state.js';
import type { BypassRecord, ClientBypassRecord } from '../state/tls.js';

const MAX_TRUSTED = 256;
const MIN_RSA_BITS = 2048;

export async function adapters({ plane, settings }: Control): Promise<AdaptersView> {
  const [{ adapters: all }, { cache }] = await Promise.all([plane.status(), plane.adapterStatus()]);
  return {
    http: {
      ...{ requests: all.httpRequests, hits: all.httpHits, revalidations: all.httpRevalidations },
      ...{ sharedFetches: all.httpSharedFetches, cachedBytes: all.httpCachedBytes, decoded: all.httpDecoded },
      ...{ ...cache, limitBytes: settings['http.cacheSize'] },
    },
    tls: { opened: all.tlsOpened, bypassed: all.tlsBypassed },
    smb: {
      flows: all.smbFlows,
      readsAnswered: all.smbReadsAnswered,
      readAheadBytes: all.smbReadAheadBytes,
      unusedBytes: all.smbUnusedBytes,
    },
    nfs: { flows: all.nfsFlows, dataBytes: all.nfsDataBytes },
    faults: all.adapterFaults,
  };
}

export async function purgeCache(
  { plane }: Control,
  { prefix = '' }: Request<'POST /cache/purge'>,
): Promise<Answer<'POST /cache/purge'>> {
  const [, origin, path] = /^(https?:\/\/[^/]*)(.*)$/is.exec(prefix) ?? [];
  if (prefix && !origin)
    throw new Refusal(`${quoted(prefix)} is not the start of an address. Write one like http://intranet/news/.`);
  return { purged: await plane.purgeCache(origin ? withoutUsualPort(origin.toLowerCase() + path) : '') };
}

function certificateView(pem: string): TlsView['trusted'][number] {
  const { subject = '', validTo, fingerprint256: fingerprint } = new X509Certificate(pem);
  return { subject: subject.replaceAll('\n', ', '), expiresAt: new Date(validTo).toISOString(), fingerprint };
}

function bypassView(record: BypassRecord | ClientBypassRecord): TlsView['bypassed'][number] {
  const { host, reason, client, atMs } = record;
  const words = {
    pinned: [
      `the client ${client} would not take our certificate: it pins the server's, or does not trust the authority`,
      `If that client only lacked the authority, install it there and run \`wanopt tls retry ${host}\`.`,
    ],
    'client-certificate': [
      'the server asks for a client certificate',
      `If it no longer does, run \`wanopt tls retry ${host}\`.`,
    ],
    'one-connection': [
      `the server could not be verified, and then took no second connection for the client ${client}`,
      `Run \`wanopt tls trust add\` at the server's site, and then \`wanopt tls retry ${host}\` here.`,
    ],
  } satisfies Record<Bypass, [string, string]>;
  const [cause, remedy] = words[reason];
  const scope =
    'expiresAtMs' in record
      ? { client, expiresAt: new Date(record.expiresAtMs).toISOString() }
      : { client: null, expiresAt: null };
  return { host, reason, cause, remedy, since: new Date(atMs).toISOString(), ...scope };
}

function crlView({ plane: { crl } }: Control): TlsView['crl'] {
  switch (crl.state) {
    case 'served':
      return { listen: formatHostPort(crl.location.listen), problem: null };
    case 'off':
      return { listen: null, problem: null };
    case 'cannot-sign':
      return {
        listen: null,
        problem:
          'This CA cannot sign CRLs, so clients that insist on checking revocation will refuse its certificates. Import one whose key usage has cRLSign.',
      };
    case 'cannot-listen': {
      const { cause, remedy } = listenAlarm(crl.address, crl.code);
      return { listen: null, problem: `The appliance ${cause}. ${remedy} The setting is \`tls.crlListen\`.` };
    }
  }
}

export async function showTls({ control, authority: keeper }: Services): Promise<TlsView> {
  const { doubts, skipped } = await control.plane.adapterStatus();
  const { tls } = control.state;
  const authority = tls.authority();
  return {
    hosts: control.settings['tls.hosts'],
    authority: authority
      ? {
          ...certificateView(authority.certificate),
          source: authority.source,
          permitted: authority.constraints.find(({ permitted }) => permitted.length)?.permitted ?? [],
          hasKey: keeper.hasKey,
          pem: authority.certificate,
        }
      : null,
    crl: crlView(control),
    trusted: tls.trusted().map(({ certificate }) => certificateView(certificate)),
    bypassed: [
      ...tls.bypassed().map(bypassView),
      ...tls
        .bypassedClients()
        .filter(({ expiresAtMs }) => expiresAtMs > Date.now())
        .map(bypassView),
      ...doubts.map(({ host, cause, atMs }) => ({
        host,
        reason: 'unverified' as const,
        cause: `its TLS could not be opened: ${cause}`,
        remedy:
          "Repair the server's TLS; or, if only its authority is unknown, run `wanopt tls trust add` at the server's site. Each connection is tried anew.",
        since: new Date(atMs).toISOString(),
        client: null,
        expiresAt: null,
      })),
    ],
    skipped: skipped.map(({ atMs, ...connection }) => ({ ...connection, at: new Date(atMs).toISOString() })),
  };
}

export async function showNewAuthority(services: Services): Promise<Answer<'PUT /tls/authority'>> {
  const view = await showTls(services);
  if (view.authority?.permitted.length) return view;
  return {
    ...view,
    warning:
      'this authority has no name constraints, so whoever gets its key can pose as any server. Use one that has.',
  };
}

export function downloadAuthority(state: State): Download {
  const authority = state.tls.authority();
  if (!authority) throw missing('there is no authority yet. Make one with `wanopt tls ca create`.');
  return new Download('application/x-pem-file', 'wanopt-ca.crt', authority.certificate);
}

/** Why no server could be verified by this certificate, and the remedy. */
function trustProblem({ ca, validTo, subjectAltName, publicKey }: X509Certificate): string | undefined {
  if (Date.parse(validTo) < Date.now()) return `it expired on ${validTo}. Add the one that replaces it.`;
  if ((publicKey.asymmetricKeyDetails?.modulusLength ?? MIN_RSA_BITS) < MIN_RSA_BITS)
    return `its key has under ${MIN_RSA_BITS} bits. Replace it with a stronger one.`;
  if (!ca && !subjectAltName?.includes('DNS:'))
    return 'it is not a CA, and has no host among its alternative names. Give the server a certificate that has one.';
  return undefined;
}

export function trustWarning(request: Request<'POST /tls/trusted'>): string | undefined {
  for (const certificate of certificatesIn('the authority', request.certificate)) {
    const problem = trustProblem(certificate);
    if (problem) return `${quoted(certificate.subject ?? '')} was added, but has no effect: ${problem}`;
  }
  return undefined;
}

export function trust({ tls }: State, request: Request<'POST /tls/trusted'>): void {
  const certificates = certificatesIn('the authority', request.certificate);
  // A CA, a self-signed certificate or a bundle that has no effect is stored, with a warning.
  const [first] = certificates as [X509Certificate];
  const problem = certificates.length === 1 && !first.ca && first.issuer !== first.subject && trustProblem(first);
  if (problem) throw new Refusal(`trusting this certificate would have no effect: ${problem}`);
  for (const certificate of certificates) tls.putTrusted(certificate.fingerprint256, certificate.toString());
  if (tls.trusted().length > MAX_TRUSTED)
    throw new Refusal(`there can be at most ${MAX_TRUSTED} trusted authorities. Remove some first.`);
}

export function distrust({ tls }: State, { fingerprint }: Request<'DELETE /tls/trusted/:fingerprint'>): void {
  if (tls.deleteTrusted(fingerprint.toUpperCase())) return;
  throw missing(`no trusted authority has the fingerprint ${quoted(fingerprint)}. \`wanopt tls status\` lists them.`);
}

export function retryHost({ tls }: State, { host, client }: Request<'DELETE /tls/bypassed/:host'>): void {
  const wasForAll = client === undefined && tls.deleteBypassed(host);
  if (tls.deleteBypassedClients(host, client) || wasForAll) return;
  const scope = client === undefined ? 'for good, nor for any client' : `for ${client} alone`;
  throw missing(`${host} is not bypassed ${scope}. \`wanopt tls status\` lists those that are.`);
}
