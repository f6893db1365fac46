/**
 * When a parcel and each of its cells last changed, and which of two versions wins. Merging gives the same result in any
 * order, so nodes that have heard the same changes hold the same state.
 *
 * A stamp's clock is the wall clock, or one more than the highest that its node has seen, whichever is more. So a change
 * always beats those that were known where it was made, and the time of day only decides between those that were not.
 */
import type { Author } from '@wanopt/config';

const KEPT_IN_TRAIL = 20;

export interface Stamp extends Author {
  clock: number;
  node: string;
  action: string;
  /** For the making of a row that had been removed: the clock of that removal. */
  after?: number;
}

export interface Cell {
  digest: string;
  /** Its latest changes, oldest first. */
  trail: Stamp[];
}

export interface Stamps {
  /** When it was made, or removed. Editing leaves this alone, so a removal beats any edit. */
  life: Stamp;
  /** Null once it is removed. */
  cells: Record<string, Cell> | null;
}

export interface Merger {
  stamps: Stamps;
  /** The cells whose values are now the other's. */
  taken: string[];
  /** The changes that are news here, and those from here that they undo without having known of them. */
  news: Stamp[];
  undone: Stamp[];
}

export const compare = (a: Stamp, b: Stamp): number =>
  a.clock - b.clock || Number(a.node > b.node) - Number(a.node < b.node);

export const latestOf = ({ trail }: Cell): Stamp => trail.at(-1)!;

export const changed = (cell: Cell | undefined, digest: string, stamp: Stamp): Cell => ({
  digest,
  trail: [...(cell?.trail ?? []), stamp].slice(-KEPT_IN_TRAIL),
});

const lacking = (some: Stamp[], known: Stamp[]): Stamp[] =>
  some.filter((stamp) => known.every((other) => compare(stamp, other)));

/** Undefined if `theirs` has nothing newer. */
export function merge(ours: Stamps | undefined, theirs: Stamps): Merger | undefined {
  const order = ours ? compare(theirs.life, ours.life) : 1;
  const cells = Object.entries(theirs.cells ?? {});
  if (order > 0) {
    const news = [theirs.life, ...cells.flatMap(([, { trail }]) => trail)];
    return { stamps: theirs, taken: cells.map(([name]) => name), news, undone: [] };
  }
  if (order < 0 || !ours?.cells) return undefined;
  const merger = { stamps: { life: ours.life, cells: { ...ours.cells } }, taken: [], news: [], undone: [] } as Merger;
  for (const [name, cell] of cells) {
    const own = ours.cells[name];
    if (own && compare(latestOf(cell), latestOf(own)) <= 0) continue;
    merger.stamps.cells![name] = cell;
    merger.taken.push(name);
    merger.news.push(...lacking(cell.trail, own?.trail ?? []));
    // What is older than all of the other's trail may only have dropped out of it.
    const isInReach = (stamp: Stamp): boolean => compare(stamp, cell.trail[0]!) > 0;
    if (own && own.digest !== cell.digest) merger.undone.push(...lacking(own.trail, cell.trail).filter(isInReach));
  }
  return merger.taken.length ? merger : undefined;
}
