/** Keeps in touch with the site's other nodes: each second, and at once when something has changed. */
import { setTimeout as sleep } from 'node:timers/promises';
import { type Alarm, type NodeView, Refusal } from '@wanopt/config';
import { z } from 'zod';
import { ownAct } from '../audit/act.js';
import type { Control } from '../control.js';
import type { Log } from '../log.js';
import type { Topic } from '../services/peer-calls.js';
import type { NodeRecord } from '../state/nodes.js';
import type { State } from '../state/state.js';
import { NodeCalls, Removed, Unheard } from './calls.js';
import { Exchange } from './exchange.js';
import { Membership } from './membership.js';

const BEAT_MS = 1000;
const BEAT_PATIENCE_MS = 3000;
const SETTLE_PATIENCE_MS = 2000;
/** What a node said of itself is believed this long; and one that is out of step for longer raises an alarm. */
const GRACE_MS = 4000;
const TIDY_MS = 3_600_000;
const UNTRIED = 'connecting';

const presence = z.object({ digest: z.string(), pairIds: z.array(z.string()), isStandby: z.boolean() });
const BEAT = { name: 'beat', question: presence, answer: presence };

type Presence = z.infer<typeof presence>;

interface Contact extends Pick<NodeView, 'state' | 'cause'> {
  inStepAtMs: number;
  said?: Presence & { atMs: number };
  /** The last visit, which may be over; and the one that waits for it. */
  visit: Promise<void>;
  next?: Promise<void>;
}

/** A link that is added at one node comes to the others without its source address. */
function sourceAlarms({ sharing }: State): Alarm[] {
  const { links } = sharing.lists();
  return links
    .filter(({ source, gateway }) => !source && !gateway)
    .map(({ name }) => ({
      code: 'link-without-source',
      cause: `the link ${name} has no source address at this node, so its lanes take the host's own route`,
      remedy: 'Give it one here, with `wanopt link change NAME --source ADDRESS`.',
    }));
}

export class Nodes {
  readonly membership: Membership;
  readonly #control: Control;
  readonly #log: Log;
  readonly #calls: NodeCalls;
  readonly #exchange: Exchange;
  /** By the node's id. */
  readonly #contacts = new Map<string, Contact>();
  readonly #listeners: (() => void)[] = [];
  #pairIds: string[] = [];
  #timer: NodeJS.Timeout | undefined;
  #hasCaughtUp = false;
  #tidiedAtMs = performance.now();

  constructor(control: Control, log: Log) {
    this.#control = control;
    this.#log = log;
    this.#calls = new NodeCalls(control, log);
    this.#exchange = new Exchange(control, this.#calls);
    this.membership = new Membership(control, this.#calls, this.#exchange);
    this.#exchange.onTaken = () => this.#listeners.forEach((listener) => listener());
    control.nodeServing = (pairId) => this.#serving(pairId);
    control.leavesDialling = this.#leavesDialling;
    control.plane.nodeCheck.objection = () => this.#objection;
    control.state.mirror.onStamped = () => this.#visitAll();
    this.#calls.serve(BEAT, (said, node) => {
      this.#contactOf(node).said = { ...said, atMs: performance.now() };
      return this.#presence;
    });
  }

  start(): void {
    this.#timer = setInterval(() => {
      try {
        this.#beat();
      } catch (error) {
        // The database may be locked or damaged, and traffic must go on meanwhile.
        this.#log.write('error', 'cannot keep in touch with the other nodes', { cause: (error as Error).message });
      }
    }, BEAT_MS);
    this.#beat();
  }

  stop(): void {
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  /** Empty for a site that has never had a second appliance. */
  views(): NodeView[] {
    const { state } = this.#control;
    const ownId = state.nodes.own()?.id;
    return state.nodes.all().map((node) => {
      const { id, ...about } = node;
      const isSelf = id === ownId;
      const { state: step, cause } = isSelf ? { state: 'in-step' as const, cause: undefined } : this.#contactOf(node);
      const said = isSelf ? this.#presence : this.#saidBy(node);
      const peers = said?.pairIds.flatMap((pairId) => state.peerName(pairId) ?? []) ?? [];
      return { ...about, isSelf, state: step, cause, isStandby: said?.isStandby ?? false, peers: peers.sort() };
    });
  }

  /** The other node that has the peer's lanes. */
  #serving(pairId: string): string | undefined {
    if (this.#pairIds.includes(pairId)) return undefined;
    return this.#control.state.nodes.others().find((node) => this.#saidBy(node)?.pairIds.includes(pairId))?.name;
  }

  alarms(): Alarm[] {
    const alarms = this.#control.state.nodes.others().flatMap((node): Alarm | [] => {
      const { state, cause, inStepAtMs } = this.#contactOf(node);
      if (state === 'in-step' || performance.now() - inStepAtMs < GRACE_MS) return [];
      if (state === 'catching-up') {
        const remedy = 'Each goes on with what it has. Changes cross as soon as that cause is removed.';
        return { code: 'node-out-of-step', cause: `changes do not cross to or from ${node.name}: ${cause}`, remedy };
      }
      const remedy = 'Check that it runs and can be reached. If it is gone for good, run `wanopt node remove`.';
      return { code: 'node-unheard', cause: `the node ${node.name} is not heard at ${node.address}: ${cause}`, remedy };
    });
    const { state } = this.#control;
    return [...alarms, ...this.#exchange.alarms(), ...state.mirror.conflicts.alarms(), ...sourceAlarms(state)];
  }

  /** Resolves once the nodes that can be heard have what this one has, or have had time to. */
  async settle(): Promise<void> {
    const heard = this.#control.state.nodes.others().filter((node) => this.#contactOf(node).state !== 'unheard');
    const patience = sleep(SETTLE_PATIENCE_MS, undefined, { ref: false });
    await Promise.race([Promise.all(heard.map((node) => this.#visit(node))), patience]);
  }

  /** `listener` is called each time that another node's changes have come into effect here. */
  onMirrored(listener: () => void): void {
    this.#listeners.push(listener);
  }

  /** Rejects with a `Refusal`. Never await it within a change: the node may ask back. */
  async ask<Question, Answer>(
    name: string,
    topic: Topic<Question, Answer>,
    body: Question,
    patienceMs?: number,
  ): Promise<Answer> {
    const node = this.#control.state.nodes.others().find((other) => other.name === name);
    if (!node) throw new Refusal(`there is no other node named ${name}. \`wanopt node list\` shows those there are.`);
    return this.#calls.ask(node, topic, body, { patienceMs }).catch((error: Error) => {
      throw error instanceof Unheard ? new Unheard(`the node ${name} is not heard: ${error.message}.`) : error;
    });
  }

  serve<Question, Answer>(
    topic: Topic<Question, Answer>,
    handler: (question: Question, node: NodeRecord) => Answer | Promise<Answer>,
  ): void {
    this.#calls.serve(topic, handler);
  }

  get #presence(): Presence {
    return { digest: this.#exchange.digest, pairIds: this.#pairIds, isStandby: this.#control.plane.isStandby };
  }

  /** The first node by name that is heard, and is no standby, dials for all. */
  get #leavesDialling(): boolean {
    const { nodes } = this.#control.state;
    const all = nodes.all();
    const before = all.slice(0, all.map(({ id }) => id).indexOf(nodes.own()?.id ?? ''));
    return before.some((node) => {
      const said = this.#saidBy(node);
      return said ? !said.isStandby : this.#contactOf(node).state !== 'unheard';
    });
  }

  /** One that has been off may not know of a new branch, or may still trust one that was removed. */
  get #objection(): string | undefined {
    if (this.#control.plane.isStandby) return 'this node is on standby';
    this.#hasCaughtUp ||= Boolean(this.#timer) && this.views().every(({ cause }) => cause !== UNTRIED);
    return this.#hasCaughtUp ? undefined : 'this node is starting';
  }

  #reviewDialling(): void {
    const control = this.#control;
    if (control.leavesDialling === this.#leavesDialling) return;
    control.leavesDialling = this.#leavesDialling;
    control
      .learn(ownAct('Choose the node that dials'), () => Boolean(this.#timer))
      .catch(({ message }: Error) => this.#log.write('error', 'cannot change which node dials', { cause: message }));
  }

  #saidBy({ id }: NodeRecord): Presence | undefined {
    const said = this.#contacts.get(id)?.said;
    return said && performance.now() - said.atMs < GRACE_MS ? said : undefined;
  }

  #contactOf({ id }: NodeRecord): Contact {
    const contact = this.#contacts.get(id) ?? {
      ...{ state: 'catching-up', cause: UNTRIED },
      ...{ inStepAtMs: performance.now(), visit: Promise.resolve() },
    };
    this.#contacts.set(id, contact);
    return contact;
  }

  #beat(): void {
    const control = this.#control;
    this.#reviewDialling();
    if (!control.state.nodes.own()) return;
    void control.plane.pairsUp().then((pairIds = this.#pairIds) => {
      if (!this.#timer || pairIds.join() === this.#pairIds.join()) return;
      this.#pairIds = pairIds;
      this.#visitAll();
    });
    this.#visitAll();
    if (performance.now() - this.#tidiedAtMs < TIDY_MS || this.views().some(({ state }) => state !== 'in-step')) return;
    this.#tidiedAtMs = performance.now();
    control.jot(({ mirror }) => mirror.forgetOldRemovals());
  }

  #visitAll(): void {
    for (const node of this.#control.state.nodes.others()) void this.#visit(node);
  }

  /** Resolves once one that began after this call has ended. Never rejects. */
  #visit(node: NodeRecord): Promise<void> {
    const contact = this.#contactOf(node);
    return (contact.next ??= contact.visit =
      contact.visit.then(async () => {
        contact.next = undefined;
        const outcome = await this.#bringIntoStep(node.id, contact).catch((error: Error) => {
          const state = error instanceof Unheard ? ('unheard' as const) : ('catching-up' as const);
          return { state, cause: error.message.replace(/\.$/, '') };
        });
        if (!outcome || !this.#timer) return;
        if (outcome.state === 'in-step') contact.inStepAtMs = performance.now();
        if (outcome.state !== contact.state) {
          this.#log.write(outcome.cause ? 'warn' : 'info', `node is ${outcome.state}`, { node: node.name, ...outcome });
        }
        Object.assign(contact, outcome);
        this.#reviewDialling();
      }));
  }

  async #bringIntoStep(id: string, contact: Contact): Promise<Pick<Contact, 'state' | 'cause'> | undefined> {
    if (!this.#timer) return undefined;
    await this.#exchange.refresh();
    const node = this.#control.state.nodes.others().find((other) => other.id === id);
    if (!node) return undefined;
    try {
      const said = await this.#calls.ask(node, BEAT, this.#presence, { patienceMs: BEAT_PATIENCE_MS });
      contact.said = { ...said, atMs: performance.now() };
      if (said.digest !== this.#exchange.digest) await this.#exchange.with(node);
      return { state: 'in-step', cause: undefined };
    } catch (error) {
      if (!(error instanceof Removed)) throw error;
      await this.membership.leave(node);
      return undefined;
    }
  }
}
