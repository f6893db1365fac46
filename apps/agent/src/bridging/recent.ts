/** A map that forgets an entry after one to two lifetimes, with no timer and no work for each entry. */
export class Recent<Value> {
  readonly #lifetimeMs: number;
  #newer = new Map<string, Value>();
  #older = new Map<string, Value>();
  #turnedAtMs = performance.now();

  constructor(lifetimeMs: number) {
    this.#lifetimeMs = lifetimeMs;
  }

  set(key: string, value: Value): void {
    this.#age();
    this.#newer.set(key, value);
  }

  get(key: string): Value | undefined {
    this.#age();
    return this.#newer.get(key) ?? this.#older.get(key);
  }

  delete(key: string): void {
    this.#newer.delete(key);
    this.#older.delete(key);
  }

  /** Lets go of what has been forgotten, for a map that is not in use. */
  sweep(): void {
    this.#age();
  }

  #age(): void {
    const elapsedMs = performance.now() - this.#turnedAtMs;
    if (elapsedMs < this.#lifetimeMs) return;
    this.#older = elapsedMs < 2 * this.#lifetimeMs ? this.#newer : new Map<string, Value>();
    this.#newer = new Map();
    this.#turnedAtMs += elapsedMs;
  }
}
