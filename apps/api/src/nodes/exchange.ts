/** Brings this node and another into step. Whichever calls does it for both, so it is enough that one reaches the other. */
import { type Alarm, Refusal } from '@wanopt/config';
import { z } from 'zod';
import type { Act } from '../audit/act.js';
import type { Control } from '../control.js';
import type { NodeRecord } from '../state/nodes.js';
import type { State } from '../state/state.js';
import type { NodeCalls } from './calls.js';
import type { Parcel } from './mirror.js';
import { kindOf } from './site-tables.js';
import { compare, type Stamp } from './stamps.js';

const CONFLICT_LINGER_MS = 3_600_000;

const deed = { who: z.string(), via: z.string(), from: z.string(), action: z.string() };
const stamp = z.object({ clock: z.int(), node: z.string(), after: z.int().optional(), ...deed }) as z.ZodType<Stamp>;
const versions = z.record(z.string(), z.string());

export const PARCELS: z.ZodType<Parcel[]> = z.array(
  z.object({
    name: z.string(),
    life: stamp,
    cells: z.record(z.string(), z.object({ digest: z.string(), trail: z.array(stamp).min(1) })).nullable(),
    values: z.record(z.string(), z.unknown()),
  }),
);

const COMPARE = {
  name: 'compare',
  question: z.object({ layout: z.string(), versions }),
  answer: z.object({ versions, parcels: PARCELS }),
};
const OFFER = { name: 'offer', question: PARCELS, answer: z.null() };

const isByPerson = ({ via }: Stamp): boolean => via !== 'peer' && via !== 'appliance';

/** Changes to one thing that came together are one entry of the audit, which names all who made them. */
function actOf(news: Stamp[]): Act {
  const stamps = news.toSorted(compare);
  const all = (read: (stamp: Stamp) => string): string => [...new Set(stamps.map(read))].join('; ');
  return {
    who: all(({ who }) => who),
    via: (stamps.findLast(isByPerson) ?? stamps.at(-1)!).via,
    from: all(({ from, node }) => `${from} at node ${node}`),
    action: all(({ action }) => action),
  };
}

export class Exchange {
  /** Called once another node's changes are in effect here. */
  onTaken = (): void => {};
  readonly #control: Control;
  readonly #calls: NodeCalls;
  readonly #layout: string;
  readonly #conflicts = new Map<string, { alarm: Alarm; atMs: number }>();
  #known = { writes: -1, digest: '' };

  constructor(control: Control, calls: NodeCalls) {
    const { mirror } = control.state;
    this.#control = control;
    this.#calls = calls;
    this.#layout = mirror.layout();
    calls.serve(COMPARE, ({ layout, versions }) => {
      this.checkLayout(layout);
      return this.reading(() => ({ versions: mirror.versions(), parcels: mirror.parcelsBeyond(versions) }));
    });
    calls.serve(OFFER, (parcels) => this.#take(parcels).then(() => null));
  }

  /** As it was when `refresh` last resolved. */
  get digest(): string {
    return this.#known.digest;
  }

  refresh(): Promise<void> {
    return this.reading(() => {});
  }

  checkLayout(layout: string): void {
    if (layout !== this.#layout)
      throw new Refusal('the two run releases that store their state differently. Upgrade the older.');
  }

  alarms(): Alarm[] {
    const isRecent = ({ atMs }: { atMs: number }): boolean => performance.now() - atMs < CONFLICT_LINGER_MS;
    return [...this.#conflicts.values()].filter(isRecent).map(({ alarm }) => alarm);
  }

  async with(node: NodeRecord): Promise<void> {
    const { mirror } = this.#control.state;
    const versions = await this.reading(() => mirror.versions());
    const theirs = await this.#calls.ask(node, COMPARE, { layout: this.#layout, versions });
    await this.#take(theirs.parcels);
    const ours = await this.reading(() => mirror.parcelsBeyond(theirs.versions));
    if (ours.length) await this.#calls.ask(node, OFFER, ours);
  }

  /** Runs `read` when all that is stored is stamped and committed. */
  reading<T>(read: () => T): Promise<T> {
    const { state } = this.#control;
    const { mirror } = state;
    return this.#control.inTurn(() => {
      if (mirror.writes !== this.#known.writes) {
        state.transaction(() => mirror.stamp());
        this.#known = { writes: mirror.writes, digest: mirror.digest() };
      }
      return read();
    });
  }

  async #take(parcels: Parcel[]): Promise<void> {
    const batches = await this.reading(() => this.#batchesOf(parcels));
    for (const batch of batches) {
      const take = (state: State): boolean => {
        if (!state.nodes.own()) return false;
        state.mirror.stamp();
        if (batch === batches[0]) state.mirror.setAsideLosers(parcels);
        for (const parcel of batch.parcels) this.#noteConflict(parcel, state.mirror.weigh(parcel)?.undone ?? []);
        state.mirror.take(batch.parcels);
        return batch === batches.at(-1);
      };
      await this.#control.learn(batch.act, take);
    }
    await this.refresh();
    if (batches.length) this.onTaken();
  }

  /** Those that are news, by who made them, and by their first change: peers must come in the order of their pairing. */
  #batchesOf(parcels: Parcel[]): { act: Act; parcels: Parcel[] }[] {
    const news = parcels.flatMap((parcel) => {
      const stamps = this.#control.state.mirror.weigh(parcel)?.news;
      return stamps?.length ? { parcel, act: actOf(stamps), first: stamps.toSorted(compare)[0]! } : [];
    });
    const batches = new Map<string, { act: Act; parcels: Parcel[] }>();
    for (const { parcel, act } of news.sort((a, b) => compare(a.first, b.first))) {
      const batch = batches.get(JSON.stringify(act)) ?? { act, parcels: [] };
      batches.set(JSON.stringify(act), batch);
      batch.parcels.push(parcel);
    }
    return [...batches.values()];
  }

  #noteConflict({ name }: Parcel, undone: Stamp[]): void {
    const lost = undone.filter(isByPerson);
    if (!lost.length) return;
    const [{ who, action }, kind] = [actOf(lost), kindOf(name)];
    const alarm = {
      code: 'node-conflict',
      cause: `two nodes changed the ${kind} without hearing each other, which undid "${action}" by ${who}`,
      remedy: 'The later change won. The audit here shows what was undone: do that again if it is still wanted.',
    };
    this.#conflicts.set(kind, { alarm, atMs: performance.now() });
  }
}
