/** What adapters say of their work. */

/** What is done with a flow. The position of each is its code in the context table. */
export const LABELS = [
  'none',
  'http',
  'http2',
  'tls',
  'tls-http',
  'tls-http2',
  'tls-bypassed',
  'smb',
  'smb-read-ahead',
  'smb-signed',
  'smb-encrypted',
  'nfs',
  'smb-compressed',
] as const;
export type Label = (typeof LABELS)[number];

export const FIGURES = [
  'httpRequests',
  /** Answered from the cache: at once, after asking the server, or from another client's fetch. */
  'httpHits',
  'httpRevalidations',
  'httpSharedFetches',
  'httpCachedBytes',
  /** Requests that were changed to ask for no compression. */
  'httpDecoded',
  'tlsOpened',
  'tlsBypassed',
  'smbFlows',
  'smbReadsAnswered',
  'smbReadAheadBytes',
  /** Read ahead, and dropped. */
  'smbUnusedBytes',
  'nfsFlows',
  'nfsDataBytes',
  'adapterFaults',
] as const;
export type Figure = (typeof FIGURES)[number];

/** Why a listed host's TLS is left alone from now on, for one client or for all. */
export type Bypass = 'pinned' | 'client-certificate' | 'one-connection';
