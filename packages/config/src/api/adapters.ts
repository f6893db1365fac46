/** What is done for HTTP, TLS, SMB and NFS. Their settings are among the others. */
import { z } from 'zod';
import { addressField, hostField } from '../fields.js';
import { MAX_HOSTS } from '../hosts.js';
import { operation, time, warned } from './operation.js';

const adapters = z
  .object({
    http: z.object({
      requests: z.number(),
      hits: z.number().describe('Answered with no word to the server'),
      revalidations: z.number().describe('Answered from the cache once the server had confirmed it'),
      sharedFetches: z.number().describe("Answered from another client's fetch, while that was under way"),
      cachedBytes: z.number().describe('Given to clients from the cache'),
      decoded: z.number().describe('Requests that were changed to ask for no compression'),
      objects: z.number(),
      usedBytes: z.number(),
      limitBytes: z.number(),
    }),
    tls: z.object({
      opened: z.number(),
      bypassed: z.number().describe('Connections to a listed host that were left alone'),
    }),
    smb: z.object({
      flows: z.number(),
      readsAnswered: z.number().describe('From what was read ahead'),
      readAheadBytes: z.number(),
      unusedBytes: z.number().describe('Read ahead, and dropped'),
    }),
    nfs: z.object({ flows: z.number(), dataBytes: z.number().describe('File data that this end has sent') }),
    faults: z.number().describe('Connections that were reset for a fault in an adapter'),
  })
  .describe('Counts are since the start');

const certificate = z.object({ subject: z.string(), expiresAt: time, fingerprint: z.string() });

const tls = z.object({
  hosts: z.array(z.string()),
  authority: certificate
    .extend({
      source: z.enum(['own', 'imported']),
      permitted: z.array(z.string()).describe('The domains that it may vouch for. With none, it may for any'),
      hasKey: z.boolean().describe('False until the key that seals its key has come'),
      pem: z.string(),
    })
    .nullable(),
  crl: z
    .object({
      listen: z.string().nullable().describe('Where it is served. Null if it is not, and certificates then name none'),
      problem: z.string().nullable().describe('Why it is not served, and the remedy'),
    })
    .describe("The CA's certificate revocation list"),
  trusted: z.array(certificate).describe("What this site's servers are verified against, beside the system's CAs"),
  bypassed: z.array(
    z.object({
      host: z.string(),
      reason: z.enum(['pinned', 'client-certificate', 'unverified', 'one-connection']),
      client: z.string().nullable().describe('The one client that it is bypassed for. Null if it is for all'),
      cause: z.string(),
      remedy: z.string(),
      since: time,
      expiresAt: time.nullable(),
    }),
  ),
  skipped: z
    .array(z.object({ host: z.string(), client: z.string(), cause: z.string(), at: time }))
    .describe('For each host, the last connection that could not be intercepted. Other connections are not affected'),
});

export type AdaptersView = z.infer<typeof adapters>;
export type TlsView = z.infer<typeof tls>;

export const ADAPTERS = {
  'GET /adapters': operation('view', "Show the adapters' figures", adapters),
  'POST /cache/purge': operation(
    'operate',
    'Purge the HTTP cache',
    z.object({ purged: z.number() }),
    z.strictObject({ prefix: z.string().max(8192).optional().describe('Only responses whose address starts so') }),
  ),
  'GET /tls': operation('view', 'Show how TLS is opened', tls),
  'GET /tls/authority': {
    ...operation('view', "Download the authority's certificate", z.string().describe('In PEM')),
    produces: 'application/x-pem-file',
  },
  'POST /tls/authority': operation(
    'administer',
    'Make an authority for TLS',
    tls.extend(warned),
    z.strictObject({
      domains: z
        .array(hostField)
        .max(MAX_HOSTS)
        .optional()
        .describe('All that it may vouch for. By default, tls.hosts'),
    }),
  ),
  'PUT /tls/authority': operation(
    'administer',
    'Import an authority for TLS',
    tls.extend(warned),
    z.strictObject({ certificate: z.string(), key: z.string() }),
  ),
  'DELETE /tls/authority': operation('administer', 'Remove the authority for TLS', tls),
  'POST /tls/trusted': operation(
    'administer',
    "Trust an authority of this site's servers, or one server's certificate",
    tls.extend(warned),
    z.strictObject({ certificate: z.string() }),
  ),
  'DELETE /tls/trusted/:fingerprint': operation(
    'administer',
    'Stop trusting an authority',
    tls,
    z.strictObject({ fingerprint: z.string().max(100) }),
  ),
  'DELETE /tls/bypassed/:host': operation(
    'operate',
    'Try a bypassed host again',
    tls,
    z.strictObject({ host: hostField, client: addressField.optional().describe('Only for this client') }),
  ),
};
