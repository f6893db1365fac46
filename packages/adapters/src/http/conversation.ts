import type { Scene } from '../adapter.js';
import { bothWays } from '../pipe.js';
import type { Entry, HttpCache, Resource } from './cache.js';
import { askingUncoded } from './encoding.js';
import { type Connection, CONNECTION_BOUND_LOGIN, Exchange, type Outcome } from './exchange.js';
import { directivesOf, fitness, validatorsOf } from './freshness.js';
import { has, parseRequest, type Request, requestBodyLength, valueOf, writeResponse } from './head.js';
import { peekHead, readBody } from './messages.js';
import { forServer } from './proxy.js';
import { replyTo } from './reply.js';
import { isSafe, resourceOf } from './resource.js';

const MAX_PIPELINED = 256;
/** How long a request waits to see whether another client's fetch will do for it too. */
const SHARING_PATIENCE_MS = 3000;
/** Only the server can answer a request that has one of these. */
const FOR_THE_SERVER = ['if-match', 'if-unmodified-since', 'upgrade', 'expect', 'proxy-authorization'];

const NOT_CACHED = writeResponse(504, 'Gateway Timeout', [['Content-Length', '0']]);

interface Lookup {
  request: Request;
  resource: Resource;
  cache: HttpCache;
}

const isPlain = (request: Request): boolean => request.method === 'GET' && !has(request, 'range');

/** One client's HTTP/1 connection. Requests are read ahead of their answers, which go back in the same order. */
export class Conversation implements Connection {
  isPersonal = false;
  isUpgraded = false;
  serverUsedAtMs = performance.now();
  readonly #scene: Scene;
  /** The first is under way. */
  readonly #owed: { exchange: Exchange; answer(): Promise<Outcome> }[] = [];
  #hasMoreRequests = true;
  #outcome: Outcome = 'done';

  constructor(scene: Scene) {
    this.#scene = scene;
  }

  async run(): Promise<void> {
    const { lan, wan, bell } = this.#scene;
    const requests = this.#readRequests();
    const answers = this.#answer().finally(() => {
      if (this.#outcome === 'done') this.#outcome = 'lost';
      for (const { exchange } of this.#owed.splice(0)) exchange.settle();
      bell.ring();
    });
    await bothWays(bell, [
      [requests, lan.in, wan.out],
      [answers, wan.in, lan.out],
    ]);
  }

  get #isOn(): boolean {
    return this.#outcome === 'done';
  }

  get #proxied(): string | undefined {
    return this.#scene.secure ? undefined : this.#scene.site.proxied;
  }

  async #readRequests(): Promise<void> {
    const { lan, wan, bell } = this.#scene;
    try {
      do await bell.until(() => !this.#isOn || (lan.in.hasNews && this.#owed.length < MAX_PIPELINED));
      while (this.#isOn && (await this.#readRequest()));
    } finally {
      this.#hasMoreRequests = false;
      bell.ring();
    }
    if (!this.#proxied || this.isUpgraded) return;
    // What follows may be meant for another server. This one is told that no more comes, and so ends the connection.
    while ((await lan.in.read()).length) wan.out.finish('end');
  }

  async #answer(): Promise<void> {
    const { wan, bell } = this.#scene;
    while (this.#isOn) {
      await bell.until(() => this.#owed.length || wan.in.hasNews || !this.#hasMoreRequests);
      const first = this.#owed[0];
      if (!first) return;
      this.#outcome = await first.answer().finally(() => first.exchange.settle());
      this.#owed.shift();
      bell.ring();
    }
  }

  /** False if no further request can be understood. */
  async #readRequest(): Promise<boolean> {
    const { site, lan, wan, bell } = this.#scene;
    const raw = await peekHead(lan.in);
    const asSent = raw && parseRequest(raw);
    const length = asSent ? requestBodyLength(asSent) : 'unknown';
    let request = length === 'unknown' ? undefined : asSent;
    if (this.#proxied) request = request && forServer(request, this.#proxied);
    if (!request) return this.#giveUp(asSent);

    lan.in.take(raw!.length);
    site.count('httpRequests');
    const { 'http.enabled': isEnabled, 'http.decode': decodes, 'http.cache': caches } = site.settings;
    const uncoded = isEnabled && decodes && site.mayStore ? askingUncoded(request) : undefined;
    if (uncoded) site.count('httpDecoded');
    request = uncoded ?? request;
    // A server that ignores this body would take it for a request, and its answer would be kept as the next one's.
    if (length && ['GET', 'HEAD'].includes(request.method)) this.isPersonal = true;
    const login = valueOf(request, 'authorization') ?? valueOf(request, 'proxy-authorization') ?? '';
    if (CONNECTION_BOUND_LOGIN.test(login)) this.isPersonal = true;
    const resource = resourceOf(request, this.#scene);
    const isForCache = ['GET', 'HEAD'].includes(request.method) && !has(request, ...FOR_THE_SERVER) && !this.isPersonal;
    const mayCache = isForCache && isEnabled && caches && site.mayStore;
    const lookup = resource && mayCache ? { request, resource, cache: site.cache } : undefined;
    const exchange = new Exchange(this.#scene, this, request, resource, lookup?.cache);
    if (lookup) await this.#catchUp(lookup);
    // With no fetch to share, ours must begin in this same turn, or the next client would see none either.
    const sharing = lookup && this.#shareFetch(lookup);
    if (sharing) await sharing;
    const answer = lookup && this.#isOn && this.#fromCache(exchange, lookup);
    if (!answer) {
      exchange.ask();
      this.#owe(exchange, () => exchange.relay());
      await wan.out.write(Buffer.alloc(0));
    } else {
      this.#owe(exchange, answer);
      await this.#untilAnswered();
    }

    if ((await readBody(lan.in, length, (bytes) => wan.out.write(bytes))) === 'lost') return false;
    if (request.method !== 'CONNECT' && !has(request, 'upgrade')) return true;
    // What the client sends before it has its answer may be another protocol already.
    await bell.until(() => !this.#owed.length || (lan.in.hasNews && !this.#proxied));
    return !this.#owed.length;
  }

  async #giveUp(request: Request | undefined): Promise<false> {
    const { site, lan, wan, bell } = this.#scene;
    if (this.#proxied && lan.in.length) {
      await this.#untilAnswered();
      if (!this.#isOn) return false;
      this.#scene.handBack();
      await bell.until(() => wan.out.isOver);
    } else if (request && !isSafe(request)) {
      const resource = resourceOf(request, this.#scene);
      if (resource) site.cache.invalidate(resource);
    }
    return false;
  }

  #owe(exchange: Exchange, answer: () => Promise<Outcome>): void {
    if (this.#isOn) this.#owed.push({ exchange, answer });
    else exchange.settle();
    this.#scene.bell.ring();
  }

  #untilAnswered(): Promise<boolean> {
    return this.#scene.bell.until(() => !this.#owed.length);
  }

  /** Nothing else is under way on the connection, or waits. */
  get #isAlone(): boolean {
    return !this.#owed.length && !this.#scene.lan.in.length;
  }

  #best({ request, resource, cache }: Lookup): { entry: Entry; isFresh: boolean } | undefined {
    const { settings, mayStore } = this.#scene.site;
    const limitMs = settings['http.heuristicLimit'];
    for (const entry of this.isPersonal || !mayStore ? [] : cache.find(resource)) {
      const fit = entry.state === 'gone' ? 'unfit' : fitness(entry.kept, request, limitMs);
      if (fit !== 'unfit') return { entry, isFresh: fit === 'fresh' };
    }
    return undefined;
  }

  /** Waits for what may yet change the cache's answer: the server's site, an earlier request, and the disk. */
  async #catchUp(lookup: Lookup): Promise<void> {
    const { bell, isOpen, wan } = this.#scene;
    if (this.#best(lookup)) await bell.until(() => isOpen() || wan.in.isOver);
    if (this.#best(lookup)?.isFresh) await this.#untilAnswered();
    for (const entry of lookup.cache.find(lookup.resource)) await entry.bell.until(() => entry.state !== 'saving');
  }

  /** Undefined unless there is another client's fetch to wait for. */
  #shareFetch(lookup: Lookup): Promise<void> | undefined {
    const { request, resource, cache } = lookup;
    const mayShare = this.#isAlone && isPlain(request) && !has(request, 'cookie', 'authorization');
    const fetch = mayShare && cache.awaitedFetch(resource);
    if (!fetch || this.#best(lookup)?.isFresh) return undefined;
    return fetch.bell
      .until(() => fetch.isSettled, SHARING_PATIENCE_MS)
      .then((isSettled) => {
        if (!isSettled) cache.noteShared(resource, false);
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
