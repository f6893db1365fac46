/**
 * Only so many connections are being opened through one peer at a time, and one client may have a quarter of those.
 * So what waits, waits here, where each client has its own queue and where a SYN can still be passed. Does no I/O.
 */

/** The longer the path, the more are in flight at the same rate. */
const WINDOW = { least: 256, perMsOfRoundTrip: 4 };
const CLIENT_SHARE = 1 / 4;
/** A SYN that has waited this long is passed. */
export const MAX_WAIT_MS = 500;
/** A client's queue of this length would take about that long. */
const MAX_WAITING_OF_CLIENT = 1000;

interface Client<Item> {
  opening: number;
  /** With the time at which each came, oldest first. */
  waiting: Map<Item, number>;
}

export interface OpenQueueEvents<Item> {
  open(item: Item): void;
  /** All that one client had waiting. They have left the queue. */
  overloaded(items: Item[]): void;
}

export class OpenQueue<Item> {
  rttMs = 0;
  readonly #events: OpenQueueEvents<Item>;
  readonly #clients = new Map<string, Client<Item>>();
  /** Those that have something waiting, in the order of their turns. */
  readonly #turns = new Set<Client<Item>>();
  readonly #opening = new Set<Item>();

  constructor(events: OpenQueueEvents<Item>) {
    this.#events = events;
  }

  get hasWaiting(): boolean {
    return this.#turns.size > 0;
  }

  add(host: string, item: Item, nowMs: number): void {
    const client = this.#clients.get(host) ?? { opening: 0, waiting: new Map<Item, number>() };
    this.#clients.set(host, client);
    client.waiting.set(item, nowMs);
    this.#turns.add(client);
    this.#serve();
    if (client.waiting.size > MAX_WAITING_OF_CLIENT) this.#reject(host, client);
  }

  /** It has been answered or given up, whether it was being opened or still waiting. */
  remove(host: string, item: Item): void {
    const client = this.#clients.get(host);
    if (!client) return;
    if (this.#opening.delete(item)) client.opening--;
    client.waiting.delete(item);
    this.#tidy(host, client);
    this.#serve();
  }

  /** Call often while `hasWaiting`. */
  expire(nowMs: number): void {
    for (const [host, client] of this.#clients) {
      const [oldestAtMs = nowMs] = client.waiting.values();
      if (nowMs - oldestAtMs >= MAX_WAIT_MS) this.#reject(host, client);
    }
  }

  #serve(): void {
    const window = WINDOW.least + WINDOW.perMsOfRoundTrip * this.rttMs;
    // A client that is added again comes round again, after the others.
    for (const client of this.#turns) {
      if (this.#opening.size >= window) return;
      if (client.opening >= window * CLIENT_SHARE) continue;
      const [item] = client.waiting.keys();
      client.waiting.delete(item!);
      client.opening++;
      this.#opening.add(item!);
      this.#turns.delete(client);
      if (client.waiting.size) this.#turns.add(client);
      this.#events.open(item!);
    }
  }

  #reject(host: string, client: Client<Item>): void {
    const items = [...client.waiting.keys()];
    client.waiting.clear();
    this.#tidy(host, client);
    this.#events.overloaded(items);
  }

  #tidy(host: string, client: Client<Item>): void {
    if (client.waiting.size) return;
    this.#turns.delete(client);
    if (!client.opening) this.#clients.delete(host);
  }
}
