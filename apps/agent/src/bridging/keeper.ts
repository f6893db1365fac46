import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { Arm, type ArmPlace, BridgeError, Interception, type PathDevice } from '@wanopt/intercept';
import type { BridgePorts, BridgeStatus, OneArmedStatus, Policy } from '../commands.js';
import { HEALTH_MS } from '../handover.js';
import type { Intake, IntakeEvent } from '../intake/intake.js';
import { LinkState } from '../link-state/link-state.js';
import { redirectionFaults } from '../one-armed/findings.js';
import type { Thread } from '../threads.js';
import type { ArmTerms, Bridge } from './bridge.js';
import { Shaping } from './shaping.js';

const RETRY_MS = 3000;
// Changes to links and routes come in bursts.
const SETTLE_MS = 100;

const FAULTS = {
  silent: 'the bridge does not forward yet. Check the cable at the LAN port; with STP, allow it half a minute.',
  blocked: "clients do not hear this appliance's answers. Let its firewall accept them; see `wanopt doctor`.",
};
const ARM_FAULTS = {
  silent: 'its interface sends nothing. Check that it is up.',
  blocked: `${FAULTS.blocked} The routers must not check reverse paths on its link.`,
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
  #subnets = { peers: [] as string[], own: [] as string[] };
  #running: { wanted: Wanted; interception: Interception | Arm } | undefined;
  #isStale = true;
  #mustRestart = false;
  #fault: string | undefined;
  #queue: Promise<unknown> = Promise.resolve();
  #timer: NodeJS.Timeout | undefined;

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
    this.#subnets = { peers: peers.flatMap(({ subnets }) => subnets), own: policy.subnets };
    await this.#reconcile();
    if (isDropped) Interception.forget(this.#options.notesFile);
    return this.#fault;
  }

  /** The sockets at the other end of the rules are gone. */
  restart(): void {
    this.#mustRestart = true;
  }

  async status(): Promise<BridgeStatus | undefined> {
    const state = await this.#options.intake().ask('bridgeState', []);
    const fault = this.#fault ?? (state === 'active' ? undefined : FAULTS[state ?? 'silent']);
    const [name, shaping] = [this.#place()?.bridge, await this.#shaping.status()];
    const { bridge } = this.#wanted;
    return (
      bridge && {
        name,
        ...bridge,
        active: !fault,
        fault,
        linkState: this.#linkState.status,
        ...(shaping && { shaping }),
      }
    );
  }

  async armStatus(): Promise<OneArmedStatus | undefined> {
    const [{ oneArmed }, intake] = [this.#wanted, this.#options.intake()];
    if (!oneArmed) return undefined;
    const [state, redirection] = await Promise.all([intake.ask('bridgeState', []), intake.ask('redirection', [])]);
    const routers = redirection && redirectionFaults(oneArmed, redirection);
    const fault = this.#fault ?? (state === 'active' ? routers?.fault : ARM_FAULTS[state ?? 'silent']);
    const { trackers = [], wccp, isRedirected = false } = redirection ?? {};
    const { interface: name, trackPort } = oneArmed;
    return {
      interface: name,
      active: !fault && isRedirected,
      fault,
      warning: routers?.warning,
      trackPort,
      trackers,
      wccp,
    };
  }

  async stop(): Promise<void> {
    this.#wanted = {};
    await this.#reconcile();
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
    this.#timer ??= setTimeout(() => void this.#reconcile(), delayMs).unref();
  }

  async #bringInLine(): Promise<void> {
    const wanted = this.#wanted;
    if (!isDeepStrictEqual(wanted, this.#running?.wanted) || this.#mustRestart) await this.#takeDown();
    if (!wanted.bridge && !wanted.oneArmed) return;
    const isNew = !this.#running;
    const { interception } = (this.#running ??= { wanted, interception: await this.#setUp(wanted) });
    await interception.hold(this.#subnets.peers, this.#subnets.own);
    if (!this.#isStale) return;
    this.#isStale = false;
    const reachable = await interception.refresh();
    if (reachable === 'unknown') {
      this.#isStale = true;
      return this.#reconcileIn(RETRY_MS);
    }
    if (reachable === 'changed') {
      if (isNew) throw new BridgeError('the bridge changed while it was being set up. Try again.');
      this.#mustRestart = true;
      return this.#bringInLine();
    }
    await this.#options.intake().call('runBridge', [reachable]);
    // Time for a heartbeat to come back, and for the peers' threads to hear of it and to answer.
    if (isNew) await sleep(2 * HEALTH_MS);
  }

  #setUp({ bridge, oneArmed: policy }: Wanted): Promise<Interception | Arm> {
    this.#isStale = true;
    const listen = async (device: PathDevice, arm?: ArmTerms): Promise<Bridge['listenerPorts']> => {
      const opened = await this.#options.intake().call('openBridge', [device, arm]);
      if (typeof opened === 'object') return opened;
      throw new BridgeError(opened ?? 'the intake thread is being replaced. Try again.');
    };
    const onChange = (): void => {
      this.#isStale = true;
      this.#reconcileIn(SETTLE_MS);
    };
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
    await interception?.hold([]).catch(() => {});
    await this.#options.intake().call('closeBridge', []);
    if (interception) await this.#options.endFlows();
    await this.#shaping.keep(undefined);
    await interception?.stop();
  }
}
