import { type HostPort, parseIp, parseSubnet, subnetHolds } from './addresses.js';
import { quoted, Refusal } from './refusal.js';

export const ACTIONS = ['optimize', 'compress', 'pass'] as const;
export const PROTOCOLS = ['tcp', 'udp', 'any'] as const;
export const MAX_RULES = 1000;

export type Action = (typeof ACTIONS)[number];

/** What is left out matches anything. */
export interface Rule {
  action: Action;
  from?: string;
  to?: string;
  /** The server's, like `80,8000-8100`. */
  ports?: string;
  protocol: (typeof PROTOCOLS)[number];
}

type PortRange = [first: number, last: number];

export function parsePorts(text: string): PortRange[] {
  return text.split(',').map((part) => {
    const [, first, last = first] = /^(\d{1,5})(?:-(\d{1,5}))?$/.exec(part.trim()) ?? [];
    const range: PortRange = [Number(first), Number(last)];
    if (range[0] >= 1 && range[0] <= range[1] && range[1] <= 65535) return range;
    throw new Refusal(`${quoted(part)} is not a port or a range of ports. Write them like 80,443,8000-8100.`);
  });
}

export function formatPorts(ranges: PortRange[]): string {
  return ranges.map(([first, last]) => (first === last ? first : `${first}-${last}`)).join();
}

/** The action for a connection: that of the first rule that matches, or else `optimize`. */
export function compileRules(rules: Rule[]): (protocol: 'tcp' | 'udp', client: HostPort, server: HostPort) => Action {
  const compiled = rules.map(({ action, from, to, ports, protocol }) => ({
    action,
    protocol,
    from: from === undefined ? undefined : parseSubnet(from),
    to: to === undefined ? undefined : parseSubnet(to),
    ports: ports === undefined ? undefined : parsePorts(ports),
  }));
  return (protocol, client, server) => {
    const [source, destination] = [parseIp(client.host) ?? 0n, parseIp(server.host) ?? 0n];
    const match = compiled.find(
      (rule) =>
        (rule.protocol === 'any' || rule.protocol === protocol) &&
        (!rule.ports || rule.ports.some(([first, last]) => server.port >= first && server.port <= last)) &&
        (!rule.from || subnetHolds(rule.from, source)) &&
        (!rule.to || subnetHolds(rule.to, destination)),
    );
    return match?.action ?? 'optimize';
  };
}
