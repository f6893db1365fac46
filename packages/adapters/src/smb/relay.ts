/**
 * Reads ahead for a client that reads a file in order, one request at a time, and may cache it.
 *
 * Our own READs take message ids, so from the first of them on the client's requests are given new ones. A signed,
 * encrypted or compressed message cannot be, so there is no reading ahead on a connection that has carried one. Until
 * the first READ of ours no byte is changed, and a frame that we do not understand is never changed.
 */
import type { Scene } from '../adapter.js';
import { bothWays, Broken, type Pipe } from '../pipe.js';
import { discard, type Frame, frameAt, frameStartBytes, relayMessages, SEEN_BYTES } from './frames.js';
import { type Piece, PIECE_BYTES, ReadAhead } from './read-ahead.js';
import { allowsCompression, cachedFileOf, COMMAND, DIALECT_3_1_1, HEADER_BYTES, LENGTH_BYTES } from './wire.js';
import { echoRequest, Message, readRequest, readResponse } from './wire.js';

const LIMITS = { files: 1024, unanswered: 16_384, readBytes: 1024 * 1024, echoes: 4096 };
/** Ids that reading ahead leaves to the client; and how many to have, which the server is asked for. */
const IDS = { left: 2, wanted: 128, askedAtOnce: 32 };
const PATIENCE_MS = 10_000;
/** What a client does not take within this time is dropped. */
const IDLE_MS = 1000;
/** FILE_OPEN and FILE_OPEN_IF. The others may empty a file. */
const KEEPING_DISPOSITIONS = [1, 3];
const { read, flush, echo, queryDirectory, changeNotify, queryInfo, cancel, create, close } = COMMAND;
const CANNOT_RENUMBER = 'a message cannot be given another id';
const HARMLESS = [read, flush, echo, queryDirectory, changeNotify, queryInfo, cancel];

type Unanswered =
  | { clientId: number; command: number; mayChangeFiles: boolean; breaks: number }
  /** Our own: a READ, or else an ECHO. */
  | { read: { piece: Piece; fileId: string } | undefined };

/** By client. The break of a lease may come on any of its connections. */
const relays = new Map<string, Set<SmbRelay>>();

export class SmbRelay {
  hasReadAhead = false;
  readonly #scene: Scene;
  readonly #files = new Map<string, ReadAhead>();
  /** By the id that the server knows. */
  readonly #unanswered = new Map<number, Unanswered>();
  /** The server's ids: past the last that was used, how many were, and past the last that it has granted. */
  readonly #ids = { next: 0, used: 0, end: 1 };
  readonly #pending = { reads: 0, changes: 0, own: 0 };
  /** Past the last id that the client has used. */
  #nextClientId = 0;
  #isRenumbering = false;
  #mayReadAhead = true;
  #breaks = 0;
  #dialect = 0;
  #isDone = false;
  #isAnswering = false;
  #isAwaiting = false;
  #idle: NodeJS.Timeout | undefined;

  constructor(scene: Scene) {
    this.#scene = scene;
  }

  async run(): Promise<void> {
    const { site, lan, wan, bell } = this.#scene;
    const siblings = (relays.get(site.client) ?? new Set<SmbRelay>()).add(this);
    relays.set(site.client, siblings);
    try {
      await bothWays(bell, [
        [this.#relayRequests(), lan.in, wan.out],
        [this.#relayAnswers(), wan.in, lan.out],
      ]);
    } finally {
      this.#isDone = true;
      this.#mayReadAhead = false;
      clearTimeout(this.#idle);
      if (siblings.delete(this) && !siblings.size) relays.delete(site.client);
      this.#forgetFiles();
    }
  }

  async #relayRequests(): Promise<void> {
    const { lan, wan, bell } = this.#scene;
    for (let frame; (frame = await this.#nextFrame(lan.in));) {
      await bell.until(() => this.#unanswered.size < LIMITS.unanswered || wan.in.isOver);
      if (frame.kind === 'plain') {
        if (await this.#readFromAhead(frame.length)) continue;
        await relayMessages(lan.in, wan.out, frame.length, (request) => this.#noteRequest(request));
        continue;
      }
      if (frame.kind === 'smb1' && !this.#ids.next) {
        // A first request in SMB 1 may be answered in SMB 2.
        this.#ids.next = 1;
        this.#ids.used = 1;
      } else if (frame.kind !== 'keepalive') this.#endReadAhead();
      if (frame.kind === 'encrypted' || frame.kind === 'compressed') await this.#endRenumbering(this.#nextClientId);
      if (!this.#isDone) await lan.in.copyTo(wan.out, LENGTH_BYTES + frame.length);
    }
  }

  async #relayAnswers(): Promise<void> {
    const { lan, wan, bell } = this.#scene;
    for (let frame; (frame = await this.#nextFrame(wan.in));) {
      if (frame.kind !== 'plain' && frame.kind !== 'keepalive') this.#missAnswer();
      if (this.#isDone) break;
      if (frame.kind !== 'plain' || !(await this.#takeOwnAnswer(frame.length))) {
        this.#isAnswering = true;
        if (frame.kind !== 'plain') await wan.in.copyTo(lan.out, LENGTH_BYTES + frame.length);
        else await relayMessages(wan.in, lan.out, frame.length, (answer) => this.#noteAnswer(answer));
        this.#isAnswering = false;
      }
      bell.ring();
    }
    this.#forgetFiles();
    bell.ring();
  }

  /** Undefined once the rest of this direction is to go on as it is. */
  async #nextFrame(from: Pipe): Promise<Frame | undefined> {
    await this.#scene.bell.until(() => this.#isDone || from.hasNews);
    if (this.#isDone) return undefined;
    const hasCome = async (bytes: number): Promise<boolean> =>
      (await from.gather(bytes, this.hasReadAhead ? undefined : IDLE_MS)).length >= bytes;
    if ((await hasCome(LENGTH_BYTES)) && (await hasCome(frameStartBytes(from.peek(LENGTH_BYTES))))) {
      const frame = frameAt(from.peek(LENGTH_BYTES));
      // What only starts like SMB may be waiting for an answer.
      const isSure = frame.kind !== 'plain' || this.#dialect;
      if (isSure || (await hasCome(LENGTH_BYTES + Math.min(frame.length, SEEN_BYTES)))) return frame;
    }
    // Our first READ left while this waited, and its answer must not reach the client.
    if (this.hasReadAhead && !from.isOver) return this.#nextFrame(from);
    if (from.length) this.#endReadAhead();
    return undefined;
  }

  /** For good, since what we cannot read may change a file. If nothing was read ahead yet, the relay has no more to do. */
  #endReadAhead(): void {
    this.#mayReadAhead = false;
    this.#isDone ||= !this.hasReadAhead;
    this.#forgetFiles();
    this.#scene.bell.ring();
  }

  /** The server has sent what we cannot read. That may be the break of any lease of this client. */
  #missAnswer(): void {
    for (const relay of relays.get(this.#scene.site.client) ?? []) relay.#endGrants(() => true);
    this.#endReadAhead();
  }

  /**
   * Lets the client's requests keep their ids from `clientId` on, by using up the server's ids below that with ECHOs.
   * False if our READs have already taken that id, or the server's ids are too far behind.
   */
  async #endRenumbering(clientId: number): Promise<boolean> {
    const { wan, bell } = this.#scene;
    const ids = this.#ids;
    if (!this.#isRenumbering) return true;
    const isPossible = clientId >= ids.next && clientId - ids.next <= LIMITS.echoes;
    while (isPossible && ids.next < clientId && (await this.#hasCredit(1))) this.#sendOwn(echoRequest(ids.next));
    this.#isRenumbering = ids.next !== clientId;
    // Their answers bring the credits that the client counts on, and could else be taken for answers to it.
    await bell.until(() => !this.#pending.own || wan.in.isOver, PATIENCE_MS);
    return !this.#isRenumbering;
  }

  async #hasCredit(charge: number): Promise<boolean> {
    const { wan, bell } = this.#scene;
    const hasCredit = (): boolean => this.#ids.end - this.#ids.next >= charge;
    await bell.until(() => hasCredit() || wan.in.isOver, PATIENCE_MS);
    return hasCredit();
  }

  /** `frame` has the server's next id. */
  #sendOwn(frame: Buffer, read?: { piece: Piece; fileId: string }): void {
    this.#unanswered.set(this.#ids.next++, { read });
    this.#ids.used++;
    this.#pending.own++;
    this.#scene.wan.out.push(frame);
  }

  async #noteRequest(request: Message | undefined): Promise<boolean> {
    if (!request) {
      this.#endReadAhead();
      return true;
    }
    const { command, charge, id: clientId } = request;
    // From SMB 3.1.1 on, the keys of a session are made from the very bytes that set it up.
    const isHashed = command === COMMAND.sessionSetup && this.#dialect === DIALECT_3_1_1;
    if (request.is('signed') || (isHashed && this.hasReadAhead)) {
      this.#endReadAhead();
      if (!(await this.#endRenumbering(clientId))) throw new Broken(CANNOT_RENUMBER);
    }
    if (command === cancel) return this.#renumberCancel(request);
    if (!this.#mayReadAhead && !this.#isRenumbering) return true;
    this.#nextClientId = Math.max(this.#nextClientId, clientId + charge);

    const isKeeping = command === create && KEEPING_DISPOSITIONS.includes(request.number(36, 4));
    const mayChangeFiles = !(HARMLESS.includes(command) || isKeeping || (command === close && !request.is('related')));
    if (mayChangeFiles) for (const file of this.#files.values()) file.drop();
    if (command === close) this.#forgetFiles((_, id) => id === request.key(8));
    if (command === COMMAND.logoff || command === COMMAND.treeDisconnect) this.#forgetFiles();

    const ids = this.#ids;
    if (this.#isRenumbering) {
      // If no credit comes, the server is left to judge the request.
      await this.#hasCredit(charge);
      request.id = ids.next;
    }
    [ids.next, ids.used] = [Math.max(ids.next, request.id + charge), ids.used + charge];
    this.#unanswered.set(request.id, { clientId, command, mayChangeFiles, breaks: this.#breaks });
    this.#pending.reads += Number(command === read);
    this.#pending.changes += Number(mayChangeFiles);
    return true;
  }

  #renumberCancel(request: Message): boolean {
    if (!this.hasReadAhead || request.is('signed')) return true;
    const target = [...this.#unanswered].find(([, asked]) => 'clientId' in asked && asked.clientId === request.id);
    if (target) request.id = target[0];
    return Boolean(target) || request.is('async') || !this.#isRenumbering;
  }

  #noteAnswer(answer: Message | undefined): boolean {
    if (!answer) {
      this.#missAnswer();
      return true;
    }
    const { id, command } = answer;
    const asked = this.#unanswered.get(id);
    this.#ids.end += answer.credits;
    if (command === COMMAND.negotiate) this.#dialect = answer.number(4, 2);
    if (command === COMMAND.negotiate && allowsCompression(answer)) this.#endReadAhead();
    if (command === COMMAND.oplockBreak) {
      for (const relay of relays.get(this.#scene.site.client) ?? [])
        relay.#endGrants(({ grant }) => grant === answer.key(8));
    }
    if (!asked) return true;
    if ('read' in asked) throw new Broken('the answer to our READ came joined to another');
    if (asked.clientId !== id && answer.is('signed')) throw new Broken(CANNOT_RENUMBER);
    if (asked.clientId !== id) answer.id = asked.clientId;
    if (answer.isInterim) return true;
    this.#unanswered.delete(id);
    this.#pending.reads -= Number(asked.command === read);
    this.#pending.changes -= Number(asked.mayChangeFiles);
    // A break may overtake the grant that it ends.
    const file = command === create && !answer.status && asked.breaks === this.#breaks && cachedFileOf(answer);
    if (file && this.#mayReadAhead) {
      const [oldest] = this.#files.size < LIMITS.files ? [] : this.#files.keys();
      this.#forgetFiles((_, id) => id === file.id || id === oldest);
      this.#files.set(file.id, new ReadAhead(this.#scene.site, file.grant, file.size));
    }
    return true;
  }

  /** Deals with the next frame if it is a READ of a file that may be read ahead. */
  async #readFromAhead(length: number): Promise<boolean> {
    const { site, lan, wan, bell } = this.#scene;
    if (!this.#files.size || length > SEEN_BYTES) return false;
    const frame = (await lan.in.gather(LENGTH_BYTES + length)).subarray(0, LENGTH_BYTES + length);
    if (frame.length < LENGTH_BYTES + length) return false;
    const request = new Message(frame.subarray(LENGTH_BYTES));
    const [flags, count, offset, fileId] = [
      request.number(3, 1),
      request.number(4, 4),
      request.number(8, 8),
      request.key(16),
    ];
    const file = request.command === read ? this.#files.get(fileId) : undefined;
    const isUsual =
      !request.nextAt && !request.is('signed') && !flags && !request.number(36, 4) && request.number(32, 4) <= count;
    if (!file || !isUsual || !count || count > LIMITS.readBytes) return false;

    lan.in.take(frame.length);
    this.#nextClientId = Math.max(this.#nextClientId, request.id + request.charge);
    file.advance(request.scope, offset, count);
    const mayRead = file.isSequential && !this.#pending.reads && site.settings['smb.readAhead'];
    if (file.bytesFrom(offset)) {
      if (mayRead) this.#readAhead(file, fileId, request);
      this.#isAwaiting = true;
      await bell.until(() => !this.#isAnswering && file.bytesFrom(offset) !== 'awaited', PATIENCE_MS);
      this.#isAwaiting = false;
      const parts = file.bytesFrom(offset);
      file.usedAtMs = performance.now();
      if (Array.isArray(parts) && !this.#isAnswering) {
        site.count('smbReadsAnswered');
        await lan.out.write(Buffer.concat([readResponse(request, count), ...parts]));
        return true;
      }
    }
    if (mayRead && this.#ids.end - this.#ids.next < IDS.wanted)
      request.credits = Math.max(request.credits, IDS.askedAtOnce);
    await this.#noteRequest(request);
    await wan.out.write(frame);
    if (mayRead && file.isSequential) this.#readAhead(file, fileId, request);
    return true;
  }

  #readAhead(file: ReadAhead, fileId: string, like: Message): void {
    // A stream that has ended for this relay may go on without it, after an urgent byte.
    if (this.#scene.lan.in.isOver || this.#scene.wan.in.isOver) return;
    this.#scene.rewrite('messages');
    const ids = this.#ids;
    // The server may take requests in any order; and an id that the client has skipped could never be used.
    if (this.#pending.changes || ids.used !== ids.next || this.#files.get(fileId) !== file) return;
    for (let piece; ids.end - ids.next > IDS.left && (piece = file.extend());) {
      this.hasReadAhead = true;
      this.#isRenumbering = true;
      const credits = ids.end - ids.next < IDS.wanted ? 4 : 1;
      this.#sendOwn(readRequest(like, ids.next, credits, piece.offset, piece.length), { piece, fileId });
      this.#idle ??= setTimeout(() => this.#dropIdle(), IDLE_MS / 2);
    }
  }

  async #takeOwnAnswer(length: number): Promise<boolean> {
    const { wan } = this.#scene;
    if (!this.hasReadAhead) return false;
    const start = (await wan.in.gather(LENGTH_BYTES + HEADER_BYTES)).subarray(LENGTH_BYTES);
    const header = start.length < HEADER_BYTES ? undefined : new Message(start);
    const asked = header && !header.nextAt ? this.#unanswered.get(header.id) : undefined;
    if (!asked || !('read' in asked)) return false;
    // One that is longer than we asked for, or is cut short, is still not the client's.
    const keptBytes = LENGTH_BYTES + Math.min(length, PIECE_BYTES + SEEN_BYTES);
    await wan.in.gather(keptBytes);
    const answer = new Message(wan.in.take(keptBytes).subarray(LENGTH_BYTES));
    await discard(wan.in, LENGTH_BYTES + length - keptBytes);
    this.#ids.end += answer.credits;
    if (answer.isInterim) return true;
    this.#unanswered.delete(answer.id);
    this.#pending.own--;
    if (!asked.read) return true;
    const { piece, fileId } = asked.read;
    const { at = 0, length: dataBytes = 0 } = answer.data ?? {};
    const bytes = answer.bytes.subarray(at, at + dataBytes);
    if (piece.isDropped) return true;
    // It is locked, or has shrunk. The client is to find that out for itself.
    if (bytes.length !== piece.length) this.#forgetFiles((_, id) => id === fileId);
    else piece.bytes = bytes;
    return true;
  }

  #endGrants(isEnded: (file: ReadAhead) => boolean): void {
    this.#breaks++;
    this.#forgetFiles(isEnded);
    this.#scene.bell.ring();
  }

  #dropIdle(): void {
    const files = [...this.#files.values()];
    for (const file of files) if (!this.#isAwaiting && performance.now() - file.usedAtMs > IDLE_MS) file.drop();
    this.#idle = files.some((file) => file.isSequential) ? setTimeout(() => this.#dropIdle(), IDLE_MS / 2) : undefined;
  }

  #forgetFiles(isMeant: (file: ReadAhead, id: string) => boolean = () => true): void {
    for (const [id, file] of this.#files) {
      if (!isMeant(file, id)) continue;
      file.drop();
      this.#files.delete(id);
    }
  }
}
