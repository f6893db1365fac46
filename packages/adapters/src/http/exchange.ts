import type { Scene } from '../adapter.js';
import { Broken } from '../pipe.js';
import type { Entry, Fetch, HttpCache, Resource } from './cache.js';
import { freshened, isShareable, isVariantFor, type Kept, PERSONAL, toKeep, validatorsOf } from './freshness.js';
import { type BodyLength, closes, type Field, parseResponse, type Request, type Response } from './head.js';
import { responseBodyLength, rewritten, tokensOf, valueOf, without } from './head.js';
import { peekHead, readBody } from './messages.js';
import { type Reply, replyTo } from './reply.js';
import { isSafe, namedBy } from './resource.js';
import { Serving } from './serving.js';

export const CONNECTION_BOUND_LOGIN = /^(ntlm|negotiate)\b/i;
/** Past either, a hit ends its connection before the server does, which would meet the client's next request. */
const KEEP_ALIVE = { idleMs: 2500, replyBytes: 16 * 1024 * 1024 };
const CONDITIONS = ['if-none-match', 'if-modified-since', 'if-range', 'range'];

/** What is known of a connection, from one exchange to the next. */
export interface Connection {
  /** Nothing on it may be shared, or be taken from the cache. */
  isPersonal: boolean;
  isUpgraded: boolean;
  /** When the server last had to do with it. It knows nothing of hits, and ends a connection that seems idle. */
  serverUsedAtMs: number;
}

/** `lost`: what follows on the connection cannot be understood. `closed`: this end has ended it. */
export type Outcome = 'done' | 'lost' | 'closed';

/** The answering of one request: by the server, by the cache, or by both. */
export class Exchange {
  readonly #scene: Scene;
  readonly #connection: Connection;
  readonly #request: Request;
  readonly #resource: Resource | undefined;
  /** Undefined if the answer is not for the cache. */
  readonly #cache: HttpCache | undefined;
  #fetch: Fetch | undefined;
  #requestedAtMs = 0;

  constructor(scene: Scene, connection: Connection, request: Request, resource?: Resource, cache?: HttpCache) {
    this.#scene = scene;
    this.#connection = connection;
    this.#request = request;
    this.#resource = resource;
    this.#cache = cache;
  }

  /** Sends the request's head, or another in its place. */
  ask({ raw } = this.#request): void {
    this.settle();
    this.#requestedAtMs = Date.now();
    if (this.#request.method === 'GET') this.#fetch = this.#cache?.beginFetch(this.#resource!);
    this.#scene.wan.out.push(raw);
  }

  /** Nobody need wait for this any longer. */
  settle(): void {
    if (this.#fetch) this.#cache!.settle(this.#resource!, this.#fetch);
  }

  /** Passes on the answer to `ask`. */
  async relay(): Promise<Outcome> {
    return this.#relay(await this.#hear());
  }

  /** Answers from the cache. Nothing else is under way on the connection. */
  async serve(entry: Entry, reply: Reply, confirmation?: Response): Promise<Outcome> {
    const { site, alone, lan, wan } = this.#scene;
    const idleMs = performance.now() - this.#connection.serverUsedAtMs;
    const mayTimeOut = idleMs > KEEP_ALIVE.idleMs || reply.to - reply.from > KEEP_ALIVE.replyBytes;
    const isEnding = wan.in.hasNews || (mayTimeOut && !lan.in.length);
    const mustClose = isEnding || closes(this.#request) || (confirmation !== undefined && closes(confirmation));
    const figure = confirmation ? 'httpRevalidations' : entry.state === 'filling' ? 'httpSharedFetches' : 'httpHits';
    const more: Field[] = [
      ...(confirmation?.fields.filter(([name]) => PERSONAL.includes(name.toLowerCase())) ?? []),
      ['Cache-Status', confirmation ? 'wanopt; fwd=stale; fwd-status=304' : 'wanopt; hit'],
    ];
    if (mustClose || !this.#request.minorVersion) more.push(['Connection', mustClose ? 'close' : 'keep-alive']);
    const serving = new Serving(this.#scene, entry, { ...reply, fields: [...reply.fields, ...more] });
    alone.isAnswering = true;
    try {
      if (await serving.fromCache()) site.count(figure);
      else if (serving.hasBegun) await this.#complete(serving, entry);
      await this.#scene.bell.until(() => !lan.out.length);
    } finally {
      alone.isAnswering = false;
    }
    if (!serving.hasBegun) {
      this.ask();
      return this.relay();
    }
    if (!mustClose) return 'done';
    lan.out.finish('end');
    wan.out.finish('end');
    return 'closed';
  }

  /** Asks the server whether the entry still holds. Nothing else is under way on the connection. */
  askToConfirm({ kept }: Entry): void {
    this.ask(rewritten(this.#request, [...without(this.#request.fields, ...CONDITIONS), ...validatorsOf(kept)]));
  }

  /** Answers from the entry if it does, and else as the server does. */
  async relayConfirmation(entry: Entry): Promise<Outcome> {
    const request = this.#request;
    const response = await this.#hear();
    if (response?.status !== 304) return this.#relay(response);
    this.#scene.wan.in.take(response.raw.length);
    this.#connection.serverUsedAtMs = performance.now();
    const kept = freshened(entry.kept, request, response, this.#requestedAtMs);
    // One that names another tag has still confirmed ours, which must do if the server cannot be asked again.
    const usable = kept ?? (closes(request) || closes(response) ? entry.kept : undefined);
    const reply = usable && replyTo(request, usable, entry.length);
    const isShared = kept && isShareable(kept, request, response) && !this.#fetch!.isOvertaken;
    if (isShared) {
      entry.kept = kept;
      void this.#cache!.save(entry);
    } else entry.state = 'gone';
    this.settle();
    try {
      if (reply) return await this.serve(entry, reply, response);
      this.ask();
      return await this.relay();
    } finally {
      if (!isShared) entry.object.remove();
    }
  }

  /** The final head, which stays in the pipe. Interim ones are passed on. */
  async #hear(passesInterim = true): Promise<Response | undefined> {
    const { lan, wan } = this.#scene;
    for (;;) {
      await wan.in.gather(1);
      const raw = await peekHead(wan.in);
      const response = raw && parseResponse(raw);
      if (!response || response.status >= 200 || response.status === 101) return response;
      wan.in.take(raw.length);
      if (passesInterim) await lan.out.write(raw);
    }
  }

  async #relay(response: Response | undefined): Promise<Outcome> {
    const { lan, wan } = this.#scene;
    this.#heed(response);
    if (!response) return 'lost';
    const length = responseBodyLength(response, this.#request.method);
    const held = { ms: 0, sinceMs: undefined as number | undefined };
    const entry = this.#keep(response, length, () => held.ms + (held.sinceMs ? performance.now() - held.sinceMs : 0));
    this.settle();
    let leftBytes = typeof length === 'number' ? length : Infinity;
    let isWhole = false;
    try {
      await lan.out.write(wan.in.take(response.raw.length));
      const end = await readBody(wan.in, length, async (bytes, isContent) => {
        if (isContent && entry) {
          await entry.object.append(bytes);
          entry.bell.ring();
          leftBytes -= bytes.length;
        }
        // A client may hang up the moment that it has the last byte.
        isWhole = !leftBytes;
        held.sinceMs = performance.now();
        await lan.out.write(bytes);
        [held.ms, held.sinceMs] = [held.ms + performance.now() - held.sinceMs, undefined];
      });
      isWhole = end === 'whole';
      return end === 'lost' ? 'lost' : 'done';
    } finally {
      this.#connection.serverUsedAtMs = performance.now();
      if (entry && isWhole) void this.#cache!.save(entry);
      else entry?.object.remove();
    }
  }

  /** Takes note of what an answer says of the connection, and of other responses. */
  #heed(response: Response | undefined): void {
    const challenges = response
      ? [...tokensOf(response, 'www-authenticate'), ...tokensOf(response, 'proxy-authenticate')]
      : [];
    if (challenges.some((challenge) => CONNECTION_BOUND_LOGIN.test(challenge))) this.#connection.isPersonal = true;
    if (response?.status === 101) this.#connection.isUpgraded = true;
    if (!this.#resource || isSafe(this.#request) || (response && response.status >= 400)) return;
    const changed = [this.#resource, ...(response ? namedBy(response, this.#resource) : [])];
    for (const resource of changed) this.#scene.site.cache.invalidate(resource);
  }

  #keep(response: Response, length: BodyLength, heldUpMs: () => number): Entry | undefined {
    const [cache, resource, request] = [this.#cache, this.#resource!, this.#request];
    const isShared = !this.#connection.isPersonal && this.#scene.site.mayStore;
    if (!cache || !this.#fetch || !isShared || [206, 304].includes(response.status)) return undefined;
    // Without a length, a body that was cut would look whole.
    const kept = length === 'unknown' ? undefined : toKeep(request, response, this.#requestedAtMs);
    if (response.status < 500) {
      for (const old of cache.find(resource)) if (this.#supersedes(old, kept)) old.object.remove();
    }
    const entry =
      kept && !this.#fetch.isOvertaken
        ? cache.create(resource, kept, typeof length === 'number' ? length : undefined, heldUpMs)
        : undefined;
    cache.noteShared(resource, Boolean(entry));
    return entry;
  }

  /** One that is filling has readers, and is left to them. */
  #supersedes(old: Entry, kept: Kept | undefined): boolean {
    const isPersonal = !kept && this.#request.fields.some(([name]) => /^(cookie|authorization)$/i.test(name));
    return old.state === 'whole' && !isPersonal && isVariantFor(old.kept, this.#request);
  }

  async #complete(serving: Serving, { kept }: Entry): Promise<void> {
    const { wan } = this.#scene;
    const request = rewritten(this.#request, without(this.#request.fields, ...CONDITIONS));
    wan.out.push(request.raw);
    const response = await this.#hear(false);
    const isSame = (name: string): boolean => valueOf(response!, name) === valueOf(kept, name);
    if (response?.status !== kept.status || !['etag', 'last-modified', 'content-encoding'].every(isSame)) {
      throw new Broken('the object has changed');
    }
    wan.in.take(response.raw.length);
    const rest = serving.fromServer();
    const take = (bytes: Buffer, isContent: boolean): Promise<void> | void =>
      isContent ? rest.take(bytes) : undefined;
    if ((await readBody(wan.in, responseBodyLength(response, 'GET'), take)) === 'lost')
      throw new Broken('the object was cut');
    await rest.end();
  }
}
