import { Access } from './access/access.js';
import { Confirmations } from './confirmation/confirmations.js';
import type { Control } from './control.js';
import { Follower } from './fleet/follower.js';
import { Hub } from './fleet/hub.js';
import type { History } from './history/history.js';
import type { Log } from './log.js';
import { Nodes } from './nodes/nodes.js';
import { fetchAuthorityKey, serveNodes } from './nodes/services.js';
import { status } from './operations/status.js';
import { Reachability } from './reach/reachability.js';
import { AuthorityKeeper } from './services/authority.js';
import { Health } from './services/health.js';
import { Keys } from './services/keys.js';
import { PeerCalls } from './services/peer-calls.js';
import { Recorder } from './services/recorder.js';
import { Rollover } from './services/rollover.js';
import { Scrubber } from './services/scrubber.js';
import { TlsClients } from './services/tls-clients.js';
import type { StateGuard } from './state/state-guard.js';

const ROUND_MS = 2000;

/** What the control plane does by itself, in rounds. */
export class Services {
  readonly control: Control;
  readonly history: History;
  readonly version: string;
  readonly log: Log;
  readonly access: Access;
  readonly authority: AuthorityKeeper;
  readonly calls: PeerCalls;
  readonly confirmations: Confirmations;
  readonly follower: Follower;
  readonly health: Health;
  readonly hub: Hub;
  readonly keys: Keys;
  readonly nodes: Nodes;
  readonly reach: Reachability;
  readonly recorder: Recorder;
  readonly rollover: Rollover;
  readonly scrubber: Scrubber;
  readonly stateGuard: StateGuard;
  readonly tlsClients: TlsClients;
  readonly #timers = new Set<NodeJS.Timeout>();
  #isStopped = false;

  constructor(control: Control, history: History, version: string, log: Log, stateGuard: StateGuard) {
    this.control = control;
    this.history = history;
    this.version = version;
    this.log = log;
    this.stateGuard = stateGuard;
    control.onCommit = () => stateGuard.onChange();
    this.calls = new PeerCalls(control, log);
    this.nodes = new Nodes(control, log);
    this.access = new Access(control);
    this.authority = new AuthorityKeeper(control);
    this.confirmations = new Confirmations(this);
    this.follower = new Follower(this);
    this.health = new Health(log);
    this.hub = new Hub(this);
    this.keys = new Keys(control);
    this.reach = new Reachability(control, this.calls);
    this.recorder = new Recorder(control.plane, history);
    this.rollover = new Rollover(control, this.nodes);
    this.scrubber = new Scrubber(control, log);
    this.tlsClients = new TlsClients(control);
    this.calls.onPeerUp((pairId) => control.noteArrival(pairId));
    serveNodes(this);
  }

  start(): void {
    this.nodes.start();
    this.#repeat(() => fetchAuthorityKey(this), ROUND_MS);
    this.#repeat(() => this.control.mend(), 0);
    this.#repeat(() => this.confirmations.review(), 0);
    this.#repeat(() => Promise.resolve(this.stateGuard.review()), ROUND_MS);
    this.#repeat(() => this.keys.fetchIfLacking(), 0);
    this.#repeat(() => this.authority.review(), ROUND_MS);
    this.#repeat(() => this.tlsClients.deleteExpired(), ROUND_MS);
    this.#repeat(() => this.reach.review(), 0);
    this.#repeat(() => this.reach.introducer.review(), ROUND_MS);
    this.#repeat(() => this.recorder.sample(), 0);
    this.#repeat(() => this.rollover.retireIfDue(), 0);
    this.#repeat(() => this.scrubber.scrubIfDue(), ROUND_MS);
    this.#repeat(() => this.hub.review(), ROUND_MS);
    this.#repeat(async () => {
      const now = await status(this);
      this.health.logChanges(now.alarms);
      this.follower.review(now);
    }, ROUND_MS);
  }

  stop(): void {
    this.#isStopped = true;
    this.nodes.stop();
    this.#timers.forEach(clearTimeout);
    this.hub.save();
  }

  #repeat(work: () => Promise<void>, delayMs: number): void {
    if (this.#isStopped) return;
    const timer = setTimeout(() => {
      this.#timers.delete(timer);
      work()
        .catch(
          ({ message }: Error) =>
            this.#isStopped || this.log.write('error', 'a routine task failed', { cause: message }),
        )
        .finally(() => this.#repeat(work, ROUND_MS));
    }, delayMs);
    this.#timers.add(timer);
  }
}
