/** The classes that addresses and ports alone give, so that the kernel can class a flow's very first packet. */
import { Classifier, USUAL } from '@wanopt/classify';
import { compileRules, DEFAULT_CLASS, formatIp, parsePorts, parseSubnet, subnetHolds } from '@wanopt/config/plain';
import type { Guess } from '@wanopt/intercept';
import type { Policy } from '../commands.js';

/** The kernel tries them one by one. Beyond this many, a flow has its class only once it has been seen here. */
const MAX_SCOPES = 32;
/** Each scope takes a pass over the rules for each of their ports, in the main thread. */
const MAX_RULES_IN_ALL_SCOPES = 4000;
const LAST_PORT = 65_535;

type Scope = Pick<Guess, 'from' | 'to'>;
type Terms = Pick<Policy, 'rules' | 'applications' | 'classes'>;

function covers(outer: string | undefined, inner: string | undefined): boolean {
  if (!outer || !inner) return !outer;
  const { first, last } = parseSubnet(inner);
  return [first, last].every((ip) => subnetHolds(parseSubnet(outer), ip));
}

const coversScope = (outer: Scope, inner: Scope): boolean =>
  covers(outer.from, inner.from) && covers(outer.to, inner.to);

export function guessesOf(terms: Terms): Guess[] {
  const scopes: Scope[] = [];
  const maxScopes = Math.min(MAX_SCOPES, MAX_RULES_IN_ALL_SCOPES / terms.rules.length);
  for (const { from, to } of [...terms.rules, ...terms.applications] as Scope[]) {
    const isPossible = !from || !to || from.includes(':') === to.includes(':');
    if (scopes.length >= maxScopes || !(from ?? to) || !isPossible) continue;
    if (scopes.some((other) => other.from === from && other.to === to)) continue;
    // A narrow one goes before any that would hide it.
    const wider = scopes.findIndex((other) => coversScope(other, { from, to }));
    scopes.splice(wider < 0 ? scopes.length : wider, 0, { from, to });
  }
  return [...scopes, {}].map((scope) => ({ ...scope, ports: portsWithin(scope, terms) }));
}

/** Judges a flow at each port where the answer may change, by what holds for the whole scope. */
function portsWithin(scope: Scope, terms: Terms): Guess['ports'] {
  const rules = terms.rules.filter((rule) => coversScope(rule, scope));
  const classifier = new Classifier();
  classifier.applications = terms.applications.filter(({ to }) => covers(to, scope.to));
  const judge = compileRules(rules, terms.classes, terms.applications);
  const hostIn = (subnet = '0.0.0.0/0'): string => formatIp(parseSubnet(subnet).first);
  const [client, host] = [{ host: hostIn(scope.from), port: 0 }, hostIn(scope.to)];
  const listed = [...rules, ...classifier.applications].flatMap(({ ports }) => (ports ? parsePorts(ports) : []));

  return (['tcp', 'udp'] as const).flatMap((transport) => {
    const usual = [...USUAL[transport].keys()].flatMap((port) => [port, port + 1]);
    const edges = new Set([1, ...usual, ...listed.flatMap(([first, last]) => [first, last + 1])]);
    const starts = [...edges].filter((port) => port <= LAST_PORT).sort((a, b) => a - b);
    const rangesOf = new Map<string, [number, number][]>(terms.classes.map(({ name }) => [name, []]));
    starts.forEach((port, at) => {
      const { names } = classifier.begin(transport, client, { host, port });
      const verdict = judge(transport, client, { host, port }, names);
      rangesOf.get(verdict.class)?.push([port, (starts[at + 1] ?? LAST_PORT + 1) - 1]);
    });
    return [...rangesOf].flatMap(([name, ranges], trafficClass) =>
      name !== DEFAULT_CLASS && ranges.length ? { transport, trafficClass, ranges } : [],
    );
  });
}
