/** What is wrong with a one-armed appliance, in words: for its status, and for `wanopt doctor`. */
import { abridged, splitFault } from '@wanopt/config/plain';
import { armCounters, hasReturnRules, sysctl } from '@wanopt/intercept';
import type { Finding, Membership, OneArmedPolicy, OneArmedStatus, WccpStatus } from '../commands.js';
import { LOOP_PAUSE_MINUTES, type RedirectionStatus } from './redirection.js';

const TROUBLES: Record<Exclude<Membership['state'], 'redirecting'>, [cause: string, remedy: string]> = {
  silent: ['WCCP has no answer from', 'Enable both service groups there, with the same password or none.'],
  unfit: [
    'WCCP is offered no Layer 2 redirection and return, or no assignment method in common, by',
    'Turn those on there, or use policy routing: GRE is not supported.',
  ],
  outranked: [
    'another appliance has the WCCP groups at',
    'Give this one other groups: it must have all of the traffic, or none.',
  ],
  joining: ['WCCP has yet to start redirecting at', 'Allow it two intervals.'],
};

/** Each is a cause, then its remedy. */
function wccpTroubles({ memberships }: WccpStatus): string[] {
  return Object.entries(TROUBLES).flatMap(([state, [cause, remedy]]) => {
    const routers = new Set(memberships.filter((each) => each.state === state).map(({ router }) => router));
    return routers.size ? `${cause} ${abridged([...routers])}. ${remedy}` : [];
  });
}

/** Why the routers do not redirect, if they do not; and what is amiss at some of them, if they do. */
export function redirectionFaults(
  { trackPort }: OneArmedPolicy,
  { isRedirected, isStandby, loopsAt, wccp }: RedirectionStatus,
): Pick<OneArmedStatus, 'fault' | 'warning'> {
  const [trouble] = wccp ? wccpTroubles(wccp) : [];
  if (isRedirected || isStandby) return { warning: isStandby ? undefined : trouble };
  const looping =
    `the router with MAC address ${loopsAt} redirects again what is handed back, so the routers are told to stop for ` +
    `${LOOP_PAUSE_MINUTES} minutes. Exempt this appliance's packets there, then disable and enable this mode.`;
  const untracked =
    `no router has yet probed TCP port ${trackPort} twice. ` +
    'Have each track it, or enable this mode with `--track-port off`.';
  return { fault: loopsAt ? looping : (trouble ?? untracked) };
}

function finding(check: Finding['check'], level: Finding['level'], text: string): Finding {
  const { cause, remedy } = splitFault(text);
  return { check, level, detail: cause, ...(remedy && { remedy }) };
}

export async function examineArm(status: OneArmedStatus): Promise<Finding[]> {
  const { interface: name, fault, active, trackPort, trackers, wccp } = status;
  const role = active ? `${name} takes what the routers redirect` : 'another node is the active one';
  const findings = [finding('one-armed', fault ? 'problem' : 'ok', fault ?? role)];
  if (wccp && active) findings.push(...wccpTroubles(wccp).map((text) => finding('wccp', 'problem', text)));
  if (wccp?.refused.unauthentic) {
    const text = `${wccp.refused.unauthentic} messages had another password. Give the routers and this appliance the same.`;
    findings.push(finding('wccp', 'warning', text));
  }
  if (trackers.length) findings.push(finding('tracking', 'ok', `port ${trackPort} is probed by ${abridged(trackers)}`));
  if (!trackPort && !wccp) {
    const text = 'the routers cannot tell when this host is gone. Give it a `--track-port`, and have each track that.';
    findings.push(finding('tracking', 'warning', text));
  }
  const counters = await armCounters().catch(() => undefined);
  if (!counters) return findings;
  const { taken, handedBack } = counters;
  findings.push(
    taken + handedBack
      ? finding('redirection', 'ok', `${taken} redirected packets were taken, and ${handedBack} handed back`)
      : finding('redirection', 'warning', 'no packet has been redirected yet. If there is traffic, check the routers.'),
    (await hasReturnRules())
      ? finding('forwarding', 'ok', 'the kernel hands packets back without wanopt, and needs no IP forwarding')
      : finding('forwarding', 'problem', 'nothing would hand packets back if wanopt ended. Restart it.'),
  );
  if (sysctl(`net/ipv4/conf/${name}/forwarding`) === '1') {
    const text = `IP forwarding is on for ${name}, but all that comes there for other hosts is handed back. Route such hosts by another interface.`;
    findings.push(finding('forwarding', 'warning', text));
  }
  return findings;
}
