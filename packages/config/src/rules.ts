import { type HostPort, parseIp, parseSubnet, subnetHolds } from './addresses.js';
import type { Application, Names } from './applications.js';
import { quoted, Refusal } from './refusal.js';
import { compileClasses, type TrafficClass } from './sharing.js';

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
  application?: string;
  /** In place of the class that has the flow's application. */
  class?: string;
}

export interface Verdict {
  action: Action;
  class: string;
}

export type Judge = (protocol: 'tcp' | 'udp', client: HostPort, server: HostPort, names?: Names) => Verdict;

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

/**
 * What is done with a flow: what the first rule that matches says. Else TCP is optimized; UDP passes, unless that rule
 * is for UDP alone.
 */
export function compileRules(rules: Rule[], classes: TrafficClass[] = [], own: Application[] = []): Judge {
  const compiled = rules.map((rule) => ({
    ...rule,
    from: rule.from === undefined ? undefined : parseSubnet(rule.from),
    to: rule.to === undefined ? undefined : parseSubnet(rule.to),
    ports: rule.ports === undefined ? undefined : parsePorts(rule.ports),
  }));
  const classOf = compileClasses(classes, own);
  return (protocol, client, server, names = []) => {
    const [source, destination] = [parseIp(client.host) ?? 0n, parseIp(server.host) ?? 0n];
    const match = compiled.find(
      (rule) =>
        (rule.protocol === 'any' || rule.protocol === protocol) &&
        (!rule.ports || rule.ports.some(([first, last]) => server.port >= first && server.port <= last)) &&
        (!rule.application || names.includes(rule.application)) &&
        (!rule.from || subnetHolds(rule.from, source)) &&
        (!rule.to || subnetHolds(rule.to, destination)),
    );
    return {
      action: protocol === 'udp' && match?.protocol !== 'udp' ? 'pass' : (match?.action ?? 'optimize'),
      class: match?.class ?? classOf(names),
    };
  };
}
