/** Calls from the main thread into the others, and events back. */
import { setFlagsFromString } from 'node:v8';
import { isMainThread, parentPort, type TransferListItem, Worker } from 'node:worker_threads';

const PATIENCE_MS = 5000;
// Counted in waits rather than time, so that a pause of the whole process is not held against a thread.
const MAX_WAITS_IN_VAIN = 4;

if (isMainThread) {
  // The per-byte work is in C, so inlining gains little, and compiling takes its time from the first transfers.
  // The limit on each function's size must stay: V8 aborts if that changes under a compilation in the background.
  setFlagsFromString('--max-inlined-bytecode-size-cumulative=120');
  // For the other threads. Their heaps are so small that a few buffers more would each time bring on a full collection.
  setFlagsFromString('--initial-old-space-size=80');
}

type Methods<T> = { [Name in keyof T]: (...args: never[]) => unknown };
/** Without a method, it only asks whether the thread still answers. */
type Call = { id: number; method?: string; args: unknown[] };
type Report<Event> = { id: number; result: unknown } | { event: Event };

/** Those that have left a question unanswered, and have neither spoken nor ended since. */
const stuck = new Set<Worker>();

/** It stays so if a thread is held where it cannot be ended, as in a system call. */
export const hasStuckThread = (): boolean => stuck.size > 0;

/** A thread, seen from the main one. */
export class Thread<Service extends Methods<Service>, Event> {
  readonly #worker: Worker;
  readonly #pending = new Map<number, (result: unknown) => void>();
  #lastId = 0;
  #cause = 'it exited';
  #inVain = { waits: 0, atMs: -Infinity };
  #hasEnded = false;
  #isStopping = false;
  #lateOrders = 0;

  /** `onFailure` is called once the thread has ended, unless it was told to. */
  constructor(script: URL, workerData: unknown, onEvent: (event: Event) => void, onFailure: (cause: string) => void) {
    // The young generation grows this far only under many short connections, which then end before they are copied.
    this.#worker = new Worker(script, { workerData, resourceLimits: { maxYoungGenerationSizeMb: 96 } });
    this.#worker.on('error', (error) => (this.#cause = error.stack ?? String(error)));
    this.#worker.on('message', (report: Report<Event>) => {
      this.#inVain.waits = 0;
      stuck.delete(this.#worker);
      if ('event' in report) return onEvent(report.event);
      this.#pending.get(report.id)?.(report.result);
      this.#pending.delete(report.id);
    });
    this.#worker.on('exit', () => {
      this.#hasEnded = true;
      stuck.delete(this.#worker);
      for (const resolve of this.#pending.values()) resolve(undefined);
      if (!this.#isStopping) onFailure(this.#cause);
    });
  }

  /** Whether it has yet to carry out an `order` that has timed out. */
  get isBehind(): boolean {
    return this.#lateOrders > 0;
  }

  /** Resolves with undefined if the thread ends first. */
  call<Name extends keyof Service & string>(
    method: Name,
    args: Parameters<Service[Name]>,
    transfer: TransferListItem[] = [],
  ): Promise<Awaited<ReturnType<Service[Name]>> | undefined> {
    return this.#send(method, args, transfer);
  }

  /**
   * For a call that a thread answers at once, unless it is stuck. It then resolves with undefined, and without waiting
   * if the thread is already known to be stuck. One that stays stuck is ended.
   */
  ask<Name extends keyof Service & string>(
    method: Name,
    args: Parameters<Service[Name]>,
  ): Promise<Awaited<ReturnType<Service[Name]>> | undefined> {
    return this.#watch(this.call(method, args));
  }

  /** A thread that has ended is not stuck: its replacement starts with the latest policy. */
  async isStuck(): Promise<boolean> {
    return !(await this.#watch(this.#send<true>(undefined, []))) && !this.#hasEnded;
  }

  /** For a call that changes something. Resolves with undefined unless the thread has carried it out in time. */
  order<Name extends keyof Service & string>(
    method: Name,
    args: Parameters<Service[Name]>,
  ): Promise<{ result: Awaited<ReturnType<Service[Name]>> } | undefined> {
    return new Promise((resolve) => {
      let isLate = false;
      const giveUp = (): void => {
        isLate = true;
        this.#lateOrders++;
        resolve(undefined);
      };
      const timeout = setTimeout(giveUp, PATIENCE_MS);
      void this.call(method, args).then((result) => {
        clearTimeout(timeout);
        if (this.#hasEnded) return giveUp();
        if (isLate) this.#lateOrders--;
        resolve({ result: result as Awaited<ReturnType<Service[Name]>> });
      });
    });
  }

  async terminate(): Promise<void> {
    this.#isStopping = true;
    await this.#worker.terminate();
  }

  #send<Result>(
    method: string | undefined,
    args: unknown[],
    transfer?: TransferListItem[],
  ): Promise<Result | undefined> {
    if (this.#hasEnded) return Promise.resolve(undefined);
    return new Promise((resolve) => {
      this.#pending.set(++this.#lastId, resolve as (result: unknown) => void);
      this.#worker.postMessage({ id: this.#lastId, method, args } satisfies Call, transfer);
    });
  }

  #watch<Result>(answer: Promise<Result>): Promise<Result | undefined> {
    return new Promise((resolve) => {
      const timeout = setTimeout(() => {
        this.#waitedInVain();
        resolve(undefined);
      }, PATIENCE_MS);
      void answer.then(resolve).finally(() => clearTimeout(timeout));
      if (stuck.has(this.#worker)) resolve(undefined);
    });
  }

  #waitedInVain(): void {
    stuck.add(this.#worker);
    const nowMs = performance.now();
    if (nowMs - this.#inVain.atMs < PATIENCE_MS) return;
    this.#inVain = { waits: this.#inVain.waits + 1, atMs: nowMs };
    if (this.#inVain.waits < MAX_WAITS_IN_VAIN) return;
    this.#cause = 'it stopped answering';
    void this.#worker.terminate();
  }
}

/** In a thread: answers calls. One that throws ends the thread, which is then replaced. */
export function serve<Service extends Methods<Service>>(service: Service): void {
  parentPort!.on('message', ({ id, method, args }: Call) => {
    const result = method === undefined || service[method as keyof Service](...(args as never[]));
    void Promise.resolve(result).then((value) => parentPort!.postMessage({ id, result: value }));
  });
}

export function emit<Event>(event: Event): void {
  parentPort!.postMessage({ event } satisfies Report<Event>);
}
