import type { DataPlane, Policy } from '@wanopt/agent';
import { type Alarm, type Change, formatHostPort, readSettings, type Settings } from '@wanopt/config';
import { type Act, ownAct } from './audit/act.js';
import { audited } from './audit/records.js';
import { revert, revertAction, tentatively } from './confirmation/pending.js';
import type { AdminServer } from './http/admin-server.js';
import { listenAlarm, listenRefusal, type ListenerFailure } from './listening.js';
import type { Log } from './log.js';
import { policyOf } from './policy.js';
import { prepare } from './prepare.js';
import type { Reserve } from './state/reserve.js';
import type { PeerRecord, Site, State } from './state/state.js';

interface Surroundings {
  admin: AdminServer;
  reserve: Reserve;
  log: Log;
}

/**
 * The one way that a running appliance changes: stored, audited and in effect together, or not at all. Changes take
 * turns. No transaction stays open while a change waits, so `state` can be read at any time, and is then as committed.
 */
export class Control {
  readonly state: State;
  readonly site: Site;
  readonly plane: DataPlane;
  /** The repository's key, once a KMIP server has given it. It is never stored. */
  kmipKey: { id: string; key: Uint8Array } | undefined;
  /** The key of the authority for TLS, by its certificate. It is stored only sealed. */
  readonly authorityKeys = new Map<string, string>();
  /** As they are committed. The data plane keeps the former sizes while smaller ones wait to be confirmed. */
  settings: Settings;
  /** As they are in effect: the subnets of these are routed. */
  peers: PeerRecord[];
  /** Why the links' gateways could not be routed to, when the policy was last applied. */
  linksShortfall: string | undefined;
  readonly #watchers: (() => void)[] = [];
  /** As `Policy` has it. */
  leavesDialling = false;
  /** The other node of this site that has a peer's lanes, if one does. */
  nodeServing: (pairId: string) => string | undefined = () => undefined;
  /** Called as soon as a change is on the disk, before it takes effect. */
  onCommit = (): void => {};
  readonly #log: Log;
  readonly #admin: AdminServer;
  readonly #reserve: Reserve;
  /** Peers that have come up, and whose announcements still wait for their turn. */
  readonly #arriving = new Set<string>();
  #hasStarted = false;
  #queue: Promise<unknown> = Promise.resolve();

  constructor(state: State, site: Site, plane: DataPlane, { admin, reserve, log }: Surroundings) {
    this.settings = readSettings(state.settings());
    this.peers = state.peers();
    this.#log = log;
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
    const isFatal = ({ kind, code }: ListenerFailure): boolean =>
      (kind === 'tunnel' || kind === 'admin') && !mayComeLater(code);
    return this.inTurn(async () => {
      for (;;) {
        const fatal = (await this.#apply()).find(isFatal);
        if (!fatal) return;
        // An appliance that cannot start would never come to revert what may be the cause.
        const pending = this.state.pending.all().find(({ isOwn }) => isOwn);
        if (!pending) throw listenRefusal(fatal);
        const act = ownAct(revertAction(pending, `the appliance could not listen on ${fatal.address} at its start`));
        this.#commit(act, (state) => revert(state, pending, act));
      }
    });
  }

  alarms(): Alarm[] {
    const { failure } = this.#admin;
    const remedy =
      'A thread that hangs is replaced within half a minute. If this lasts, check the disk of the repository.';
    return [
      ...(failure ? [listenAlarm(failure.address, failure.code)] : []),
      ...(this.#delay ? [{ code: 'change-not-applied', cause: this.#delay, remedy }] : []),
    ];
  }

  /** Call it when a peer comes up. It counts as arriving until what it has announced is in effect. */
  noteArrival(pairId: string): void {
    this.#arriving.add(pairId);
    void this.inTurn(() => this.#arriving.delete(pairId));
  }

  isArriving(pairId: string): boolean {
    return this.#arriving.has(pairId);
  }

  /** Call every few seconds. */
  mend(): Promise<void> {
    return this.inTurn(async () => {
      this.#reserve.fill();
      if (this.#admin.failure) await this.#apply();
    });
  }

  /** `watcher` is called after each change, and each other deed that is audited. */
  onChange(watcher: () => void): void {
    this.#watchers.push(watcher);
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

  /**
   * Resolves once what `edit` wrote is in effect, or `act.warning` says why it is not yet. If it rejects, nothing has
   * changed: whatever can refuse a change is tried before the commit, and whatever cannot be undone is done after it.
   */
  change<T>(act: Act, edit: (state: State) => T, needsBridge = false): Promise<T> {
    return this.inTurn(async () => {
      const { state, plane } = this;
      const current = policyOf(this);
      const draft = this.#reserve.spendOn(() =>
        state.draft(() => ({ answer: edit(state), wanted: policyOf(this), certificate: state.certificate()! })),
      );
      const { answer, wanted, certificate } = draft.result;
      let changes: Change[];
      try {
        await prepare({ plane, admin: this.#admin }, { current, wanted, certificate, needsBridge });
        ({ changes } = this.#commit(act, draft.replay));
      } catch (error) {
        this.#admin.release();
        await plane.abort();
        throw error;
      }
      await this.#applyCommitted(act, changes);
      return answer;
    });
  }

  /**
   * For what the appliance learns or decides by itself, and which nothing may refuse. `edit` says whether it wrote
   * anything, and that is on the disk before it takes effect: a peer may act on being told.
   */
  learn(act: Act, edit: (state: State) => boolean): Promise<void> {
    return this.inTurn(async () => {
      const { result: hasWritten, changes } = this.#commit(act, edit);
      if (hasWritten) await this.#applyCommitted(act, changes);
      else this.#announce(act, changes);
    });
  }

  /** For a change that is nothing to the data plane. */
  store<T>(act: Act, edit: (state: State) => T): Promise<T> {
    return this.inTurn(() => {
      const { result, changes } = this.#commit(act, edit);
      this.#announce(act, changes);
      return result;
    });
  }

  /**
   * For a note that no change depends on. It waits for no turn, and its failure is only logged: people have to sign in
   * while a change is slow, and to repair a disk that is full.
   */
  jot(write: (state: State) => void): void {
    try {
      this.state.transaction(() => write(this.state));
    } catch (error) {
      this.#log.write('error', 'cannot write to the state database', { cause: (error as Error).message });
    }
  }

  /** For a deed that stored nothing, or was refused. */
  audit(act: Act, refusal?: string): void {
    const { who, via, from, action, changes = [] } = act;
    this.jot((state) => state.journal.putEntry(act, changes, refusal));
    if (refusal) this.#log.write('warn', 'refused', { who, via, from, action });
    else this.#announce(act, changes, true);
  }

  get #delay(): string | undefined {
    const [thread] = this.plane.lateThreads;
    return thread && `the latest change is stored, but the thread "${thread}" has not put it into effect yet`;
  }

  #commit<T>(act: Act, edit: (state: State) => T): { result: T; changes: Change[] } {
    const { state } = this;
    const work = (): T => tentatively(state, act, () => edit(state));
    const committed = this.#reserve.spendOn(() => state.transaction(() => audited(state, act, work)));
    if (committed.changes.length) this.onCommit();
    return committed;
  }

  async #applyCommitted(act: Act, changes: Change[]): Promise<void> {
    try {
      await this.#apply();
      if (this.#delay) act.warning = `${this.#delay}. \`wanopt status\` has an alarm until it has.`;
    } catch (error) {
      // To reject would say that nothing has changed.
      this.#log.write('error', 'cannot apply a change that is stored', { cause: (error as Error).stack });
      act.warning = "the change is stored, but applying it has failed. See the appliance's log.";
    }
    this.#announce(act, changes);
  }

  #announce(act: Act, changes: Change[], isAudited = changes.length > 0): void {
    if (!isAudited) return;
    const { who, via, from, action } = act;
    act.audited = changes;
    const records = changes.slice(0, 10).map(({ record }) => record);
    this.#log.write('info', 'done', { who, via, from, action, records: records.join(', ') || undefined });
    for (const watcher of this.#watchers) watcher();
  }

  /** Puts the committed state into effect. Resolves with the listeners that cannot be had, which are tried again. */
  async #apply(): Promise<ListenerFailure[]> {
    const policy = policyOf(this);
    const peers = this.state.peers();
    this.settings = readSettings(this.state.settings());
    // The admin address may be one that the data plane is about to take, or to give up.
    if (this.#hasStarted) await this.#listenForAdmins(policy);
    const { listeners, links } = await this.plane.apply(policy);
    await this.#listenForAdmins(policy);
    this.#hasStarted = true;
    this.linksShortfall = links;
    this.peers = peers;
    const { failure } = this.#admin;
    return [
      ...listeners.map(({ entrance: { kind, listen }, code }) => ({ kind, address: formatHostPort(listen), code })),
      ...(failure ? [{ kind: 'admin' as const, ...failure }] : []),
    ];
  }

  #listenForAdmins({ settings }: Policy): Promise<void> {
    return this.#admin.listen(settings['admin.listen'], this.state.certificate()!);
  }
}
