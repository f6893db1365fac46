import type { DataPlane, Entrance, Policy } from '@wanopt/agent';
import { formatHostPort, parseHostPort, readSettings, Refusal } from '@wanopt/config';
import type { AdminServer } from './admin-server.js';
import { listenAlarm } from './listening.js';
import type { Reserve } from './state/reserve.js';
import type { Site, State } from './state/state.js';
import type { Alarm } from './views.js';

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
  readonly #reserve: Reserve;
  #queue: Promise<unknown> = Promise.resolve();

  constructor(state: State, site: Site, plane: DataPlane, admin: AdminServer, reserve: Reserve) {
    this.#reserve = reserve;
    this.state = state;
    this.site = site;
    this.plane = plane;
    this.#admin = admin;
  }

  /**
   * A forward or a bridge that cannot be set up raises an alarm and is tried again, while the rest starts. So does, once
   * there are peers, an address that this host has yet to get.
   */
  start(): Promise<void> {
    const mayComeLater = (code: string): boolean => code === 'EADDRNOTAVAIL' && this.state.peers().length > 0;
    const listener = (key: string, code: string): boolean => /^(tunnel|admin) /.test(key) && !mayComeLater(code);
    return this.inTurn(() => this.#enforce({ listener }));
  }

  alarms(): Alarm[] {
    const { failure } = this.#admin;
    return failure ? [listenAlarm(failure.address, failure.code)] : [];
  }

  /** Call every few seconds. */
  mend(): Promise<void> {
    return this.inTurn(async () => {
      this.#reserve.fill();
      if (this.#admin.failure) await this.#enforce({});
    });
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
    return this.#writing(async () => {
      const { entrances, settings } = policyOf(this.state, this.kmipKey);
      const known = new Set([...entrances.map(keyOf), `admin ${settings['admin.listen']}`]);
      let wasEnforced = false;
      try {
        return await this.state.transaction(async () => {
          const result = edit(this.state);
          wasEnforced = true;
          await this.#enforce({ listener: (key) => !known.has(key), bridge: needsBridge });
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
    return this.#writing(async () => {
      if (edit(this.state)) await this.#enforce({});
    });
  }

  #writing<T>(work: () => Promise<T>): Promise<T> {
    return this.inTurn(() => this.#reserve.spendOn(work));
  }

  /** Throws if something falls short that `needed` names. A listener's key is its kind and its address. */
  async #enforce(needed: { listener?: (key: string, code: string) => boolean; bridge?: boolean }): Promise<void> {
    const policy = policyOf(this.state, this.kmipKey);
    const { listeners, bridge } = await this.plane.apply(policy);
    await this.#admin.listen(policy.settings['admin.listen'], policy.identities.at(-1)!);
    if (bridge && needed.bridge) throw new Refusal(bridge);
    const failure = [
      ...listeners.map(({ entrance, code }) => ({
        kind: entrance.kind,
        address: formatHostPort(entrance.listen),
        code,
      })),
      ...(this.#admin.failure ? [{ kind: 'admin', ...this.#admin.failure }] : []),
    ].find(({ kind, address, code }) => needed.listener?.(`${kind} ${address}`, code));
    if (!failure) return;
    const { cause, remedy } = listenAlarm(failure.address, failure.code);
    throw new Refusal(`${cause}. ${remedy}`);
  }
}
