import { lookUp, SystemError } from '@wanopt/native';

/** Each takes a thread and three descriptors until it is answered, or the system's resolver gives up. */
const MAX_LOOKUPS = 1024;

/** Looks up the names of targets. No name waits for another, and clients that want one name share its look-up. */
export class Resolver {
  readonly #pending = new Map<string, Promise<string[] | 'limit'>>();

  async addressesOf(name: string): Promise<string[] | 'limit'> {
    const key = name.toLowerCase();
    if (!this.#pending.has(key)) {
      if (this.#pending.size >= MAX_LOOKUPS) return 'limit';
      const lookup = lookUp(key)
        .catch((error: unknown) => {
          if (error instanceof SystemError) return 'limit' as const;
          throw error;
        })
        .finally(() => this.#pending.delete(key));
      this.#pending.set(key, lookup);
    }
    return this.#pending.get(key)!;
  }
}
