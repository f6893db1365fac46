const BURST = 8;
const INTERVAL_MS = 250;

/** Passes on the first few values at once, and then only the latest of each interval. */
export class Throttle<Value> {
  readonly #pass: (value: Value) => void;
  #credit = BURST;
  #waiting: { value: Value } | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(pass: (value: Value) => void) {
    this.#pass = pass;
  }

  offer(value: Value): void {
    this.#waiting = { value };
    this.#release();
  }

  #release(): void {
    if (this.#waiting && this.#credit > 0) {
      this.#credit--;
      this.#pass(this.#waiting.value);
      this.#waiting = undefined;
    }
    if (this.#credit === BURST || this.#timer) return;
    this.#timer = setTimeout(() => {
      this.#timer = undefined;
      this.#credit++;
      this.#release();
    }, INTERVAL_MS).unref();
  }
}
