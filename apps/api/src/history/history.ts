import { renameSync, rmSync, statSync } from 'node:fs';
import type { Alarm } from '@wanopt/config';
import { DamagedDatabase, isDamage } from '../state/integrity.js';
import { addRates, addReadings, Bucket, type LinkRates, noRates, noReadings, type Readings } from './bucket.js';
import { addFigures, addNamed, type Dimension, type Figures, noFigures } from './figures.js';
import { Store } from './store.js';
import { bucketsOf, MINUTES, type Span, type Tier, TIERS } from './tiers.js';

/** While the disk takes nothing, minutes past this many are merged with the oldest. */
const MAX_UNSAVED_MINUTES = 60;

/**
 * What was carried, and when. The latest minute is in memory and the rest in a file of its own, so that neither its
 * size nor its loss touches the settings. No fault of that file stops the appliance.
 */
export class History {
  readonly #path: string;
  readonly #unsaved = new Map<number, Bucket>();
  #store: Store;
  /** False while the file cannot be opened, and `#store` is an empty one in memory. */
  #isOpen = false;
  #damageAlarm: Alarm | undefined;
  #saveFault: Alarm | undefined;

  constructor(path: string) {
    this.#path = path;
    this.#store = this.#open();
  }

  alarms(): Alarm[] {
    return [this.#damageAlarm, this.#saveFault].filter((alarm) => alarm !== undefined);
  }

  /** The minute to count in. The first call in each saves those before it. */
  at(nowMs: number): Bucket {
    const atMs = MINUTES.floor(nowMs);
    let minute = this.#unsaved.get(atMs);
    if (minute) return minute;
    this.#save();
    this.#unsaved.set(atMs, (minute = new Bucket()));
    return minute;
  }

  /** The finest that is still kept of this moment. */
  tierAt(ms: number): Tier {
    return TIERS.find((tier) => this.#store.horizonMs(tier) <= ms) ?? TIERS.at(-1)!;
  }

  /** These take spans that do not overlap, whose ends are bounds of buckets that are kept. */
  figures(spans: Span[], dimension: Dimension, name: string): Figures[] {
    const stored = (tier: Tier, startsMs: number[]) => this.#store.figures(tier, startsMs, dimension, name);
    const parts = this.#gather(spans, stored, ({ figures }) => figures.get(dimension)?.get(name) ?? noFigures());
    return parts.map((some) => some.reduce((sum, part) => addFigures(sum, part), noFigures()));
  }

  readings(spans: Span[]): Readings[] {
    const parts = this.#gather(
      spans,
      (tier, startsMs) => this.#store.readings(tier, startsMs),
      ({ readings }) => readings,
    );
    return parts.map((some) => some.reduce(addReadings, noReadings()));
  }

  rates(span: Span): LinkRates {
    return this.#gather(
      [span],
      (tier, startsMs) => this.#store.rates(tier, startsMs),
      ({ rates }) => rates,
    )[0]!.reduce(addRates, noRates());
  }

  named(span: Span, dimension: Dimension): Map<string, Figures> {
    const sums = new Map<string, Figures>();
    const stored = (tier: Tier, startsMs: number[]) =>
      this.#store.named(tier, startsMs, dimension).map(([atMs, row]): [number, [string, Figures][]] => [atMs, [row]]);
    const [parts] = this.#gather([span], stored, ({ figures }) => [...(figures.get(dimension) ?? [])]);
    for (const [name, figures] of parts!.flat()) addNamed(sums, name, figures);
    return sums;
  }

  close(): void {
    this.#save();
    this.#store.close();
  }

  /** The parts of each span, oldest first. It asks the store once for each tier. */
  #gather<Part>(
    spans: Span[],
    stored: (tier: Tier, startsMs: number[]) => [atMs: number, Part][],
    unsaved: (minute: Bucket) => Part,
  ): Part[][] {
    const owners = TIERS.map(() => new Map<number, number>());
    spans.forEach((span, i) => {
      for (const { tier, atMs } of bucketsOf(span)) owners[tier.number]!.set(atMs, i);
    });
    const found = spans.map((): [number, Part][] => []);
    for (const tier of TIERS) {
      const ownerOf = owners[tier.number]!;
      if (!ownerOf.size) continue;
      for (const row of this.#read(() => stored(tier, [...ownerOf.keys()]))) found[ownerOf.get(row[0])!]!.push(row);
    }
    for (const [atMs, minute] of this.#unsaved) {
      found[spans.findIndex(({ fromMs, toMs }) => atMs >= fromMs && atMs < toMs)]?.push([atMs, unsaved(minute)]);
    }
    return found.map((rows) => rows.sort(([a], [b]) => a - b).map(([, part]) => part));
  }

  #read<T>(read: () => T): T {
    try {
      return read();
    } catch (error) {
      if (!isDamage(error)) throw error;
      this.#reopen(error);
      return read();
    }
  }

  #save(): void {
    if (!this.#unsaved.size) return;
    if (!this.#isOpen) this.#reopen();
    try {
      if (this.#isOpen) {
        this.#store.add(this.#unsaved);
        this.#unsaved.clear();
        this.#saveFault = undefined;
      }
    } catch (error) {
      if (isDamage(error)) this.#reopen(error);
      else this.#noteFault('write', error);
    }
    if (this.#unsaved.size < MAX_UNSAVED_MINUTES) return;
    const [oldest, second] = this.#unsaved;
    oldest![1].absorb(second![1]);
    this.#unsaved.delete(second![0]);
  }

  #reopen(damage?: Error): void {
    this.#store.close();
    this.#store = this.#open(damage);
  }

  /** Given the `damage` that was found in the file, it sets that aside first. */
  #open(damage?: Error): Store {
    try {
      if (damage) this.#setAside(damage);
      else if (this.#isEmpty()) throw new DamagedDatabase('the file is empty');
      const store = new Store(this.#path);
      this.#isOpen = true;
      this.#saveFault = undefined;
      return store;
    } catch (error) {
      if (!damage && isDamage(error)) return this.#open(error);
      this.#isOpen = false;
      this.#noteFault('open', error);
      this.#removeIfEmpty();
      return new Store(':memory:');
    }
  }

  #isEmpty(): boolean {
    return statSync(this.#path, { throwIfNoEntry: false })?.size === 0;
  }

  /** A full disk leaves an empty file, which the next try must not take for damage. */
  #removeIfEmpty(): void {
    try {
      if (this.#isEmpty()) rmSync(this.#path);
    } catch {
      // The alarm about the file is raised already.
    }
  }

  #setAside(damage: Error): void {
    const aside = `${this.#path}.damaged`;
    renameSync(this.#path, aside);
    const cause = `the history of reports began anew: ${damage.message}`;
    const remedy = `Check the disk. The old file is ${aside}. A restart ends this alarm.`;
    this.#damageAlarm = { code: 'history-damaged', cause, remedy };
  }

  #noteFault(verb: 'open' | 'write', error: unknown): void {
    const cause = `cannot ${verb} ${this.#path}: ${(error as Error).message.replace(/\.$/, '')}`;
    const remedy = 'It is tried again each minute. Until then the latest history is in memory, and a restart loses it.';
    this.#saveFault = { code: 'history-unsaved', cause, remedy: `Remove that cause, or free its disk. ${remedy}` };
  }
}
