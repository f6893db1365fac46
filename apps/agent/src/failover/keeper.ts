import { existsSync } from 'node:fs';
import { lackingPrivilegeOrTools } from '@wanopt/intercept';
import { gatePath, loadGate, readPlan, watchForGate } from '@wanopt/intercept/failover';
import { Member, type MemberOptions, type MemberStatus } from './member.js';

const RETRY_MS = 2000;

export interface FailoverStatus {
  /** Undefined if this box is not one of a pair. */
  member: MemberStatus | undefined;
  /** Why the gate cannot be followed, or put back: the cause, then the remedy. */
  fault: string | undefined;
  /** When it last had to be put back, by `performance.now()` of the main thread. */
  restoredAtMs: number | undefined;
}

export interface FailoverOptions extends MemberOptions {
  /** `isStandby` may have changed. */
  onChange(): void;
}

/** In the main thread. A box is one of a pair if it has a gate: this finds that, and puts it back if it is flushed away. */
export class FailoverKeeper {
  readonly #options: FailoverOptions;
  #watch: { close(): void } | undefined;
  #member: Member | undefined;
  #path: string | undefined;
  #fault: string | undefined;
  #restoredAtMs: number | undefined;
  #queue: Promise<unknown> | undefined;
  #isDue = false;
  #isStopped = false;

  constructor(options: FailoverOptions) {
    this.#options = options;
  }

  get isInPair(): boolean {
    return this.#member !== undefined;
  }

  get isStandby(): boolean {
    return this.#member !== undefined && this.#member.state !== 'active';
  }

  get status(): FailoverStatus {
    return { member: this.#member?.status, fault: this.#fault, restoredAtMs: this.#restoredAtMs };
  }

  /** Resolves once `isStandby` is known. Later calls do nothing. */
  async start(): Promise<void> {
    if (this.#queue) return;
    this.#queue = Promise.resolve();
    if (lackingPrivilegeOrTools().length) return;
    try {
      this.#watch = watchForGate(() => this.#reviewSoon());
    } catch {
      // A kernel without nftables has no gate either.
      return;
    }
    this.#reviewSoon();
    await this.#queue;
  }

  stop(): void {
    this.#isStopped = true;
    this.#watch?.close();
    this.#member?.close();
  }

  #reviewSoon(): void {
    if (this.#isDue || this.#isStopped) return;
    this.#isDue = true;
    this.#queue = this.#queue!.then(async () => {
      this.#isDue = false;
      try {
        await this.#review();
        this.#fault = undefined;
      } catch (error) {
        if (!this.#path) return;
        this.#fault = (error as Error).message;
        setTimeout(() => this.#reviewSoon(), RETRY_MS).unref();
      }
    });
  }

  async #review(): Promise<void> {
    const loaded = await gatePath();
    // `failover disable` removes the file first.
    if (!loaded && this.#path && existsSync(this.#path)) {
      await loadGate(this.#path);
      this.#restoredAtMs = performance.now();
    } else this.#path = loaded;
    const plan = this.#path ? await readPlan(this.#path) : undefined;
    if (this.#isStopped || JSON.stringify(plan) === JSON.stringify(this.#member?.plan)) return;
    this.#member?.close();
    this.#member = undefined;
    this.#member =
      plan &&
      new Member(plan, {
        isFit: () => this.#options.isFit(),
        onState: (state) => {
          this.#options.onState(state);
          this.#options.onChange();
        },
      });
    this.#options.onChange();
  }
}
