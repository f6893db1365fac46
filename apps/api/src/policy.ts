import type { Entrance, Policy } from '@wanopt/agent';
import { parseHostPort, readSettings } from '@wanopt/config';
import { withoutEviction } from './confirmation/pending.js';
import { linkOf, trafficClassOf } from './sharing/records.js';
import type { State } from './state/state.js';

/** The stored state, and what is kept only in memory. */
interface Sources {
  state: State;
  kmipKey: { id: string; key: Uint8Array } | undefined;
  authorityKeys: Map<string, string>;
  leavesDialling: boolean;
}

/** What the data plane is to do. */
export function policyOf({ state, kmipKey, authorityKeys, leavesDialling }: Sources): Policy {
  const settings = readSettings(state.settings());
  const entrances: Entrance[] = [{ kind: 'tunnel', listen: parseHostPort(settings['tunnel.listen']) }];
  for (const { listen, target } of state.forwards()) {
    entrances.push({ kind: 'forward', listen: parseHostPort(listen), target: parseHostPort(target) });
  }
  for (const { listen } of state.socks()) entrances.push({ kind: 'socks', listen: parseHostPort(listen) });
  if (settings['http.proxy']) entrances.push({ kind: 'proxy', listen: parseHostPort(settings['http.proxy']) });
  const authority = state.tls.authority();
  const authorityKey = authority && authorityKeys.get(authority.certificate);
  const peers = state
    .peers()
    .map(({ pairId, name, number, fingerprints, accepts, address, heldKey, subnets, links }) => ({
      ...{ pairId, name, number, fingerprints, accepts, heldKey, subnets, links },
      address: address ? parseHostPort(address) : undefined,
    }));
  const { applications, classes, links } = state.sharing.lists();
  const own = state.nodes.own();
  const isBehindProxy = settings['cluster.proxies'].length > 0 && !state.bridge() && !state.oneArmed.get();
  const kmip = state.kmip();
  const key = kmipKey && kmip && kmipKey.id === kmip.keyId ? kmipKey.key : undefined;
  const repositoryKey: Policy['repositoryKey'] = kmip ? { source: 'kmip', key } : { source: 'peer' };
  return {
    settings: withoutEviction(state, settings),
    identities: state.identities(),
    repositoryKey,
    subnets: state.subnets(),
    peers,
    entrances,
    rules: state.rules(),
    applications,
    classes: classes.map(trafficClassOf),
    // A link's own address would lead a peer past the proxy, and so to another node.
    links: isBehindProxy ? [] : links.map(linkOf),
    isBehindProxy,
    leavesDialling,
    bridge: state.bridge(),
    oneArmed: state.oneArmed.policy(),
    nodes: own && {
      own,
      others: state.nodes.others().map((node) => ({ ...node, address: parseHostPort(node.address) })),
    },
    tls: {
      hosts: settings['tls.hosts'],
      authority: authorityKey ? { ...authority, key: authorityKey } : undefined,
      trusted: state.tls.trusted().map(({ certificate }) => certificate),
      bypassed: state.tls.bypassed().map(({ host }) => host),
      bypassedClients: state.tls.bypassedClients(),
    },
  };
}
