/** A server, and then the segments of a path on it. */
export type Path = readonly string[];

/** Finds values by where they are in a tree of paths. */
export class PathIndex<Value> {
  #values: Set<Value> | undefined;
  #children: Map<string, PathIndex<Value>> | undefined;

  add([segment, ...rest]: Path, value: Value): void {
    if (segment === undefined) {
      this.#values ??= new Set();
      this.#values.add(value);
      return;
    }
    this.#children ??= new Map();
    const child = this.#children.get(segment) ?? new PathIndex<Value>();
    this.#children.set(segment, child);
    child.add(rest, value);
  }

  delete([segment, ...rest]: Path, value: Value): void {
    if (segment === undefined) return void this.#values?.delete(value);
    const child = this.#children?.get(segment);
    if (!child) return;
    child.delete(rest, value);
    if (!child.#values?.size && !child.#children?.size) this.#children!.delete(segment);
  }

  /** The values at this path and at each folder above it; with `includesContents`, also all that lie below it. */
  *around([segment, ...rest]: Path, includesContents: boolean): Generator<Value> {
    yield* this.#values ?? [];
    if (segment !== undefined) yield* this.#children?.get(segment)?.around(rest, includesContents) ?? [];
    else if (includesContents) for (const child of this.#children?.values() ?? []) yield* child.around([], true);
  }
}
