/** In the main thread: says in words what the self-check and real handshakes have found, with the likely cause. */
import { abridged } from '@wanopt/config/plain';
import { diagnose, type Diagnosis, type FailedPath, type InjectedPorts, type JumboState } from '@wanopt/intercept';
import { type PathState, Trace } from '@wanopt/intercept';
import type { PathFault } from '../commands.js';
import type { PathReport } from './bridge.js';
import type { ProbeFailure } from './self-check.js';

/** A cause may change while the failure stays. */
const DIAGNOSIS_LIFE_MS = 30_000;
const UNKNOWN_REMEDY = "Look at what has changed in this host's firewall, routing rules, sysctls and tc filters.";

export interface CheckedPlace {
  device: string;
  ports: InjectedPorts;
  lanHosts: PathState['lanHosts'];
}

const pathOf = ({ kind }: ProbeFailure): FailedPath['path'] => (kind === 'forward' ? 'forwarding' : 'diversion');
const keyOf = (failure: ProbeFailure): string => `${pathOf(failure)} ${failure.version}`;
const onePerPath = (failures: ProbeFailure[]): ProbeFailure[] => [
  ...new Map(failures.map((failure) => [keyOf(failure), failure])).values(),
];

function symptomOf(failure: ProbeFailure, all: ProbeFailure[]): string {
  const family = `IPv${failure.version} connections`;
  if (failure.kind === 'forward') return `${family} cannot cross the bridge`;
  const isAlone = all.filter((other) => keyOf(other) === keyOf(failure)).length === 1;
  const which = failure.kind === 'accept' ? "from this site's clients" : "to this site's servers";
  return `${family}${isAlone ? ` ${which}` : ''} fail the self-check, and so pass unoptimized`;
}

export class PathFaults {
  #diagnoses = new Map<string, Diagnosis | undefined>();
  #diagnosedAtMs = -Infinity;
  #diagnosing: Promise<void> | undefined;

  /** Looks for the causes, unless they have been looked for lately and `isForced` is not set. It never rejects. */
  async diagnose(failures: ProbeFailure[], place: CheckedPlace, isForced = false): Promise<void> {
    while (this.#diagnosing) await this.#diagnosing;
    const isFresh = performance.now() - this.#diagnosedAtMs < DIAGNOSIS_LIFE_MS;
    if (!failures.length) return this.#diagnoses.clear();
    if (!isForced && isFresh && failures.every((failure) => this.#diagnoses.has(keyOf(failure)))) return;
    this.#diagnosing = this.#findCauses(failures, place).finally(() => (this.#diagnosing = undefined));
    await this.#diagnosing;
  }

  describe({ failures, unrouted, suspended, unansweredAtPeers }: PathReport): PathFault[] {
    const faults = onePerPath(failures).map((failure): PathFault => {
      const { cause, remedy = UNKNOWN_REMEDY } = this.#diagnoses.get(keyOf(failure)) ?? {};
      return {
        code: failure.kind === 'forward' ? 'forwarding-blocked' : 'diversion-failed',
        cause: symptomOf(failure, failures) + (cause ? `: ${cause}` : ''),
        remedy,
      };
    });
    for (const version of unrouted) {
      faults.push({
        code: 'diversion-failed',
        cause: `IPv${version} connections pass unoptimized, since this appliance has no IPv${version} address or route on the LAN`,
        remedy: `Give its bridge or its one interface an IPv${version} address and a gateway${version === 6 ? ', and see that disable_ipv6 is 0' : ''}.`,
      });
    }
    if (suspended.length) {
      faults.push({
        code: 'diversion-failed',
        cause: `clients do not complete their handshakes with this appliance, so these pass unoptimized: ${abridged(suspended)}`,
        remedy:
          "Look for a filter on those addresses or ports, in this host's firewall or between it and the clients. " +
          'They are tried again by themselves within four minutes.',
      });
    }
    if (unansweredAtPeers.length) {
      faults.push({
        code: 'diversion-failed',
        cause: `servers answer clients directly, but not the appliance at their own site: ${abridged(unansweredAtPeers)}`,
        remedy: 'Their connections pass unoptimized meanwhile. Run `wanopt doctor` at that site.',
      });
    }
    return faults;
  }

  async #findCauses(failures: ProbeFailure[], { device, ports, lanHosts }: CheckedPlace): Promise<void> {
    const trace = await Trace.record(ports, lanHosts).catch(() => undefined);
    const diagnoses = new Map<string, Diagnosis | undefined>();
    for (const failure of onePerPath(failures)) {
      diagnoses.set(keyOf(failure), await diagnose({ ...failure, path: pathOf(failure), device, ports }, trace));
    }
    this.#diagnoses = diagnoses;
    this.#diagnosedAtMs = performance.now();
  }
}

export function jumboFaults(state: JumboState): PathFault[] {
  if (!state || !('refusal' in state)) return [];
  const cause = `the neighbours send frames that are too large for the ports, whose MTU cannot be raised (${state.refusal})`;
  return [
    {
      code: 'forwarding-blocked',
      cause,
      remedy: 'Use ports that take jumbo frames, or lower the MTU of both neighbours.',
    },
  ];
}
