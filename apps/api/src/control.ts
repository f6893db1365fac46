import type { DataPlane, Entrance, Policy } from '@wanopt/agent';
import { formatHostPort, parseHostPort, readSettings, Refusal } from '@wanopt/config';
import type { AdminServer } from './admin-server.js';
import { listenAlarm } from './listening.js';
import type { Site, State } from './state/state.js';

function policyOf(state: State, kmipKey: Control['kmipKey']): Policy {
  const settings = readSettings(state.settings());
  const entrances: Entrance[] = [{ kind: 'tunnel', listen: parseHostPort(settings['tunnel.listen']) }];
  for (const { listen, target } of state.forwards()) {
    entrances.push({ kind: 'forward', listen: parseHostPort(listen), target: parseHostPort(target) });
  }
  for (const { listen } of state.socks()) entrances.push({ kind: 'socks', listen: parseHostPort(listen) });
  const peers = state.peers().map(({ pairId, number, fingerprints, accepts, address, heldKey, subnets }) => ({
    ...{ pairId, number, fingerprints, accepts, heldKey, subnets },
    address: address ? parseHostPort(address) : undefined,
  }));
  const kmip = state.kmip();
  const key = kmipKey && kmip && kmipKey.id === kmip.keyId ? kmipKey.key : undefined;
  const repositoryKey: Policy['repositoryKey'] = kmip ? { source: 'kmip', key } : { source: 'peer' };
  return {
    settings,
    identities: state.identities(),
    repositoryKey,
    subnets: state.subnets(),
    peers,
    entrances,
    rules: state.rules(),
    bridge: state.bridge(),
  };
}

const keyOf = ({ kind, listen }: Entrance): string => `${kind} ${formatHostPort(listen)}`;

/** The one way that a running appliance changes: stored and in effect together, or not at all. */
export class Control {
  readonly state: State;
  readonly site: Site;
  readonly plane: DataPlane;
  /** The repository's key, once a KMIP server has given it. It is never stored. */
  kmipKey: { id: string; key: Uint8Array } | undefined;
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

  /** The newest identity's. */
  get fingerprint(): string {
    return this.state.identities().at(-1)!.fingerprint;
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
      const known = new Set(policyOf(this.state, this.kmipKey).entrances.map(keyOf));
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

  /**
   * For what the appliance learns by itself. `edit` says whether it wrote anything, and that is on the disk before it
   * takes effect: a peer may act on being told.
   */
  learn(edit: (state: State) => boolean): Promise<void> {
    return this.inTurn(async () => {
      if (edit(this.state)) await this.#enforce({});
    });
  }

  /** Throws if something falls short that `needed` names. */
  async #enforce(needed: { entrance?: (entrance: Entrance) => boolean; bridge?: boolean }): Promise<void> {
    const policy = policyOf(this.state, this.kmipKey);
    await this.#admin.listen(policy.settings['admin.listen'], policy.identities.at(-1)!);
    const { listeners, bridge } = await this.plane.apply(policy);
    if (bridge && needed.bridge) throw new Refusal(bridge);
    const failure = listeners.find(({ entrance }) => needed.entrance?.(entrance));
    if (!failure) return;
    const { cause, remedy } = listenAlarm(formatHostPort(failure.entrance.listen), failure.code);
    throw new Refusal(`${cause}. ${remedy}`);
  }
}
