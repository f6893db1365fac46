import type { DataPlane, Entrance, Policy } from '@wanopt/agent';
import { formatHostPort, parseHostPort, readSettings, Refusal } from '@wanopt/config';
import type { AdminServer } from './admin-server.js';
import { listenAlarm } from './listening.js';
import type { Site, State } from './state/state.js';

function policyOf(state: State): Policy {
  const settings = readSettings(state.settings());
  const entrances: Entrance[] = [{ kind: 'tunnel', listen: parseHostPort(settings['tunnel.listen']) }];
  for (const { listen, target } of state.forwards()) {
    entrances.push({ kind: 'forward', listen: parseHostPort(listen), target: parseHostPort(target) });
  }
  for (const { listen } of state.socks()) entrances.push({ kind: 'socks', listen: parseHostPort(listen) });
  const peers = state.peers().map(({ pairId, number, fingerprint, address, heldKey, subnets }) => ({
    ...{ pairId, number, fingerprint, heldKey, subnets },
    address: address ? parseHostPort(address) : undefined,
  }));
  return { settings, subnets: state.subnets(), peers, entrances, rules: state.rules(), bridge: state.bridge() };
}

const keyOf = ({ kind, listen }: Entrance): string => `${kind} ${formatHostPort(listen)}`;

/** The one way that a running appliance changes: stored and in effect together, or not at all. */
export class Control {
  readonly state: State;
  readonly site: Site;
  readonly plane: DataPlane;
  readonly #admin: AdminServer;
  #queue: Promise<unknown> = Promise.resolve();

  constructor(state: State, site: Site, plane: DataPlane, admin: AdminServer) {
    this.state = state;
    this.site = site;
    this.plane = plane;
    this.#admin = admin;
  }

  /** A forward or a bridge that cannot be set up raises an alarm and is tried again, while the rest starts. */
  start(): Promise<void> {
    return this.inTurn(() => this.#enforce({ entrance: ({ kind }) => kind === 'tunnel' }));
  }

  /** Runs `work` when no change is under way. */
  inTurn<T>(work: () => T | Promise<T>): Promise<T> {
    const done = this.#queue.then(work);
    this.#queue = done.catch(() => {});
    return done;
  }

  /** Resolves once what `edit` wrote is in effect. If it throws, or cannot take effect, nothing has changed. */
  change<T>(edit: (state: State) => T, needsBridge = false): Promise<T> {
    return this.inTurn(async () => {
      const known = new Set(policyOf(this.state).entrances.map(keyOf));
      let wasEnforced = false;
      try {
        return await this.state.transaction(async () => {
          const result = edit(this.state);
          wasEnforced = true;
          await this.#enforce({ entrance: (entrance) => !known.has(keyOf(entrance)), bridge: needsBridge });
          return result;
        });
      } catch (error) {
        if (wasEnforced) await this.#enforce({});
        throw error;
      }
    });
  }

  /** Throws if something falls short that `needed` names. */
  async #enforce(needed: { entrance?: (entrance: Entrance) => boolean; bridge?: boolean }): Promise<void> {
    const policy = policyOf(this.state);
    await this.#admin.listen(policy.settings['admin.listen']);
    const { listeners, bridge } = await this.plane.apply(policy);
    if (bridge && needed.bridge) throw new Refusal(bridge);
    const failure = listeners.find(({ entrance }) => needed.entrance?.(entrance));
    if (!failure) return;
    const { cause, remedy } = listenAlarm(formatHostPort(failure.entrance.listen), failure.code);
    throw new Refusal(`${cause}. ${remedy}`);
  }
}
