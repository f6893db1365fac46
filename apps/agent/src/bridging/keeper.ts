import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { Arm, type ArmPlace, BridgeError, type HoldPlan, Interception, type PathDevice } from '@wanopt/intercept';
import type { PathState } from '@wanopt/intercept';
import type { BridgePorts, BridgeStatus, OneArmedStatus, PathFault, Policy } from '../commands.js';
import { HEALTH_MS } from '../handover.js';
import type { Intake, IntakeEvent } from '../intake/intake.js';
import { LinkState } from '../link-state/link-state.js';
import { redirectionFaults } from '../one-armed/findings.js';
import type { Thread } from '../threads.js';
import type { ArmTerms, Bridge, PathReport } from './bridge.js';
import type { PathSubject } from './examination.js';
import { jumboFaults, PathFaults } from './path-faults.js';
import { Shaping } from './shaping.js';
import { synFiltersOf } from './syn-filters.js';

const RETRY_MS = 3000;
// Changes to links and routes come in bursts.
const SETTLE_MS = 100;
const HOLD_NOTHING: HoldPlan = { subnets: [], ownSubnets: [], filters: [] };

const SILENT = {
  bridge: 'the bridge does not forward yet. Check the cable at the LAN port; with STP, allow it half a minute.',
  arm: 'its interface sends nothing. Check that it is up.',
};

type Wanted = Pick<Partial<Policy>, 'bridge' | 'oneArmed'>;

export interface KeeperOptions {
  notesFile: string;
  intake(): Thread<Intake, IntakeEvent>;
  /** Resets the flows that came by the bridge. */
  endFlows(): Promise<unknown>;
  onFailure(cause: string): void;
  isInFailoverPair(): boolean;
}

export async function vetBridge(ports: BridgePorts): Promise<string | undefined> {
  return Interception.vet(ports).then(() => undefined, causeOf);
}

export async function vetArm(place: ArmPlace): Promise<string | undefined> {
  return Arm.vet(place).then(() => undefined, causeOf);
}

function causeOf(error: unknown): string {
  return error instanceof BridgeError ? error.message : `${String(error)}. Run \`wanopt doctor\`.`;
}

/** In the main thread: keeps the kernel's side of the bridge, or of the one arm, as the policy wants it. */
export class BridgeKeeper {
  readonly #options: KeeperOptions;
  readonly #shaping = new Shaping();
  readonly #linkState = new LinkState(() => this.#options.isInFailoverPair());
  #wanted: Wanted = {};
  readonly #pathFaults = new PathFaults();
  #holdPlan = HOLD_NOTHING;
  #pathState: PathState | undefined;
  #running: { wanted: Wanted; interception: Interception | Arm } | undefined;
  #isStale = true;
  #mustRestart = false;
  #fault: string | undefined;
  #queue: Promise<unknown> = Promise.resolve();
  #timer: NodeJS.Timeout | undefined;
  #timerDueAtMs = 0;

  constructor(options: KeeperOptions) {
    this.#options = options;
  }

  get isSetUp(): boolean {
    return this.#running !== undefined;
  }

  /** Returns why the bridge is not as wanted, if it is not. */
  async apply(policy: Policy): Promise<string | undefined> {
    const { bridge, oneArmed, peers } = policy;
    this.#shaping.want(policy);
    this.#linkState.want(policy);
    const isDropped = this.#wanted.bridge && !bridge;
    this.#wanted = { bridge, oneArmed };
    this.#holdPlan = {
      subnets: peers.flatMap(({ subnets }) => subnets),
      ownSubnets: policy.subnets,
      filters: synFiltersOf(policy.rules),
    };
    await this.#reconcile();
    if (isDropped) Interception.forget(this.#options.notesFile);
    return this.#fault;
  }

  /** The sockets at the other end of the rules are gone. */
  restart(): void {
    this.#mustRestart = true;
  }

  /** Other probes of the self-check fail than before. Something of ours may have been removed, without notice. */
  onSelfCheck(): void {
    this.#markStale();
  }

  /** Looks anew for the causes of what fails. */
  async examinePath(): Promise<PathSubject> {
    await this.#diagnose(true);
    const interception = this.#running?.interception;
    const injector = this.#pathState?.injector;
    return {
      selfCheckLack: injector && 'lack' in injector ? injector.lack : undefined,
      jumboFrames: interception instanceof Interception ? interception.jumboFrames : undefined,
    };
  }

  async status(): Promise<BridgeStatus | undefined> {
    const { fault, pathFaults } = this.#faults(await this.#options.intake().ask('pathReport', []), SILENT.bridge);
    const [name, shaping] = [this.#place()?.bridge, await this.#shaping.status()];
    const { bridge } = this.#wanted;
    return (
      bridge && {
        name,
        ...bridge,
        active: !fault,
        fault,
        pathFaults,
        linkState: this.#linkState.status,
        ...(shaping && { shaping }),
      }
    );
  }

  async armStatus(): Promise<OneArmedStatus | undefined> {
    const [{ oneArmed }, intake] = [this.#wanted, this.#options.intake()];
    if (!oneArmed) return undefined;
    const [report, redirection] = await Promise.all([intake.ask('pathReport', []), intake.ask('redirection', [])]);
    const routers = redirection && redirectionFaults(oneArmed, redirection);
    const { fault = routers?.fault, pathFaults } = this.#faults(report, SILENT.arm);
    const { trackers = [], wccp, isRedirected = false } = redirection ?? {};
    const { interface: name, trackPort } = oneArmed;
    return {
      interface: name,
      active: !fault && isRedirected,
      fault,
      warning: routers?.warning,
      pathFaults,
      trackPort,
      trackers,
      wccp,
    };
  }

  async stop(): Promise<void> {
    this.#wanted = {};
    await this.#reconcile();
  }

  /** `fault` says why no connection at all is taken. */
  #faults(report: PathReport | undefined, silence: string): { fault?: string; pathFaults?: PathFault[] } {
    if (this.#fault || !report || report.state === 'silent') return { fault: this.#fault ?? silence };
    const interception = this.#running?.interception;
    const found = [
      ...this.#pathFaults.describe(report),
      ...jumboFaults(interception instanceof Interception ? interception.jumboFrames : undefined),
    ];
    const reason = report.state === 'blocked' ? found.find(({ code }) => code === 'diversion-failed') : undefined;
    return { fault: reason && `${reason.cause}. ${reason.remedy}`, pathFaults: found.length ? found : undefined };
  }

  /** Resolves with whether any probe fails. */
  async #diagnose(isForced: boolean): Promise<boolean> {
    const { failures = [] } = (await this.#options.intake().ask('pathReport', [])) ?? {};
    const { bridge: device, ...ports } = this.#place() ?? {};
    const arm = this.#running?.wanted.oneArmed?.interface;
    const lanHosts = this.#pathState?.lanHosts ?? {};
    if (arm) await this.#pathFaults.diagnose(failures, { device: arm, ports: { lan: arm }, lanHosts }, isForced);
    else if (device)
      await this.#pathFaults.diagnose(failures, { device, ports: ports as BridgePorts, lanHosts }, isForced);
    return failures.length > 0;
  }

  #markStale(delayMs = SETTLE_MS): void {
    this.#isStale = true;
    this.#reconcileIn(delayMs);
  }

  /** Of a bridge that is set up. */
  #place(): (BridgePorts & { bridge: string }) | undefined {
    const { wanted, interception } = this.#running ?? {};
    return interception instanceof Interception
      ? { bridge: interception.bridge.ifname, ...wanted!.bridge! }
      : undefined;
  }

  #reconcile(): Promise<unknown> {
    return (this.#queue = this.#queue.then(async () => {
      clearTimeout(this.#timer);
      this.#timer = undefined;
      try {
        await this.#bringInLine();
        this.#fault = undefined;
        await this.#linkState.keep(this.#place());
        await this.#shaping.keep(this.#place());
      } catch (error) {
        await this.#takeDown();
        const cause = causeOf(error);
        if (cause !== this.#fault) this.#options.onFailure(cause);
        this.#fault = cause;
        this.#reconcileIn(RETRY_MS);
      }
    }));
  }

  #reconcileIn(delayMs: number): void {
    const dueAtMs = performance.now() + delayMs;
    if (this.#timer && this.#timerDueAtMs <= dueAtMs) return;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => void this.#reconcile(), delayMs).unref();
    this.#timerDueAtMs = dueAtMs;
  }

  async #bringInLine(): Promise<void> {
    const wanted = this.#wanted;
    if (!isDeepStrictEqual(wanted, this.#running?.wanted) || this.#mustRestart) await this.#takeDown();
    if (!wanted.bridge && !wanted.oneArmed) return;
    const isNew = !this.#running;
    const { interception } = (this.#running ??= { wanted, interception: await this.#setUp(wanted) });
    await interception.hold(this.#holdPlan);
    if (!this.#isStale) return;
    this.#isStale = false;
    const refreshed = await interception.refresh();
    if (refreshed === 'unknown') {
      // What made a command fail, such as an interface that is down, may be what the alarm has to name.
      void this.#diagnose(false);
      return this.#markStale(RETRY_MS);
    }
    if (refreshed === 'changed') {
      if (isNew) throw new BridgeError('the bridge changed while it was being set up. Try again.');
      this.#mustRestart = true;
      return this.#bringInLine();
    }
    this.#pathState = refreshed;
    const checked = this.#options
      .intake()
      .call('runBridge', [refreshed])
      .then(() => this.#diagnose(false))
      .then((isFailing) => isFailing && this.#markStale(RETRY_MS));
    // The first result is waited for, so that `bridge enable` can warn of it. The peers' threads must hear of it too.
    if (isNew) await Promise.all([checked, sleep(2 * HEALTH_MS)]);
  }

  #setUp({ bridge, oneArmed: policy }: Wanted): Promise<Interception | Arm> {
    this.#isStale = true;
    const listen = async (device: PathDevice, arm?: ArmTerms): Promise<Bridge['listenerPorts']> => {
      const opened = await this.#options.intake().call('openBridge', [device, arm]);
      if (typeof opened === 'object') return opened;
      throw new BridgeError(opened ?? 'the intake thread is being replaced. Try again.');
    };
    const onChange = (): void => this.#markStale();
    if (!policy) return Interception.start({ ports: bridge!, notesFile: this.#options.notesFile, listen, onChange });
    return Arm.start({
      interface: policy.interface,
      trackPort: policy.trackPort,
      routers: policy.wccp?.routers ?? [],
      listen: (link) => listen(link, { policy, ownAddresses: link.ownAddresses }),
      onChange,
    });
  }

  /** Flows are reset while the rules are still there to steer the resets, and SYNs are held no longer by then. */
  async #takeDown(): Promise<void> {
    const interception = this.#running?.interception;
    this.#running = undefined;
    this.#mustRestart = false;
    await this.#linkState.keep(undefined);
    this.#pathState = undefined;
    await interception?.hold(HOLD_NOTHING).catch(() => {});
    await this.#options.intake().call('closeBridge', []);
    if (interception) await this.#options.endFlows();
    await this.#shaping.keep(undefined);
    await interception?.stop();
  }
}
