import { parsePorts, type Rule } from '@wanopt/config/plain';
import type { SynFilter } from '@wanopt/intercept';

/**
 * The rules as the kernel can match them, so that a SYN with a `pass` rule never waits for this process. The kernel cannot
 * tell an application. It passes only what the rules pass whatever the application is, and hands over the rest.
 */
export function synFiltersOf(rules: Rule[]): SynFilter[] {
  return rules
    .filter(({ protocol, action, application }) => protocol !== 'udp' && !(action === 'pass' && application))
    .map(({ from, to, ports, action }) => ({
      from,
      to,
      ports: ports === undefined ? undefined : parsePorts(ports),
      verdict: action === 'pass' ? 'pass' : 'hold',
    }));
}
