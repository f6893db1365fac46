import type { Scene } from '../adapter.js';
import { bothWays } from '../pipe.js';
import type { Entry, HttpCache, Resource } from './cache.js';
import { askingUncoded } from './encoding.js';
import { type Connection, CONNECTION_BOUND_LOGIN, Exchange, type Outcome, type Query } from './exchange.js';
import { directivesOf, fitness, validatorsOf } from './freshness.js';
import { type BodyLength, closes, has, MAX_HEAD_BYTES, MAX_PROXIED_HEAD_BYTES, parseRequest } from './head.js';
import { type Reading, type Request, requestBodyLength, valueOf, writeResponse } from './head.js';
import { peekHead, peekLine, readBody, takeBlankLines } from './messages.js';
import { forServer, isFor, proxyAnswer } from './proxy.js';
import { replyTo } from './reply.js';
import { resourceOf } from './resource.js';
import { sharingKeyOf } from './sharing.js';
import { anythingAt, isWrite, WriteDetector } from './writes.js';

const MAX_PIPELINED = 256;
/** A fetch that has had no answer for this long may be a long poll, and nobody waits for it any more. */
const SHARING_TIMEOUT_MS = 1000;
/** Only the server can answer a request that has one of these. */
const FOR_THE_SERVER = ['if-match', 'if-unmodified-since', 'upgrade', 'expect', 'proxy-authorization'];

const NOT_CACHED = writeResponse(504, 'Gateway Timeout', [['Content-Length', '0']]);

interface Lookup extends Query {
  resource: Resource;
  cache: HttpCache;
}

interface Incoming {
  request: Request;
  length: BodyLength;
  /** No request may follow it. */
  isLast: boolean;
}

const isPlain = (request: Request): boolean => request.method === 'GET' && !has(request, 'range');

/** One client's HTTP/1 connection. Requests are read ahead of their answers, which go back in the same order. */
export class Conversation implements Connection {
  isPersonal = false;
  isUpgraded = false;
  serverUsedAtMs = performance.now();
  readonly reading: Reading;
  readonly #scene: Scene;
  /** The first is under way. */
  readonly #owed: { exchange: Exchange; answer(): Promise<Outcome> }[] = [];
  /** Called at the connection's end, for the writes whose own end cannot be seen. */
  readonly #writeEnds: (() => void)[] = [];
  #hasUnknownWrites = false;
  #hasMoreRequests = true;
  #outcome: Outcome = 'done';

  constructor(scene: Scene) {
    this.#scene = scene;
    this.reading = this.#proxied ? 'tolerant' : 'strict';
  }

  async run(): Promise<void> {
    const { lan, wan, bell } = this.#scene;
    const requests = this.#readRequests();
    const answers = this.#answer().finally(() => {
      if (this.#outcome === 'done') this.#outcome = 'lost';
      for (const { exchange } of this.#owed.splice(0)) this.#abandon(exchange);
      bell.ring();
    });
    try {
      await bothWays(bell, [
        [requests, lan.in, wan.out],
        [answers, wan.in, lan.out],
      ]);
      if (this.#writeEnds.length) await Promise.all([lan.in.drainTo(wan.out), wan.in.drainTo(lan.out)]);
    } finally {
      // If one direction has failed, the other ends once the flow is reset.
      void Promise.allSettled([requests, answers]).then(() => this.#writeEnds.forEach((end) => end()));
    }
  }

  get #isOn(): boolean {
    return this.#outcome === 'done';
  }

  get #proxied(): string | undefined {
    return this.#scene.secure ? undefined : this.#scene.site.proxied;
  }

  /** The proxy has to rewrite each request, even when the responses can no longer be told apart. */
  get #readsRequests(): boolean {
    return this.#isOn || (this.#proxied !== undefined && this.#outcome === 'lost' && !this.isUpgraded);
  }

  async #readRequests(): Promise<void> {
    const { lan, wan, bell } = this.#scene;
    const hasRoom = (): boolean => this.#owed.length < MAX_PIPELINED && !this.#owed[0]?.exchange.mayRepeat;
    try {
      do await bell.until(() => !this.#readsRequests || (lan.in.length ? hasRoom() : lan.in.isOver));
      while (this.#readsRequests && (await this.#readRequest()));
    } finally {
      this.#hasMoreRequests = false;
      bell.ring();
    }
    if (this.isUpgraded || this.#outcome === 'closed') return;
    if (!this.#proxied) return this.#passWatchingForWrites();
    // What follows may be meant for another server. This one is told that no more comes, and so ends the connection.
    while ((await lan.in.read()).length) wan.out.finish('end');
  }

  /** Passes on the rest of what the client sends, unchanged. */
  async #passWatchingForWrites(): Promise<void> {
    const { lan, wan, bell } = this.#scene;
    const detector = new WriteDetector();
    while (!this.#hasUnknownWrites) {
      await bell.until(() => lan.in.hasNews || this.isUpgraded);
      if (this.isUpgraded || !lan.in.length) return;
      const bytes = lan.in.take();
      if (detector.finds(bytes)) this.#noteUnknownWrite();
      await wan.out.write(bytes);
    }
  }

  /** Nothing of this server's is used from now until the connection ends, and then all of it is dropped. */
  #noteUnknownWrite(): void {
    // A server that has closed its connection takes no more requests.
    if (this.#hasUnknownWrites || this.#scene.wan.in.isOver) return;
    this.#hasUnknownWrites = true;
    const { cache, server } = this.#scene.site;
    const endWrite = cache.beginWrite(anythingAt(server));
    this.#writeEnds.push(() => endWrite(false));
  }

  async #answer(): Promise<void> {
    const { lan, wan, bell } = this.#scene;
    while (this.#isOn) {
      await bell.until(() => this.#owed.length || wan.in.hasNews || !this.#hasMoreRequests);
      const first = this.#owed[0];
      if (first) {
        this.#outcome = await first.answer();
        if (this.#outcome === 'lost') return;
        first.exchange.close();
        this.#owed.shift();
        bell.ring();
      } else if (this.#proxied && wan.in.length) {
        // The server has sent more than it declared. The proxy must still find the end of the next response.
        this.isPersonal = true;
        await lan.out.write(wan.in.take());
      } else return;
    }
  }

  /** False if no further request can be understood. */
  async #readRequest(): Promise<boolean> {
    const { site, lan, wan, bell } = this.#scene;
    const blankLines = takeBlankLines(lan.in);
    if (blankLines && this.#proxied) return true;
    if (blankLines) {
      // A strict server answers these with an error, which would be taken for the next response.
      this.isPersonal = true;
      await wan.out.write(blankLines);
      return true;
    }
    const incoming = await (this.#proxied ? this.#takeProxiedHead(this.#proxied) : this.#takeHead());
    if (!incoming) return false;
    const { request, length, isLast } = incoming;
    site.count('httpRequests');
    // A server that ignores this body would take it for a request, and its answer would be kept as the next one's.
    if (length && ['GET', 'HEAD'].includes(request.method)) this.isPersonal = true;
    const login = valueOf(request, 'authorization') ?? valueOf(request, 'proxy-authorization') ?? '';
    if (CONNECTION_BOUND_LOGIN.test(login)) this.isPersonal = true;
    await this.#dispatch(this.#queryFor(request));

    const end = await readBody(lan.in, length, (bytes) => wan.out.write(bytes), this.reading);
    if (end === 'irregular') this.isPersonal = true;
    // A line that the client's close cut short is still the server's. Without a line end it holds no other request.
    if (end === 'lost' && this.#proxied && lan.in.isOver && !lan.in.peek().includes(10))
      await wan.out.write(lan.in.take());
    if (end === 'lost' || isLast) return false;
    if (request.method !== 'CONNECT' && !has(request, 'upgrade')) return true;
    // What the client sends before it has its answer may be another protocol already.
    await bell.until(() => !this.#owed.length || (lan.in.hasNews && !this.#proxied));
    return !this.#owed.length;
  }

  /** Undefined, and the bytes stay in the pipe, unless every server would frame the request alike. */
  async #takeHead(): Promise<Incoming | undefined> {
    const { lan } = this.#scene;
    const raw = await peekHead(lan.in);
    const request = raw && parseRequest(raw);
    const length = request ? requestBodyLength(request) : 'unknown';
    if (!request || length === 'unknown') return undefined;
    lan.in.take(raw.length);
    return { request, length, isLast: false };
  }

  /** Undefined if the request is not for `server`. The client then goes back to the proxy's listener, if it can. */
  async #takeProxiedHead(server: string): Promise<Incoming | undefined> {
    const { lan, wan, bell } = this.#scene;
    const line = await peekLine(lan.in, MAX_HEAD_BYTES);
    const isForThisServer = line !== undefined && isFor(server, line);
    const raw = isForThisServer ? await peekHead(lan.in, 'tolerant') : undefined;
    if (raw) {
      const request = parseRequest(lan.in.take(raw.length))!;
      if (requestBodyLength(request) === 'unknown') this.isPersonal = true;
      return forServer(request);
    }
    if (!lan.in.length) return undefined;
    await this.#untilAnswered();
    if (!this.#isOn) return undefined;
    if (!isForThisServer) {
      this.#scene.handBack();
      await bell.until(() => wan.out.isOver);
    } else if (lan.in.length >= MAX_PROXIED_HEAD_BYTES) {
      lan.out.push(proxyAnswer('tooLarge'));
      lan.out.finish('end');
    }
    return undefined;
  }

  #queryFor(asSent: Request): Query {
    const { site, secure } = this.#scene;
    const { 'http.enabled': isEnabled, 'http.decode': decodes, 'http.cache': caches } = site.settings;
    const resource = resourceOf(asSent, this.#scene);
    if (!resource || !isEnabled || !site.mayStore || this.isPersonal || !this.#isOn)
      return { request: asSent, original: undefined, resource, cache: undefined };
    // Within TLS, a request can be repeated only on its own connection.
    const mayRepeat = this.#isAlone && !(secure && closes(asSent));
    const uncoded = decodes && mayRepeat && !site.cache.codedOnly.has(resource) ? askingUncoded(asSent) : undefined;
    if (uncoded) site.count('httpDecoded');
    const isForCache = ['GET', 'HEAD'].includes(asSent.method) && !has(asSent, ...FOR_THE_SERVER) && !isWrite(asSent);
    const cache = caches && isForCache ? site.cache : undefined;
    return { request: uncoded ?? asSent, original: uncoded && asSent, resource, cache };
  }

  /** Has the cache answer the request, or sends its head to the server. */
  async #dispatch(query: Query): Promise<void> {
    const { resource, cache } = query;
    const lookup = resource && cache && { ...query, resource, cache };
    if (lookup) await this.#catchUp(lookup);
    // With no fetch to share, ours must begin in this same turn, or the next client would see none either.
    const sharing = lookup && this.#shareFetch(lookup);
    if (sharing) await sharing;
    if (!this.#isOn) {
      if (isWrite(query.request)) this.#noteUnknownWrite();
      return this.#scene.wan.out.write((query.original ?? query.request).raw);
    }
    const exchange = new Exchange(this.#scene, this, query);
    const answer = lookup && this.#fromCache(exchange, lookup);
    if (!answer) exchange.ask();
    this.#owed.push({ exchange, answer: answer ?? (() => exchange.relay()) });
    this.#scene.bell.ring();
    if (answer) await this.#untilAnswered();
    else await this.#scene.wan.out.write(Buffer.alloc(0));
  }

  /** The end of its response will not be seen. */
  #abandon(exchange: Exchange): void {
    exchange.settle();
    if (exchange.isWriting) this.#writeEnds.push(() => exchange.close());
  }

  #untilAnswered(): Promise<boolean> {
    return this.#scene.bell.until(() => !this.#owed.length);
  }

  /** Nothing else is under way on the connection, or waits. */
  get #isAlone(): boolean {
    return !this.#owed.length && !this.#scene.lan.in.length;
  }

  #best({ request, original, resource, cache }: Lookup): { entry: Entry; isFresh: boolean } | undefined {
    const { settings, mayStore } = this.#scene.site;
    const limitMs = settings['http.heuristicLimit'];
    for (const entry of this.isPersonal || !mayStore ? [] : cache.find(resource)) {
      if (entry.state === 'gone' || cache.isBeingWritten(entry)) continue;
      // A failure for a client that accepts no compression need not be one for this client.
      const fit = fitness(entry.kept, entry.kept.status >= 400 ? (original ?? request) : request, limitMs);
      if (fit !== 'unfit') return { entry, isFresh: fit === 'fresh' };
    }
    return undefined;
  }

  /** Waits for what may yet change the cache's answer: the server's site, an earlier request, and the disk. */
  async #catchUp(lookup: Lookup): Promise<void> {
    const { bell, isOpen, wan } = this.#scene;
    if (!this.#best(lookup)) return;
    await bell.until(() => isOpen() || wan.in.isOver);
    if (this.#best(lookup)?.isFresh) await this.#untilAnswered();
    for (const entry of lookup.cache.find(lookup.resource)) await entry.bell.until(() => entry.state !== 'saving');
  }

  /** Undefined unless there is another client's fetch to wait for. */
  #shareFetch(lookup: Lookup): Promise<void> | undefined {
    const { request, resource, cache } = lookup;
    const sharingKey = this.#isAlone && sharingKeyOf(request);
    const fetch = sharingKey && cache.awaitedFetch(resource, sharingKey);
    // A stored response that is never fresh shows that the next will not be either.
    const stored = this.#best(lookup);
    if (!fetch || stored?.isFresh || (stored && directivesOf(stored.entry.kept).has('no-cache'))) return undefined;
    return fetch.bell
      .until(() => fetch.isSettled, fetch.startedAtMs + SHARING_TIMEOUT_MS - performance.now())
      .then((isSettled) => {
        if (!isSettled) cache.unshared.add(resource);
        return this.#catchUp(lookup);
      });
  }

  /** How the cache answers, if it does. */
  #fromCache(exchange: Exchange, lookup: Lookup): (() => Promise<Outcome>) | undefined {
    const { request } = lookup;
    const { entry, isFresh } = this.#best(lookup) ?? {};
    const isUsable = entry && isFresh && !this.#owed.length && (isPlain(request) || entry.state === 'whole');
    const reply = isUsable && replyTo(request, entry.kept, entry.length);
    if (reply) return () => exchange.serve(entry, reply);
    if (directivesOf(request).has('only-if-cached'))
      return () => this.#scene.lan.out.write(NOT_CACHED).then(() => 'done');
    const mayConfirm = !isFresh && this.#isAlone && isPlain(request) && entry?.state === 'whole';
    if (!mayConfirm || !validatorsOf(entry.kept).length) return undefined;
    exchange.askToConfirm(entry);
    return () => exchange.relayConfirmation(entry);
  }
}
