import type { Scene } from '../adapter.js';
import { Broken, type Pipe } from '../pipe.js';
import { SideConnection } from '../side-connection.js';
import { type Entry, type Fetch, type HttpCache, isOutdated, type Resource } from './cache.js';
import { mayNeedCoding } from './encoding.js';
import { freshened, isShareable, isVariantFor, type Kept, PERSONAL, toKeep, validatorsOf } from './freshness.js';
import { type BodyLength, closes, type Field, parseResponse, type Reading, type Request } from './head.js';
import { type Response, responseBodyLength, rewritten, switchesProtocol, tokensOf, valueOf, without } from './head.js';
import { peekHead, readBody, takeBlankLines } from './messages.js';
import { type Reply, replyTo } from './reply.js';
import { isOrdinary } from './request-fields.js';
import { Serving } from './serving.js';
import { CONDITIONS, sharingKeyOf } from './sharing.js';
import { anythingAt, changesBy, changesNamedBy, isRefusal, isWrite } from './writes.js';

export const CONNECTION_BOUND_LOGIN = /^(ntlm|negotiate|kerberos)\b/i;
/** Past either, a hit ends its connection before the server does, which would meet the client's next request. */
const KEEP_ALIVE = { idleMs: 2500, replyBytes: 16 * 1024 * 1024 };
/** How much of an error's body is kept while its request is repeated. */
const MAX_HELD_ERROR_BYTES = 256 * 1024;
/** A server may go on with a write whose client has left. It is taken to be done after this long. */
const UNANSWERED_WRITE_MS = 30_000;

/** What is known of a connection, from one exchange to the next. */
export interface Connection {
  readonly reading: Reading;
  /** Nothing on it may be shared, or be taken from the cache. */
  isPersonal: boolean;
  isUpgraded: boolean;
  /** When the server last had to do with it. It knows nothing of hits, and ends a connection that seems idle. */
  serverUsedAtMs: number;
}

/** `lost`: what follows on the connection cannot be understood. `closed`: this end has ended it. */
export type Outcome = 'done' | 'lost' | 'closed';

/** A request, and what the cache has to do with it. */
export interface Query {
  /** As the server is to have it. */
  request: Request;
  /** As it came, if `request` asks for no compression in its place. */
  original: Request | undefined;
  resource: Resource | undefined;
  /** Undefined if the answer is not for the cache. */
  cache: HttpCache | undefined;
}

/** The answering of one request: by the server, by the cache, or by both. */
export class Exchange {
  readonly #scene: Scene;
  readonly #connection: Connection;
  readonly #resource: Resource | undefined;
  readonly #cache: HttpCache | undefined;
  #request: Request;
  #original: Request | undefined;
  #fetch: Fetch | undefined;
  #endWrite: ((wasRefused: boolean) => void) | undefined;
  #wasRefused = false;
  #isAnswered = false;
  #requestedAtMs = 0;

  constructor(scene: Scene, connection: Connection, { request, original, resource, cache }: Query) {
    this.#scene = scene;
    this.#connection = connection;
    this.#request = request;
    this.#original = original;
    this.#resource = resource;
    this.#cache = cache;
  }

  /** Its request may have to be sent again, so no later one may be sent yet. */
  get mayRepeat(): boolean {
    return this.#original !== undefined;
  }

  /** Sends the request's head, or another in its place. */
  ask({ raw } = this.#request): void {
    this.#beginFetch();
    if (isWrite(this.#request)) this.#endWrite = this.#beginWrite();
    this.#scene.wan.out.push(raw);
  }

  /** Nobody need wait for this any longer. */
  settle(): void {
    if (this.#fetch) this.#cache!.settle(this.#resource!, this.#fetch);
  }

  /** Called when the server is done with the request, or the connection is over. */
  close(): void {
    this.settle();
    if (this.isWriting && !this.#isAnswered) setTimeout(this.#beginWrite(), UNANSWERED_WRITE_MS, false).unref();
    this.#endWrite?.(this.#wasRefused);
    this.#endWrite = undefined;
  }

  get isWriting(): boolean {
    return this.#endWrite !== undefined;
  }

  /** Passes on the answer to `ask`. */
  async relay(): Promise<Outcome> {
    return this.#relayOrRepeat(await this.#hear());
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
    if (response?.status !== 304) return this.#relayOrRepeat(response);
    if (!response.isRegular) this.#connection.isPersonal = true;
    this.#scene.wan.in.take(response.raw.length);
    this.#connection.serverUsedAtMs = performance.now();
    const kept = freshened(entry.kept, request, response, this.#requestedAtMs);
    // One that names another tag has still confirmed ours, which must do if the server cannot be asked again.
    const usable = kept ?? (closes(request) || closes(response) ? entry.kept : undefined);
    const reply = usable && replyTo(request, usable, entry.length);
    const isShared =
      kept && response.isRegular && isShareable(kept, request, response) && !isOutdated(this.#fetch!, kept);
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

  #beginWrite(): (wasRefused: boolean) => void {
    const { cache, server } = this.#scene.site;
    return cache.beginWrite(this.#resource ? changesBy(this.#request, this.#resource) : anythingAt(server));
  }

  #beginFetch(): void {
    this.settle();
    this.#requestedAtMs = Date.now();
    if (this.#request.method !== 'GET') return;
    this.#fetch = this.#cache?.beginFetch(this.#resource!, sharingKeyOf(this.#request));
  }

  /** The final head, which stays in the pipe. Interim ones are passed on. */
  async #hear(from = this.#scene.wan.in, passesInterim = true): Promise<Response | undefined> {
    const { reading } = this.#connection;
    for (;;) {
      await from.gather(1);
      let interim = takeBlankLines(from);
      if (!interim) {
        const raw = await peekHead(from, reading, 'HTTP/1.');
        const response = raw && parseResponse(raw);
        if (!response || response.status >= 200 || response.status === 101) return response;
        if (!response.isRegular) this.#connection.isPersonal = true;
        interim = from.take(raw.length);
      }
      if (passesInterim) await this.#scene.lan.out.write(interim);
    }
  }

  /** A failure that asking for no compression may have caused is held back, and the client's own request is sent. */
  async #relayOrRepeat(response: Response | undefined): Promise<Outcome> {
    const { site, lan, wan, secure } = this.#scene;
    const original = this.#original;
    if (!original || !response || !mayNeedCoding(response)) return this.#relay(response);
    this.#request = original;
    this.#original = undefined;
    // Until the answer shows that the resource fails either way.
    site.cache.codedOnly.add(this.#resource!);
    const length = responseBodyLength(response, original.method);
    if (length === 'unknown' || closes(original) || closes(response) || wan.out.isOver) {
      this.settle();
      this.#fetch = undefined;
      return (secure ? undefined : await this.#repeatAside(response)) ?? this.#relay(response);
    }
    const held = [wan.in.take(response.raw.length)];
    let bodyBytes = 0;
    const hold = (bytes: Buffer): void => {
      bodyBytes += bytes.length;
      if (bodyBytes <= MAX_HELD_ERROR_BYTES) held.push(bytes);
    };
    if ((await readBody(wan.in, length, hold, this.#connection.reading)) !== 'lost') {
      this.ask();
      const second = await this.#hear();
      if (second?.status === response.status) site.cache.codedOnly.delete(this.#resource!);
      if (second || !wan.in.isOver) return this.#relay(second);
    }
    const outcome = secure ? undefined : await this.#repeatAside(response);
    if (outcome) return outcome;
    // The server cannot be asked again, so its first answer stands.
    if (bodyBytes > MAX_HELD_ERROR_BYTES) throw new Broken('the server has ended the connection');
    await lan.out.write(Buffer.concat(held));
    return 'lost';
  }

  /** Repeats the request on a new connection, and then ends the client's. Undefined if that brings no response. */
  async #repeatAside(failure: Response): Promise<Outcome | undefined> {
    const { site, alone, bell, lan, wan } = this.#scene;
    const fields = without(this.#request.fields, 'connection', 'keep-alive');
    const side = new SideConnection(this.#scene, rewritten(this.#request, [...fields, ['Connection', 'close']]).raw);
    // A server that takes one connection at a time must be done with the first.
    wan.out.finish('end');
    this.#beginFetch();
    alone.isAnswering = true;
    try {
      const response = await this.#hear(side.response, false);
      if (!response) {
        this.settle();
        this.#fetch = undefined;
        return undefined;
      }
      if (response.status === failure.status) site.cache.codedOnly.delete(this.#resource!);
      if ((await this.#relay(response, side.response)) === 'lost') await side.response.drainTo(lan.out);
      await bell.until(() => !lan.out.length);
    } finally {
      alone.isAnswering = false;
      side.close();
    }
    if (lan.out.ending === 'failure') throw new Broken('the response was cut');
    lan.out.finish('end');
    return 'closed';
  }

  async #relay(response: Response | undefined, from: Pipe = this.#scene.wan.in): Promise<Outcome> {
    const { lan } = this.#scene;
    const { reading } = this.#connection;
    if (!response) return 'lost';
    this.#heed(response);
    const length = responseBodyLength(response, this.#request.method, reading);
    if (length !== responseBodyLength(response, this.#request.method)) this.#connection.isPersonal = true;
    const held = { ms: 0, sinceMs: undefined as number | undefined };
    const entry = this.#keep(response, length, () => held.ms + (held.sinceMs ? performance.now() - held.sinceMs : 0));
    this.settle();
    let leftBytes = typeof length === 'number' ? length : Infinity;
    let isWhole = false;
    try {
      await lan.out.write(from.take(response.raw.length));
      const pass = async (bytes: Buffer, isContent: boolean): Promise<void> => {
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
      };
      const end = await readBody(from, length, pass, reading);
      isWhole = end === 'whole';
      if (end === 'irregular') this.#connection.isPersonal = true;
      return end === 'lost' ? 'lost' : 'done';
    } finally {
      this.#connection.serverUsedAtMs = performance.now();
      if (entry && isWhole) void this.#cache!.save(entry);
      else entry?.object.remove();
    }
  }

  /** Takes note of what an answer says of the connection, and of other responses. */
  #heed(response: Response): void {
    const challenges = [...tokensOf(response, 'www-authenticate'), ...tokensOf(response, 'proxy-authenticate')];
    if (challenges.some((challenge) => CONNECTION_BOUND_LOGIN.test(challenge))) this.#connection.isPersonal = true;
    if (switchesProtocol(response, this.#request.method)) this.#connection.isUpgraded = true;
    this.#isAnswered = true;
    this.#wasRefused = isRefusal(response);
    if (this.isWriting && this.#resource && !this.#wasRefused)
      this.#scene.site.cache.invalidate(changesNamedBy(response, this.#resource));
    // What follows is no longer this request's, and may last for hours.
    if (this.#connection.isUpgraded) this.close();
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
      kept && !isOutdated(this.#fetch, kept)
        ? cache.create(resource, kept, typeof length === 'number' ? length : undefined, heldUpMs)
        : undefined;
    if (entry) cache.unshared.delete(resource);
    else if (this.#fetch.sharingKey) cache.unshared.add(resource);
    return entry;
  }

  /** One that is filling has readers, and is left to them. */
  #supersedes(old: Entry, kept: Kept | undefined): boolean {
    const isPersonal = !kept && !isOrdinary(this.#request);
    return old.state === 'whole' && !isPersonal && isVariantFor(old.kept, this.#request);
  }

  async #complete(serving: Serving, { kept }: Entry): Promise<void> {
    const { wan } = this.#scene;
    const request = rewritten(this.#request, without(this.#request.fields, ...CONDITIONS));
    wan.out.push(request.raw);
    const response = await this.#hear(wan.in, false);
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
