import { isDeepStrictEqual } from 'node:util';
import { formatIp, parseSubnet } from '@wanopt/config/plain';
import { FALLBACK_LAN_HOST, IP_VERSIONS, type IpVersion, type PathState, versionOf } from '@wanopt/intercept';
import type { ProbeKind, Probes, ProbeTarget } from '@wanopt/intercept';
import { mayImpersonate } from '../targets.js';

/** The pause between rounds. With two tries of a probe that fails, a fault is found within a second. */
const PAUSE_MS = { passing: 400, failing: 100 };
/** For a site whose peers serve nothing in that family. These are reserved for documentation. */
const FALLBACK_FAR_HOST = { 4: '198.51.100.9', 6: '2001:db8:77a0::9' };

export interface ProbeFailure extends Pick<ProbeTarget, 'lanHost' | 'farHost'> {
  kind: ProbeKind;
  version: IpVersion;
}

export interface CheckPlan {
  path: PathState;
  peerSubnets: string[];
  ownSubnets: string[];
  isOneArmed: boolean;
  /** A standby's gate drops the probes, as it does all from the LAN. */
  isStandby: boolean;
}

interface PlannedProbe {
  kind: ProbeKind;
  version: IpVersion;
  target: ProbeTarget;
}

/** An address that a peer serves, so that a firewall which goes by addresses treats the probes as it does real traffic. */
function farHostFor(lanHost: string, peerSubnets: string[]): string {
  const candidates = peerSubnets.slice(0, 64).map((subnet) => formatIp(parseSubnet(subnet).last));
  const isUsable = (host: string): boolean =>
    host !== lanHost && mayImpersonate({ host, port: 1 }, { host: lanHost, port: 1 });
  return candidates.find(isUsable) ?? FALLBACK_FAR_HOST[versionOf(lanHost)];
}

function probesOf({ path, peerSubnets, ownSubnets, isOneArmed, isStandby }: CheckPlan): PlannedProbe[] {
  const { injector, lanHosts, mtu } = path;
  if ('lack' in injector || isStandby) return [];
  const served = [...peerSubnets, ...ownSubnets].map(versionOf);
  return IP_VERSIONS.filter((version) => version === 4 || served.includes(version)).flatMap((version) => {
    const lanHost = lanHosts[version] ?? FALLBACK_LAN_HOST[version];
    const target = { injector: injector.ifindex, mtu, lanHost, farHost: farHostFor(lanHost, peerSubnets) };
    const kinds: ProbeKind[] = lanHosts[version] ? ['accept', 'connect'] : [];
    if (!isOneArmed) kinds.push('forward');
    return kinds.map((kind) => ({ kind, version, target }));
  });
}

/** Runs the probes round after round, and knows which of them fail. */
export class SelfCheck {
  failures: ProbeFailure[] = [];
  readonly #probes: Probes;
  readonly #canRun: () => boolean;
  readonly #onChange: () => void;
  #planned: PlannedProbe[] = [];
  #hasRun = false;
  #rounds: Promise<void> = Promise.resolve();
  #timer: NodeJS.Timeout | undefined;
  #isClosed = false;

  /** `canRun` is false while the rules may be gone, since a probe's frames would then leave this host. */
  constructor(probes: Probes, canRun: () => boolean, onChange: () => void) {
    this.#probes = probes;
    this.#canRun = canRun;
    this.#onChange = onChange;
  }

  /** False until the first round is over. */
  get hasRun(): boolean {
    return this.#hasRun;
  }

  /** Also true of a probe that cannot be run here. Only real handshakes then tell. */
  passes(kind: ProbeKind, version: IpVersion): boolean {
    return this.#hasRun && !this.failures.some((failure) => failure.kind === kind && failure.version === version);
  }

  /** Resolves once the probes have been run by this plan. */
  async follow(plan: CheckPlan): Promise<void> {
    const planned = probesOf(plan);
    if (this.#hasRun && !this.failures.length && isDeepStrictEqual(planned, this.#planned)) return;
    this.#planned = planned;
    await this.#runRound();
  }

  close(): void {
    this.#isClosed = true;
    clearTimeout(this.#timer);
  }

  #runRound(): Promise<void> {
    return (this.#rounds = this.#rounds.then(async () => {
      clearTimeout(this.#timer);
      if (this.#isClosed) return;
      const canRun = this.#canRun();
      if (canRun) await this.#runProbes();
      const pauseMs = canRun && !this.failures.length ? PAUSE_MS.passing : PAUSE_MS.failing;
      if (!this.#isClosed) this.#timer = setTimeout(() => void this.#runRound(), pauseMs);
    }));
  }

  async #runProbes(): Promise<void> {
    const planned = this.#planned;
    const tryOnce = async ({ kind, target }: PlannedProbe): Promise<boolean> =>
      !this.#isClosed && this.#probes.run(kind, target);
    const results = await Promise.all(planned.map(async (probe) => (await tryOnce(probe)) || tryOnce(probe)));
    // A round by a plan that has been replaced says nothing, and the next is due at once.
    if (this.#isClosed || planned !== this.#planned) return;
    const failures = planned
      .filter((_, index) => !results[index])
      .map(({ kind, version, target: { lanHost, farHost } }) => ({ kind, version, lanHost, farHost }));
    const isNews = !this.#hasRun || !isDeepStrictEqual(failures, this.failures);
    this.#hasRun = true;
    this.failures = failures;
    if (isNews) this.#onChange();
  }
}
