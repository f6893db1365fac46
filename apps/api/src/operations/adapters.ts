import { X509Certificate } from 'node:crypto';
import type { Bypass } from '@wanopt/agent';
import {
  type AdaptersView,
  type Answer,
  quoted,
  Refusal,
  type Request,
  type TlsView,
  withoutUsualPort,
} from '@wanopt/config';
import { ownAct } from '../audit/act.js';
import type { Control } from '../control.js';
import { Download } from '../http/download.js';
import { certificatesIn } from '../pem.js';
import { missing } from '../refusals.js';
import type { Services } from '../services.js';
import type { State } from '../state/state.js';
import type { BypassRecord } from '../state/tls.js';

const MAX_TRUSTED = 256;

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

function bypassView({ host, reason, client, atMs }: BypassRecord): TlsView['bypassed'][number] {
  const words = {
    pinned: [
      `the client ${client} would not take our certificate: it pins the server's, or does not trust the authority`,
      `If that client only lacked the authority, install it there and run \`wanopt tls retry ${host}\`.`,
    ],
    'client-certificate': [
      'the server asks for a client certificate',
      `If it no longer does, run \`wanopt tls retry ${host}\`.`,
    ],
  } satisfies Record<Bypass, [string, string]>;
  return { host, reason, cause: words[reason][0], remedy: words[reason][1], since: new Date(atMs).toISOString() };
}

export async function showTls({ control, authority: keeper }: Services): Promise<TlsView> {
  const { doubts } = await control.plane.adapterStatus();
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
    trusted: tls.trusted().map(({ certificate }) => certificateView(certificate)),
    bypassed: [
      ...tls.bypassed().map(bypassView),
      ...doubts.map(({ host, cause, atMs }) => ({
        host,
        reason: 'unverified' as const,
        cause: `its TLS could not be opened: ${cause}`,
        remedy:
          "Mend the server's TLS; or, if only its authority is unknown, run `wanopt tls trust add` at the server's site. Each connection is tried anew.",
        since: new Date(atMs).toISOString(),
      })),
    ],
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

export function trust({ tls }: State, request: Request<'POST /tls/trusted'>): void {
  for (const certificate of certificatesIn('the authority', request.certificate))
    tls.putTrusted(certificate.fingerprint256, certificate.toString());
  if (tls.trusted().length > MAX_TRUSTED)
    throw new Refusal(`there can be at most ${MAX_TRUSTED} trusted authorities. Remove some first.`);
}

export function distrust({ tls }: State, { fingerprint }: Request<'DELETE /tls/trusted/:fingerprint'>): void {
  if (tls.deleteTrusted(fingerprint.toUpperCase())) return;
  throw missing(`no trusted authority has the fingerprint ${quoted(fingerprint)}. \`wanopt tls status\` lists them.`);
}

export function retryHost({ tls }: State, { host }: Request<'DELETE /tls/bypassed/:host'>): void {
  if (!tls.deleteBypassed(host))
    throw missing(`${host} is not bypassed for good. \`wanopt tls status\` lists those that are.`);
}

export function learnBypass(
  control: Control,
  { host, reason, client }: { host: string; reason: Bypass; client?: string },
): Promise<void> {
  return control.learn(ownAct('Bypass a host'), ({ tls }) =>
    tls.putBypassed({ host, reason, client: client ?? null, atMs: Date.now() }),
  );
}
