/** What belongs to the site, and so follows to all its nodes, and what is each node's own. A test holds it complete. */
import type { LinkRecord, SettingKey } from '@wanopt/config';

export type Row = Record<string, unknown>;

/** It stays where it is. */
export const NODE = 'node';

/** Tables of one part travel whole and together, so that what must hold between them always does. */
export interface PartOwnership {
  part: 'configuration' | 'identities' | 'authority' | 'kmip' | 'name';
  /** For a table with something of the node's in it: what goes out, and what is stored of what comes in. */
  share?(rows: Row[]): Row[];
  adopt?(shared: Row[], local: Row[]): Row[];
}

/** Each row travels by itself, and is merged column by column. */
export interface RowOwnership {
  /** Columns that name a row alike at every node. */
  key: string[];
  /** Columns that are the node's. Each must have a default. */
  own?: string[];
  /** A node that is removed from the site keeps these rows. */
  outlastsRemoval?: boolean;
}

export const SETTING_OWNERS: Record<'site' | 'node', SettingKey[]> = {
  site: [
    'admin.sessionTimeout',
    'cluster.proxies',
    'compression',
    'dedup.blockSize',
    'discovery.address',
    'discovery.answer',
    'discovery.introducers',
    'discovery.probe',
    'discovery.serve',
    'discovery.watch',
    'http.cache',
    'http.decode',
    'http.enabled',
    'http.heuristicLimit',
    'hub.revertTimeout',
    'links.hash',
    'nfs.enabled',
    'qos.shaping',
    'repository.scrubInterval',
    'smb.enabled',
    'smb.readAhead',
    'tls.bypassTimeout',
    'tls.hosts',
    'tunnel.outageTimeout',
    'wan.downloadRate',
    'wan.uploadRate',
  ],
  node: [
    'admin.listen',
    'bridge.linkState',
    'flows.limit',
    'flows.memory',
    'http.cacheSize',
    'http.proxy',
    'repository.scrubRate',
    'repository.size',
    'tls.crlListen',
    'trace.api',
    'trace.bridge',
    'trace.flows',
    'trace.repository',
    'trace.tunnel',
    'tunnel.listen',
  ],
};

const isOwnSetting = ({ key }: Row): boolean => SETTING_OWNERS.node.includes(key as SettingKey);
const sortedBy = (column: string, rows: Row[]): Row[] => rows.sort((a, b) => (a[column]! < b[column]! ? -1 : 1));

const linksIn = (lists: Row[]): LinkRecord[] =>
  JSON.parse((lists.find(({ name }) => name === 'links')?.items as string | undefined) ?? '[]') as LinkRecord[];

/** The lists, with the source address that each link has in `local`. One that was renamed is known by its place. */
function withSources(lists: Row[], local: LinkRecord[]): Row[] {
  const shared = linksIn(lists);
  const isRenamed = (link: LinkRecord | undefined): boolean =>
    local.length === shared.length && !shared.some(({ name }) => name === link?.name);
  const links = shared.map(({ name, ...rest }, i) => {
    const same = local.find((link) => link.name === name) ?? (isRenamed(local[i]) ? local[i] : undefined);
    delete rest.source;
    return { name, source: same?.source, ...rest };
  });
  return lists.map((list) => (list.name === 'links' ? { ...list, items: JSON.stringify(links) } : list));
}

export const TABLE_OWNERS: Record<string, typeof NODE | PartOwnership | RowOwnership> = {
  site: { part: 'name' },
  identities: { part: 'identities' },
  kmip: { part: 'kmip' },
  authority: { part: 'authority' },
  settings: {
    part: 'configuration',
    share: (rows) =>
      sortedBy(
        'key',
        rows.filter((row) => !isOwnSetting(row)),
      ),
    adopt: (shared, local) => [...shared, ...local.filter(isOwnSetting)],
  },
  lists: {
    part: 'configuration',
    share: (rows) => sortedBy('name', withSources(rows, [])),
    adopt: (shared, local) => withSources(shared, linksIn(local)),
  },
  subnets: { part: 'configuration' },
  rules: { part: 'configuration' },
  hub: { part: 'configuration' },
  published: { part: 'configuration' },

  nodes: { key: ['id'] },
  peers: { key: ['pair_id'], own: ['number'] },
  managed_sites: { key: ['pair_id'] },
  approvals: { key: ['fingerprint'] },
  dismissals: { key: ['id'] },
  introductions: { key: ['id'] },
  guards: { key: ['pair_id'] },
  invitations: { key: ['secret_hash'] },
  authority_keys: { key: ['pair_id'] },
  pending_changes: { key: ['id'] },
  reverts: { key: ['confirmed_by'] },
  bypassed: { key: ['host'] },
  bypassed_clients: { key: ['host', 'client'] },
  trusted: { key: ['fingerprint'], outlastsRemoval: true },
  users: { key: ['name'], own: ['last_sign_in_at_ms'], outlastsRemoval: true },
  tokens: { key: ['name'], outlastsRemoval: true },

  audit: NODE,
  bridge: NODE,
  certificate: NODE,
  forwards: NODE,
  name_conflicts: NODE,
  node_invitations: NODE,
  one_armed: NODE,
  own_node: NODE,
  own_pending_changes: NODE,
  scrubs: NODE,
  site_reports: NODE,
  socks: NODE,
  stamps: NODE,
  versions: NODE,
  wccp_password: NODE,
};
